"""What the end of a slice means for its job."""

from scheduler.domain.backlog import LiveJob, SliceRow
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.domain.specs import dumps
from scheduler.executor.core.ports import SliceState
from scheduler.executor.slices import Outcome, Progress

_LONGEST_BACKOFF = 600


def advance(job: LiveJob, progress: Progress) -> None:
    if progress.done > job.progress:
        job.losses = 0
    job.progress, job.total, job.checkpoint = progress.done, progress.total, dumps(progress.checkpoint)
    job.files = progress.files


def settle(job: LiveJob, start: int, end: int, outcome: Outcome, now: float, settings: Settings) -> None:
    """Ends the job after a slice from `start` to `end`, or makes it pending, with perhaps a time to wait."""
    if outcome.progress:
        advance(job, outcome.progress)
    elif outcome.status == "ok":
        job.progress, job.files = end, 0
    if outcome.result is not None:
        job.result = dumps(outcome.result or None)
    job.state, job.losses = State.PENDING, 0
    # A job that gets further each time keeps its retries, however often its connection drops.
    if outcome.status == "ok" or (job.progress > start and not outcome.stalled):
        job.failures, job.error = 0, None
    if outcome.status == "ok" and job.progress >= job.total and not job.files:
        job.state, job.finished_at, job.checkpoint = State.DONE, now, None
    elif outcome.status == "cancelled":
        job.state, job.finished_at, job.error = State.CANCELLED, now, outcome.error
    elif outcome.status == "failed" and outcome.away is None:
        fail(job, outcome.error, now, settings, retry=outcome.retry)


def fail(job: LiveJob, error: str | None, now: float, settings: Settings, *, retry: bool = True) -> None:
    """Spends one of its attempts."""
    job.failures, job.error = job.failures + 1, error
    if retry and job.failures <= (settings.retries if job.retries is None else job.retries):
        job.retry_at = now + min(settings.backoff * 2 ** min(job.failures - 1, 30), _LONGEST_BACKOFF)
    else:
        job.state, job.finished_at = State.FAILED, now


def slice_row(state: SliceState, outcome: Outcome, now: float) -> SliceRow:
    """The row of a slice that has ended."""
    job, live = state.job, state.slice
    last = live.end
    if job.unit == "bytes" and (outcome.progress or outcome.status != "ok"):
        last = max(outcome.progress.done if outcome.progress else job.progress, live.start)
    status = "away" if outcome.away else "stopped" if outcome.status == "cancelled" else outcome.status
    times = state.began, state.suspended_at or now
    return SliceRow(state.row_token, job.key, live.start, last, status, *times, outcome.exit_status, outcome.error)


def next_estimate(job: LiveJob) -> float:
    """For the next run of a recurring job. Its first run replaces the user's guess, and each later one goes halfway."""
    spent = max(job.spent, 0.001)
    return spent if job.duration == job.job().duration else float((job.duration * spent) ** 0.5)
