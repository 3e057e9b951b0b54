"""How long stored jobs have taken."""

from sqlalchemy import func, select

from scheduler.domain.backlog import UNDER_WAY
from scheduler.domain.records import State
from scheduler.store.database import Transaction
from scheduler.store.tables import jobs, slices

_RECENT = 50  # Jobs.


def seconds_under_way(transaction: Transaction) -> dict[int, float]:
    """For each job with a slice under way, how long that has run, in all its stretches."""
    keys = select(slices.c.job).where(slices.c.outcome.in_(UNDER_WAY)).correlate(None)
    took = func.coalesce(slices.c.ended_at, transaction.now) - slices.c.started_at
    query = select(slices.c.job, slices.c.token, slices.c.outcome, took)
    rows = transaction.execute(query.where(slices.c.job.in_(keys), slices.c.outcome.in_((*UNDER_WAY, "paused")))).all()
    marks = {token.partition(".")[0] for _, token, outcome, _ in rows if outcome in UNDER_WAY}
    seconds: dict[int, float] = {}
    for key, token, _, stretch in rows:
        if token.partition(".")[0] in marks:
            seconds[key] = seconds.get(key, 0) + max(stretch, 0)
    return seconds


def recent_times(transaction: Transaction) -> list[tuple[float, float]]:
    """The estimated and the real seconds of the last jobs that are done and moved no bytes, oldest first."""
    done = select(jobs.c.unit, jobs.c.duration, jobs.c.spent).where(jobs.c.state == State.DONE.value)
    rows = transaction.execute(done.order_by(jobs.c.key.desc()).limit(_RECENT)).all()
    return [(duration, spent) for unit, duration, spent in reversed(rows) if unit == "slots" and spent]
