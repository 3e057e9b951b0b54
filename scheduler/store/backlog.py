"""The dispatcher's view of the database: the unfinished jobs that it loads, and the changes that it writes back."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, bindparam, select, update
from sqlalchemy.exc import IntegrityError

from scheduler.domain.jobs import Job
from scheduler.domain.records import UNFINISHED, State
from scheduler.store.database import Transaction, storable
from scheduler.store.lease import LeaseLostError
from scheduler.store.processors import Pair, save_rates
from scheduler.store.specs import job_from
from scheduler.store.tables import jobs, slices


@dataclass(slots=True, eq=False)
class LiveJob:
    """A row of `jobs` in the dispatcher's hands. `spec`, `checkpoint` and `result` stay as JSON until needed."""

    key: int
    id: str
    a: str
    b: str
    kind: str
    spec: str
    weight: float
    splittable: bool
    timeout: float | None
    slot: float
    added_at: float
    release_at: float
    state: str
    progress: int
    total: int
    checkpoint: str | None
    failures: int
    retry_at: float
    error: str | None
    result: str | None
    finished_at: float | None

    def job(self) -> Job:
        return job_from(json.loads(self.spec))

    @property
    def pausable(self) -> bool:
        """Whether a running slice can end early and lose nothing."""
        return self.kind == "transfer" and self.splittable


class SliceRow(NamedTuple):
    token: str
    job: int
    first: int
    last: int
    outcome: str
    started_at: float
    ended_at: float | None = None


@dataclass
class Changes:
    """What is not yet in the database. Writing it twice does no harm, so a commit in doubt is simply repeated."""

    jobs: dict[int, LiveJob] = field(default_factory=dict)
    slices: dict[tuple[str, int], SliceRow] = field(default_factory=dict)
    rates: dict[Pair, float] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)  # Tokens of a predecessor's tasks, now known to have ended.

    def __bool__(self) -> bool:
        return bool(self.jobs or self.slices or self.rates or self.lost)


class Orphan(NamedTuple):
    """A task whose dispatcher died. It may still be running."""

    token: str
    a: str
    b: str
    kind: str
    cancelled: list[Job]  # Its transfers that were cancelled since, and may have left partial files.


_LIVE = select(*(jobs.c[name] for name in LiveJob.__dataclass_fields__)).order_by(jobs.c.key)
_SAVE = update(jobs).where(jobs.c.key == bindparam("old"))


def unfinished_jobs(transaction: Transaction, origin: str | None = None) -> list[LiveJob]:
    return _load(transaction, jobs.c.state.in_([state.value for state in UNFINISHED]), origin)


def changed_jobs(transaction: Transaction, since_revision: int, origin: str | None = None) -> list[LiveJob]:
    """The jobs that someone other than the dispatcher added, cancelled or retried."""
    # With both limits, SQLite prefers the index to a scan in the order of the keys.
    return _load(transaction, jobs.c.revision.between(since_revision + 1, transaction.control.revision), origin)


def take_over(transaction: Transaction) -> list[Orphan]:
    """Makes the predecessor's running jobs pending. Their slices stay marked as running until seen to have ended."""
    transaction.execute(update(jobs).where(jobs.c.state == State.RUNNING.value).values(state=State.PENDING.value))
    query = select(slices.c.token, jobs.c.a, jobs.c.b, jobs.c.kind, jobs.c.state, jobs.c.spec).join_from(slices, jobs)
    orphans: dict[str, Orphan] = {}
    for row in transaction.execute(query.where(slices.c.outcome == "running")):
        orphan = orphans.setdefault(row.token, Orphan(row.token, row.a, row.b, row.kind, []))
        if row.kind == "transfer" and row.state == State.CANCELLED:
            orphan.cancelled.append(job_from(json.loads(row.spec)))
    return list(orphans.values())


def save_changes(transaction: Transaction, changes: Changes) -> None:
    if changes.jobs:
        transaction.execute(_SAVE, list(_job_rows(changes.jobs.values())))
    if changes.slices:
        try:
            transaction.execute(_slice_upsert(transaction), [row._asdict() for row in changes.slices.values()])
        except IntegrityError as error:  # Trying again cannot help, but loading afresh can.
            raise LeaseLostError("a job was deleted behind the dispatcher's back, so it starts afresh") from error
    if changes.rates:
        save_rates(transaction, changes.rates)
    for token in changes.lost:
        transaction.execute(
            update(slices).where(slices.c.token == token).values(outcome="lost", ended_at=transaction.now)
        )


def _load(transaction: Transaction, condition: ColumnElement[bool], origin: str | None) -> list[LiveJob]:
    query = _LIVE.where(condition, *([] if origin is None else [jobs.c.origin == origin]))
    return [LiveJob(*row) for row in transaction.execute(query)]


def _job_rows(changed: Iterable[LiveJob]) -> Iterable[dict[str, Any]]:
    for job in changed:
        yield {
            "old": job.key,
            "state": str(job.state),
            "progress": job.progress,
            "total": job.total,
            "checkpoint": job.checkpoint,
            "failures": job.failures,
            "retry_at": job.retry_at,
            "error": job.error and storable(job.error),
            "result": job.result,
            "finished_at": job.finished_at,
        }


def _slice_upsert(transaction: Transaction) -> Any:
    """Kept with the connection: building it costs more than running it."""
    cache = transaction.connection.info
    if "slice_upsert" not in cache:
        insert = transaction.insert(slices)
        ending = {name: insert.excluded[name] for name in ("last", "outcome", "ended_at")}
        cache["slice_upsert"] = insert.on_conflict_do_update(index_elements=["token", "job"], set_=ending)
    return cache["slice_upsert"]
