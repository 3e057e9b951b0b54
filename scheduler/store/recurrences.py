"""Work that is added again at each tick of a cron expression."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import case, delete, select, update

from scheduler.domain.errors import InputError
from scheduler.store.database import Transaction, storable
from scheduler.store.tables import durations, recurrences

FOR_EVER = 1e18  # The end of a pause that has none.


class RecurrenceRow(NamedTuple):
    """A stored recurrence, without its work."""

    id: str
    kind: str
    summary: str
    expression: str
    timezone: str
    last_tick: float
    counts_from: float
    paused_until: float
    skip_told_at: float
    last_done_at: float | None
    failing: bool
    stale_told: bool

    @property
    def ticks_after(self) -> float:
        """The ticks of a pause are not made up for. One at its very end counts."""
        return max(self.last_tick, self.paused_until - 0.001)


def save_recurrence(
    transaction: Transaction, name: str, kind: str, summary: str, spec: Any, schedule: tuple[str, str]
) -> None:
    """One that is replaced keeps its history and its pause. A new schedule, an expression in a zone, begins now."""
    values: dict[str, Any] = {"kind": kind, "summary": storable(summary), "spec": json.dumps(spec)}
    old = list_recurrences(transaction, name)
    if not old or (old[0].expression, old[0].timezone) != schedule:
        now = transaction.now
        values |= {"expression": schedule[0], "timezone": schedule[1], "last_tick": now, "counts_from": now}
    if old:
        change_recurrence(transaction, name, **values)
    else:
        transaction.execute(recurrences.insert().values(id=name, **values))


def change_recurrence(transaction: Transaction, name: str, **values: Any) -> None:
    transaction.execute(update(recurrences).where(recurrences.c.id == name).values(values))


def list_recurrences(transaction: Transaction, name: str | None = None) -> list[RecurrenceRow]:
    query = select(*(recurrences.c[field] for field in RecurrenceRow._fields)).order_by(recurrences.c.id)
    chosen = query if name is None else query.where(recurrences.c.id == storable(name))
    return [RecurrenceRow(*row) for row in transaction.execute(chosen)]


def find_recurrence(transaction: Transaction, name: str) -> RecurrenceRow:
    for row in list_recurrences(transaction, name):
        return row
    raise InputError(f"there is no recurrence {name!r}; `bisched recurring` lists the names")


def recurrence_spec(transaction: Transaction, name: str, kind: str) -> Any:
    """The stored work of a recurrence, or None if it has been removed or is not of that kind."""
    own = select(recurrences.c.spec).where(recurrences.c.id == name, recurrences.c.kind == kind)
    spec = transaction.execute(own).scalar()
    return None if spec is None else json.loads(spec)


def claim_tick(transaction: Transaction, row: RecurrenceRow, tick: float) -> bool:
    """True for exactly one caller a tick, and for none if the recurrence was paused or changed since it was read."""
    same = (recurrences.c[name] == getattr(row, name) for name in ("id", "kind", "last_tick", "paused_until"))
    return bool(transaction.execute(update(recurrences).where(*same).values(last_tick=tick)).rowcount)


def set_back(transaction: Transaction, name: str, last_tick: float) -> bool:
    """Makes a recurrence whose last tick lies in the future count from now. True for exactly one caller."""
    now = transaction.now
    ahead = update(recurrences).where(recurrences.c.id == name, recurrences.c.last_tick == last_tick)
    done_at = case((recurrences.c.last_done_at > now, now), else_=recurrences.c.last_done_at)
    return bool(transaction.execute(ahead.values(last_tick=now, counts_from=now, last_done_at=done_at)).rowcount)


def remove_recurrences(transaction: Transaction, names: Sequence[str]) -> None:
    """Their runs stay."""
    for name in dict.fromkeys(names):
        transaction.execute(delete(recurrences).where(recurrences.c.id == find_recurrence(transaction, name).id))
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
