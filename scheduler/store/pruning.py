"""Forgetting old history."""

from sqlalchemy import delete, exists, func, select

from scheduler.domain.backlog import UNDER_WAY
from scheduler.domain.records import Pruned, State
from scheduler.store.campaigns import not_evidence, prune_campaigns
from scheduler.store.database import Database
from scheduler.store.dependencies import awaited_names, undone_jobs
from scheduler.store.lease import live_holder
from scheduler.store.runs import in_open_runs, prune_runs
from scheduler.store.tables import copies, jobs, outputs, plans, slices

_NOTICE_SECONDS = 600
_AT_ONCE = 10_000  # So that the dispatcher never waits long for the lock.


def prune(database: Database, older_than: float) -> Pruned:
    """Deletes done and cancelled jobs with their slices, closed campaigns, and plans but the last. Failed jobs stay."""
    cutoff = database.clock() - older_than
    with database.read() as transaction:
        # A dispatcher learns of a cancellation from the job's row, so the row must stay until it has looked.
        seen = transaction.now - _NOTICE_SECONDS if live_holder(transaction) else cutoff
        awaited = list(undone_jobs(transaction, awaited_names(transaction), State.CANCELLED))
    ended = select(jobs.c.key).where(
        (jobs.c.state == State.DONE.value) | ((jobs.c.state == State.CANCELLED.value) & (jobs.c.finished_at < seen)),
        jobs.c.finished_at < cutoff,
        ~exists().where(slices.c.job == jobs.c.key, slices.c.outcome.in_(UNDER_WAY)),
        # Were a cancelled job forgotten, its followers would take it for done.
        (jobs.c.state == State.DONE.value)
        | (jobs.c.id.not_in(awaited) & func.coalesce(jobs.c.parent, "").not_in(awaited)),
        not_evidence(),
        jobs.c.key.not_in(in_open_runs("job")),
    )
    pruned, deleted = 0, _AT_ONCE
    while deleted == _AT_ONCE:
        with database.write() as transaction:
            deleted = transaction.execute(delete(jobs).where(jobs.c.key.in_(ended.limit(_AT_ONCE)))).rowcount
        pruned += deleted
    _prune_earlier_runs(database, cutoff)
    campaigns = prune_campaigns(database, cutoff)
    with database.write() as transaction:
        last = transaction.execute(select(func.max(plans.c.number))).scalar() or 0
        old = delete(plans).where(plans.c.made_at < cutoff, plans.c.number < last)
        return Pruned(pruned, transaction.execute(old).rowcount, campaigns)


def _prune_earlier_runs(database: Database, cutoff: float) -> None:
    """A job that is added again and again never grows old, but its earlier runs do."""
    added_at = select(jobs.c.added_at).where(jobs.c.key == slices.c.job).correlate(slices).scalar_subquery()
    old = slices.c.ended_at < cutoff, slices.c.started_at < added_at, slices.c.outcome.not_in(UNDER_WAY)
    with database.write() as transaction:
        transaction.execute(delete(outputs).where(outputs.c.token.in_(select(slices.c.token).where(*old))))
        transaction.execute(delete(slices).where(*old))
        transaction.execute(
            delete(copies).where(copies.c.finished_at < cutoff, copies.c.number.not_in(in_open_runs("copy")))
        )
        prune_runs(transaction, cutoff)
