"""The dispatcher's view of the database: the unfinished jobs that it loads, and the changes that it writes back."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from sys import intern
from typing import Any

from sqlalchemy import ColumnElement, bindparam, case, func, select, update
from sqlalchemy.exc import IntegrityError

from scheduler.domain.backlog import UNDER_WAY, Changes, LiveJob, Orphan, SliceRow
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.specs import job_from
from scheduler.domain.work import ATTACHED, LINE
from scheduler.store.database import Transaction, in_batches, storable
from scheduler.store.lease import LeaseLostError
from scheduler.store.processors import save_away, save_rates
from scheduler.store.recurrences import save_durations
from scheduler.store.tables import jobs, slices

COPIES = "(copies)"  # In place of an origin: all the copies, wherever they came from.

_UNFINISHED = jobs.c.state.in_([state.value for state in UNFINISHED])
_ATTACHED = jobs.c.kind == ATTACHED  # Every dispatcher steers these, and none runs them.
_LIVE = select(*(jobs.c[name] for name in LiveJob.__dataclass_fields__)).order_by(jobs.c.key)
_SAVE = update(jobs).where(jobs.c.key == bindparam("old"))


def unfinished_jobs(transaction: Transaction, origin: str | None = None) -> list[LiveJob]:
    """With the done jobs of their broadcasts, whose hosts can pass the data on."""
    found = list(load_jobs(transaction, _UNFINISHED, origin))
    for names in in_batches(list({job.broadcast for job in found if job.broadcast})):
        found += load_jobs(transaction, jobs.c.broadcast.in_(names) & (jobs.c.state == State.DONE.value), None)
    return found


def parents(transaction: Transaction) -> dict[str, str]:
    """For each unfinished job that is a part of a copy, the copy's id."""
    parts = select(jobs.c.id, jobs.c.parent).where(jobs.c.parent.is_not(None), _UNFINISHED)
    return dict(transaction.execute(parts).all())


def changed_jobs(transaction: Transaction, since_revision: int, origin: str | None = None) -> list[LiveJob]:
    """The jobs that someone other than the dispatcher added, cancelled or retried."""
    # With both limits, SQLite prefers the index to a scan in the order of the keys.
    since = jobs.c.revision.between(since_revision + 1, transaction.control.revision)
    return list(load_jobs(transaction, since, origin))


def take_over(transaction: Transaction, *, died: bool = True) -> list[Orphan]:
    """Makes the predecessor's running jobs pending. Their slices stay marked as under way until seen to have ended.

    Only if it `died` may one of them be to blame.
    """
    # A copy runs for long, and so meets many deaths that are not its doing.
    losses = jobs.c.losses + case(((jobs.c.unit == "bytes") | _ATTACHED, 0), else_=int(died))
    running = update(jobs).where(jobs.c.state == State.RUNNING.value)
    transaction.execute(running.values(state=State.PENDING.value, losses=losses))
    query = select(jobs.c.state, jobs.c.spec, *(slices.c[name] for name in SliceRow._fields)).join_from(slices, jobs)
    orphans: dict[str, Orphan] = {}
    for state, spec, *columns in transaction.execute(query.where(slices.c.outcome.in_(UNDER_WAY))):
        job, row = job_from(json.loads(spec)), SliceRow(*columns)
        orphan = orphans.setdefault(row.token, Orphan(row.token, job, [], []))
        orphan.rows.append(row)
        if state == State.CANCELLED:
            orphan.cancelled.append(job)
    return list(orphans.values())


def save_changes(transaction: Transaction, changes: Changes) -> None:
    transaction.execute_many(_SAVE, list(_job_rows(changes.jobs.values())))
    if changes.slices:
        rows = [
            (row._replace(error=storable(row.error)) if row.error else row)._asdict() for row in changes.slices.values()
        ]
        try:
            transaction.execute_many(_slice_upsert(transaction), rows)
        except (IntegrityError, sqlite3.IntegrityError) as error:  # Trying again cannot help, but loading afresh can.
            raise LeaseLostError("a job was deleted behind the dispatcher's back, so it starts afresh") from error
    if changes.rates:
        save_rates(transaction, changes.rates)
    if changes.durations:
        save_durations(transaction, changes.durations)
    save_away(transaction, changes.away)
    for token in changes.lost:
        lost = update(slices).where(slices.c.token == token, slices.c.outcome.in_(UNDER_WAY))
        transaction.execute(lost.values(outcome="lost", ended_at=func.coalesce(slices.c.ended_at, transaction.now)))


def load_jobs(transaction: Transaction, condition: ColumnElement[bool], origin: str | None) -> Iterator[LiveJob]:
    query = _LIVE.where(condition)
    if origin is not None:
        own = (jobs.c.unit == "bytes") & (jobs.c.kind != LINE) if origin == COPIES else jobs.c.origin == origin
        query = query.where(own | _ATTACHED)
    return (_live(LiveJob(*row)) for row in transaction.execute(query))


def _live(job: LiveJob) -> LiveJob:
    """A million rows would otherwise each have their own copy of a few words."""
    job.a, job.b, job.kind, job.pause, job.state = map(intern, (job.a, job.b, job.kind, job.pause, job.state))
    job.unit = "bytes" if job.unit == "bytes" else "slots"
    job.origin, job.job_group = job.origin and intern(job.origin), job.job_group and intern(job.job_group)
    job.after = tuple(json.loads(str(job.after))) if job.after else ()
    return job


def _job_rows(changed: Iterable[LiveJob]) -> Iterable[dict[str, Any]]:
    for job in changed:
        yield {
            "old": job.key,
            "state": str(job.state),
            "progress": job.progress,
            "total": job.total,
            "files": job.files,
            "checkpoint": job.checkpoint,
            "spent": job.spent,
            "failures": job.failures,
            "losses": job.losses,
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
        ending = {name: insert.excluded[name] for name in SliceRow._fields if name not in ("token", "job")}
        cache["slice_upsert"] = insert.on_conflict_do_update(index_elements=["token", "job"], set_=ending)
    return cache["slice_upsert"]
