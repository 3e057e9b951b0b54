"""The line between the dispatcher and each `exec` that waits: orders go one way, and reports the other."""

import json
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from sqlalchemy import Row, delete, select, update

from scheduler.domain.records import State
from scheduler.store.database import Transaction, storable
from scheduler.store.lease import Holder
from scheduler.store.tables import callers, jobs, slices


class Order(NamedTuple):
    """What the dispatcher wants of a caller's program."""

    token: str = ""  # Of the slice's row, which is another after each pause. Empty while the job waits.
    wanted: Literal["wait", "run", "pause", "stop"] = "wait"
    max_rate: float | None = None


@dataclass
class Report:
    """All that a caller has to say. It states how things are, so any dispatcher can act on it, and more than once."""

    beat: int = 0  # Rises while the caller lives.
    has_left: bool = False
    size: list[int] | None = None  # Its bytes and files, as estimated.
    token: str = ""  # Of the slice that the rest is about.
    progress: list[int] | None = None  # Bytes done, and in all.
    paused: str = ""  # The token of the order for which it stands still.
    outcome: dict[str, Any] | None = None


class CallerRow(NamedTuple):
    """A row of `callers`."""

    process: Holder
    order: Order
    report: Report


class Standing(NamedTuple):
    """What a caller sees of its job."""

    state: State
    error: str | None
    order: Order


_STANDING = select(jobs.c.state, jobs.c.error, callers.c.orders).join_from(jobs, callers, isouter=True)


def add_caller(transaction: Transaction, job: str) -> int:
    """Makes this process the job's caller, and returns the job's key."""
    key: int = transaction.execute(select(jobs.c.key).where(jobs.c.id == job)).scalar_one()
    row = {"process": Holder.this_process().stored, "orders": json.dumps(Order()), "report": "{}"}
    remove_caller(transaction, key)
    transaction.execute(callers.insert().values(job=key, **row))
    return key


def remove_caller(transaction: Transaction, key: int) -> None:
    transaction.execute(delete(callers).where(callers.c.job == key))


def list_callers(transaction: Transaction) -> dict[int, CallerRow]:
    return {
        row.job: CallerRow(
            Holder(**json.loads(row.process)), Order(*json.loads(row.orders)), Report(**json.loads(row.report))
        )
        for row in transaction.execute(select(callers))
    }


def enclosing_jobs(transaction: Transaction, ancestors: Collection[int], marks: str) -> Sequence[Row[str, str, str]]:
    """The id and the processors of each job within which a process runs, given its ancestors and its inherited mark."""
    keys = [
        key for key, row in list_callers(transaction).items() if row.process.pid in ancestors and row.process.is_here()
    ]
    running = transaction.execute(select(slices.c.job, slices.c.token).where(slices.c.outcome == "running"))
    keys += [key for key, token in running if f":{token.partition('.')[0]}:" in marks]
    query = select(jobs.c.id, jobs.c.a, jobs.c.b).where(jobs.c.key.in_(keys), jobs.c.state == State.RUNNING.value)
    return transaction.execute(query).all()


def save_order(transaction: Transaction, key: int, order: Order) -> None:
    transaction.execute(update(callers).where(callers.c.job == key).values(orders=json.dumps(order)))


def save_report(transaction: Transaction, key: int, report: Report) -> None:
    text = storable(json.dumps(asdict(report)))
    transaction.execute(update(callers).where(callers.c.job == key).values(report=text))


def standing_of(transaction: Transaction, key: int) -> Standing:
    if not (row := transaction.execute(_STANDING.where(jobs.c.key == key)).first()):
        return Standing(State.CANCELLED, "it was removed from the database", Order())
    return Standing(State(row.state), row.error, Order(*json.loads(row.orders)) if row.orders else Order())
