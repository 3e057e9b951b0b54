"""Repairs of rows, outside the dispatcher's usual changes."""

import json
from collections.abc import Collection

from sqlalchemy import bindparam, func, select, update

from scheduler.domain.backlog import UNDER_WAY, Changes, LiveJob, SliceRow
from scheduler.domain.records import State
from scheduler.store.backlog import load_jobs, save_changes
from scheduler.store.database import CLOCK_TOLERANCE, Transaction
from scheduler.store.tables import control, jobs, slices

UNCONFIRMED = ("lost", "away")  # The outcomes of a slice that may have ended well all the same.
_ROWS = select(*slices.c[SliceRow._fields]).order_by(slices.c.started_at)
_COUNT = update(control).where(control.c.id == bindparam("row"))
_BEYOND_ANY_BACKOFF = 900  # Seconds.


def count_commit(transaction: Transaction, number: int) -> None:
    transaction.execute_many(_COUNT, [{"row": 1, "commits": number}])


def job_with_slices(transaction: Transaction, key: int) -> tuple[LiveJob | None, list[SliceRow]]:
    rows = transaction.execute(_ROWS.where(slices.c.job == key))
    return next(iter(load_jobs(transaction, jobs.c.key == key, None)), None), [SliceRow(*row) for row in rows]


def save_as_news(transaction: Transaction, row: SliceRow, job: LiveJob | None) -> None:
    """The dispatcher learns of the job as it does of a user's change."""
    save_changes(transaction, Changes({job.key: job} if job else {}, {(row.token, row.job): row}))
    if job:
        transaction.execute(update(jobs).where(jobs.c.key == job.key).values(revision=transaction.announce()))


def unconfirmed_slices(transaction: Transaction) -> list[SliceRow]:
    """The slices of unfinished jobs whose end nobody saw, as their dispatcher or their processor was gone."""
    query = _ROWS.join(jobs).where(slices.c.outcome.in_((*UNDER_WAY, *UNCONFIRMED)))
    current = (jobs.c.state != State.DONE.value) & (slices.c.first == jobs.c.progress)
    return [SliceRow(*row) for row in transaction.execute(query.where(current, jobs.c.unit == "slots"))]


def running_jobs(transaction: Transaction) -> dict[int, str]:
    running = select(jobs.c.key, jobs.c.id).where(jobs.c.state == State.RUNNING.value)
    return dict(transaction.execute(running).all())


def requeue(transaction: Transaction, keys: Collection[int]) -> None:
    """For jobs that nobody runs, if they are still marked as running."""
    for key in keys:
        stuck = update(jobs).where(jobs.c.key == key, jobs.c.state == State.RUNNING.value)
        transaction.execute(stuck.values(state=State.PENDING.value, revision=transaction.announce()))
        lost = update(slices).where(slices.c.job == key, slices.c.outcome.in_(UNDER_WAY))
        transaction.execute(lost.values(outcome="lost", ended_at=func.coalesce(slices.c.ended_at, transaction.now)))


def set_jobs_back(transaction: Transaction) -> int:
    """Pending jobs that were added or failed while a clock was ahead count from now. Returns how many there were."""
    now, latest = transaction.now, transaction.now + CLOCK_TOLERANCE
    ahead = (jobs.c.added_at > latest) | (jobs.c.retry_at > now + _BEYOND_ANY_BACKOFF)
    query = select(jobs.c.key, jobs.c.spec, jobs.c.added_at, jobs.c.release_at)
    rows = transaction.execute(query.where(jobs.c.state == State.PENDING.value, ahead)).all()
    for key, spec, added_at, release_at in rows:
        error = max(added_at - now, 0)
        dated = isinstance(json.loads(spec).get("release"), str)
        times = {"added_at": added_at - error, "release_at": release_at - (0 if dated else error), "retry_at": 0}
        if isinstance(json.loads(spec).get("deadline"), int | float):
            times["deadline_at"] = jobs.c.deadline_at - error
        transaction.execute(update(jobs).where(jobs.c.key == key).values(revision=transaction.announce(), **times))
    return len(rows)
