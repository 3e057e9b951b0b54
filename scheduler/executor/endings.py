"""What the end of a part means for its job."""

from scheduler.domain.backlog import LiveJob, SliceRow
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.domain.specs import dumps
from scheduler.executor.ports import SliceState
from scheduler.executor.slices import Outcome, Part, Progress

_LONGEST_BACKOFF = 600


def advance(job: LiveJob, progress: Progress) -> None:
    if progress.done > job.progress:
        job.losses = 0
    job.progress, job.total, job.checkpoint = progress.done, progress.total, dumps(progress.checkpoint)


def settle(job: LiveJob, part: Part, outcome: Outcome, now: float, settings: Settings) -> None:
    """Makes the job done, failed, or pending with perhaps a time to wait."""
    if outcome.progress:
        advance(job, outcome.progress)
    elif outcome.status == "ok":
        job.progress = part.end
    if outcome.result is not None:
        job.result = dumps(outcome.result or None)
    job.state, job.losses = State.PENDING, 0
    # A job that gets further each time keeps its retries, however often its connection drops.
    if outcome.status == "ok" or job.progress > part.start:
        job.failures, job.error = 0, None
    if outcome.status == "ok" and job.progress >= job.total:
        job.state, job.finished_at, job.checkpoint = State.DONE, now, None
    elif outcome.status == "failed" and outcome.away is None:
        fail(job, outcome.error, now, settings, retry=outcome.retry)


def fail(job: LiveJob, error: str | None, now: float, settings: Settings, *, retry: bool = True) -> None:
    """Spends one of its attempts."""
    job.failures, job.error = job.failures + 1, error
    if retry and job.failures <= (settings.retries if job.retries is None else job.retries):
        job.retry_at = now + min(settings.backoff * 2 ** min(job.failures - 1, 30), _LONGEST_BACKOFF)
    else:
        job.state, job.finished_at = State.FAILED, now


def record(state: SliceState, job: LiveJob, part: Part, outcome: Outcome, now: float) -> SliceRow:
    """Adds a settled part to the work of its slice and to the time of its job, and returns its row."""
    last = max(job.progress, part.start) if job.unit == "bytes" else part.end
    telling = outcome.status == "ok" or (outcome.status == "stopped" and job.unit == "bytes")
    state.moved = state.moved + last - part.start if telling and not outcome.skipped and state.moved >= 0 else -1
    if outcome.status == "ok":
        job.spent += state.elapsed(now) / len(state.slice.parts)
    status, times = "away" if outcome.away else outcome.status, (state.began, state.suspended_at or now)
    return SliceRow(state.row_token, job.key, part.start, last, status, *times, outcome.exit_status, outcome.error)


def next_estimate(job: LiveJob) -> float:
    """For the next run of a recurring job. Its first run replaces the user's guess, and each later one goes halfway."""
    spent = max(job.spent, 0.001)
    return spent if job.duration == job.job().duration else float((job.duration * spent) ** 0.5)
