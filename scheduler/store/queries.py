"""What users ask about stored jobs."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Row, func, select

from scheduler.domain.records import UNFINISHED, JobRecord, SliceRecord, State
from scheduler.domain.specs import loads
from scheduler.store.database import CLOCK_TOLERANCE, Transaction, in_batches, moment
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.tables import jobs, processors, shown_outcome, slices

_LISTED = select(*(jobs.c[name] for name in JobRecord.__dataclass_fields__)).order_by(jobs.c.key)
_SLICES = (
    select(jobs.c.id, jobs.c.a, jobs.c.b, slices, shown_outcome).join_from(slices, jobs).order_by(slices.c.started_at)
)


def list_jobs(
    transaction: Transaction,
    *,
    ids: Sequence[str] | None = None,
    states: Sequence[State] = (),
    origin: str | None = None,
    condition: ColumnElement[bool] | None = None,
    limit: int | None = None,
) -> list[JobRecord]:
    query = _LISTED.where(*_matching(states, origin), *([] if condition is None else [condition])).limit(limit)
    queries = [query] if ids is None else [query.where(jobs.c.id.in_(batch)) for batch in in_batches(ids)]
    return [_job(row) for query in queries for row in transaction.execute(query)]


def count_jobs(transaction: Transaction, origin: str | None = None) -> dict[State, int]:
    query = select(jobs.c.state, func.count()).where(*_matching((), origin)).group_by(jobs.c.state)
    return dict.fromkeys(State, 0) | {State(state): count for state, count in transaction.execute(query)}


def any_awaited(transaction: Transaction, among: ColumnElement[bool], given_up: Collection[str] = ()) -> bool:
    """Whether one of the jobs is running, or pending and free to run."""
    drained = select(processors.c.name).where(processors.c.drained | processors.c.name.in_(given_up))
    moving = (jobs.c.state == State.RUNNING.value) | (jobs.c.a.not_in(drained) & jobs.c.b.not_in(drained))
    query = select(jobs.c.id).where(*_matching(UNFINISHED, None), among, moving)
    stranded = stranded_jobs(transaction, given_up)
    return any(name not in stranded for name in transaction.execute(query.limit(len(stranded) + 1)).scalars().all())


def longest_wait(transaction: Transaction) -> float:
    """Seconds since the release of the oldest unfinished job."""
    oldest = transaction.execute(select(func.min(jobs.c.release_at)).where(*_matching(UNFINISHED, None))).scalar()
    return 0.0 if oldest is None else max(transaction.now - float(oldest), 0.0)


def ended_since(
    transaction: Transaction, state: State, since: float, *conditions: ColumnElement[bool]
) -> dict[str, datetime]:
    query = select(jobs.c.id, jobs.c.finished_at).where(jobs.c.state == state.value, _ended_since(transaction, since))
    return {name: moment(at) for name, at in transaction.execute(query.where(*conditions))}


def count_done(transaction: Transaction, ids: Sequence[str], before: float) -> int:
    query = select(func.count()).where(jobs.c.state == State.DONE.value, ~_ended_since(transaction, before))
    return sum(transaction.execute(query.where(jobs.c.id.in_(batch))).scalar_one() for batch in in_batches(ids))


def list_slices(
    transaction: Transaction, *, job: str | None = None, since: float = 0, limit: int | None = None
) -> list[SliceRecord]:
    query = _SLICES.where(slices.c.started_at >= since, *([] if job is None else [jobs.c.id == job])).limit(limit)
    return [
        SliceRecord(
            row.id,
            row.a,
            row.b,
            row.first,
            row.last,
            row.shown_outcome,
            moment(row.started_at),
            None if row.ended_at is None else moment(row.ended_at),
        )
        for row in transaction.execute(query)
    ]


def _ended_since(transaction: Transaction, since: float) -> ColumnElement[bool]:
    """Not what ended while a clock was ahead."""
    return jobs.c.finished_at.between(since, transaction.now + CLOCK_TOLERANCE)


def _matching(states: Sequence[State], origin: str | None) -> list[ColumnElement[bool]]:
    conditions: list[ColumnElement[bool]] = [] if origin is None else [jobs.c.origin == origin]
    return [*conditions, jobs.c.state.in_([state.value for state in states])] if states else conditions


def _job(row: Row[Any]) -> JobRecord:
    fields = row._asdict()
    times = {name: moment(value) for name, value in fields.items() if name.endswith("_at") and value is not None}
    fields.update(times, state=State(row.state), result=loads(row.result))
    return JobRecord(**fields)
