"""Work that is added again at each tick of a cron expression."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import delete, select, update

from scheduler.domain.errors import InputError
from scheduler.store.database import Transaction, storable
from scheduler.store.tables import durations, recurrences


class RecurrenceRow(NamedTuple):
    """A stored recurrence, without its work."""

    id: str
    kind: str
    summary: str
    expression: str
    timezone: str
    last_tick: float


def add_recurrence(transaction: Transaction, row: RecurrenceRow, spec: Any) -> None:
    """Stores a recurrence, unless there is one with the same id."""
    values = row._asdict() | {"summary": storable(row.summary), "spec": json.dumps(spec)}
    transaction.execute(transaction.insert(recurrences).values(values).on_conflict_do_nothing())


def list_recurrences(transaction: Transaction) -> list[RecurrenceRow]:
    query = select(*(recurrences.c[name] for name in RecurrenceRow._fields)).order_by(recurrences.c.id)
    return [RecurrenceRow(*row) for row in transaction.execute(query)]


def recurrence_spec(transaction: Transaction, name: str) -> Any:
    """The stored work of a recurrence, or None if it has been removed."""
    spec = transaction.execute(select(recurrences.c.spec).where(recurrences.c.id == name)).scalar()
    return None if spec is None else json.loads(spec)


def claim_tick(transaction: Transaction, name: str, tick: float) -> bool:
    """True for exactly one caller a tick."""
    unclaimed = update(recurrences).where(recurrences.c.id == name, recurrences.c.last_tick < tick)
    return bool(transaction.execute(unclaimed.values(last_tick=tick)).rowcount)


def set_back(transaction: Transaction, name: str, last_tick: float) -> bool:
    """Makes a recurrence whose last tick lies in the future count from now. True for exactly one caller."""
    ahead = update(recurrences).where(recurrences.c.id == name, recurrences.c.last_tick == last_tick)
    return bool(transaction.execute(ahead.values(last_tick=transaction.now)).rowcount)


def remove_recurrences(transaction: Transaction, names: Sequence[str]) -> None:
    for name in dict.fromkeys(names):
        if not transaction.execute(delete(recurrences).where(recurrences.c.id == name)).rowcount:
            raise InputError(f"there is no recurrence {name!r}; `bisched recurring` lists the ids")
        transaction.execute(delete(durations).where(durations.c.recurrence == name))


def learned_durations(transaction: Transaction, name: str) -> dict[str, float]:
    """By the ids that the recurrence's jobs have in it."""
    return {
        row.job: row.seconds for row in transaction.execute(select(durations).where(durations.c.recurrence == name))
    }


def save_durations(transaction: Transaction, learned: Mapping[tuple[str, str], float]) -> None:
    insert = transaction.insert(durations)
    transaction.execute(
        insert.on_conflict_do_update(index_elements=["recurrence", "job"], set_={"seconds": insert.excluded.seconds}),
        [{"recurrence": name, "job": job, "seconds": seconds} for (name, job), seconds in learned.items()],
    )
