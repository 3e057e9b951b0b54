"""Work that is added again at each tick of a cron expression."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import delete, select, update

from scheduler.domain.errors import InputError
from scheduler.store.database import Transaction, storable
from scheduler.store.tables import recurrences


class RecurrenceRow(NamedTuple):
    id: str
    kind: str
    summary: str
    expression: str
    timezone: str
    last_tick: float


def add_recurrence(transaction: Transaction, row: RecurrenceRow, spec: Any) -> None:
    """One with the same id stays as it is."""
    values = row._asdict() | {"summary": storable(row.summary), "spec": json.dumps(spec)}
    transaction.execute(transaction.insert(recurrences).values(values).on_conflict_do_nothing())


def list_recurrences(transaction: Transaction) -> list[RecurrenceRow]:
    query = select(*(recurrences.c[name] for name in RecurrenceRow._fields)).order_by(recurrences.c.id)
    return [RecurrenceRow(*row) for row in transaction.execute(query)]


def recurrence_spec(transaction: Transaction, name: str) -> Any:
    """None if it has been removed."""
    spec = transaction.execute(select(recurrences.c.spec).where(recurrences.c.id == name)).scalar()
    return None if spec is None else json.loads(spec)


def claim_tick(transaction: Transaction, name: str, tick: float) -> bool:
    """True for exactly one caller a tick."""
    unclaimed = update(recurrences).where(recurrences.c.id == name, recurrences.c.last_tick < tick)
    return bool(transaction.execute(unclaimed.values(last_tick=tick)).rowcount)


def remove_recurrences(transaction: Transaction, names: Sequence[str]) -> None:
    for name in dict.fromkeys(names):
        if not transaction.execute(delete(recurrences).where(recurrences.c.id == name)).rowcount:
            raise InputError(f"there is no recurrence {name!r}; `bisched recurring` lists the ids")
