"""A task under way, and what its ending means for each of its jobs."""

import math
from dataclasses import dataclass, field

from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.domain.units import format_duration
from scheduler.executor.slices import LiveSlice, Outcome, Part, Progress
from scheduler.store.backlog import LiveJob
from scheduler.store.specs import dumps

_LONGEST_BACKOFF = 600


@dataclass(slots=True)
class Attempt:
    task: LiveSlice
    jobs: list[LiveJob]  # One for each piece.
    began: float
    timeout: float | None
    closing: float = math.inf  # When a maintenance window opens, if the task can pause for it.
    overdue_at: float = math.inf
    stopping: bool = False
    timed_out: bool = False
    # Rows that a user changed meanwhile. Each replaces its job once the task has ended.
    news: dict[int, LiveJob] = field(default_factory=dict)

    @property
    def pausable(self) -> bool:
        return len(self.jobs) == 1 and self.jobs[0].pausable

    @property
    def deadline(self) -> float:
        return math.inf if self.stopping else min(self.began + (self.timeout or math.inf), self.closing)

    def judged(self, outcome: Outcome) -> Outcome:
        """A stop for a time-out is a failure."""
        if self.timed_out and outcome.status == "stopped":
            error = f"timed out after {format_duration(self.timeout or 0)}; raise `timeout` if it needs longer"
            return Outcome("failed", outcome.progress, error)
        return outcome


def advance(job: LiveJob, progress: Progress) -> None:
    job.progress, job.total, job.checkpoint = progress.done, progress.total, dumps(progress.checkpoint)


def settle(job: LiveJob, piece: Part, outcome: Outcome, now: float, settings: Settings) -> None:
    """Makes the job done, failed, or pending with perhaps a time to wait."""
    if outcome.progress:
        advance(job, outcome.progress)
    elif outcome.status == "ok":
        job.progress = piece.end
    if outcome.result is not None:
        job.result = dumps(outcome.result)
    job.state = State.PENDING
    # A transfer that gets further each time keeps its retries, however often its connection drops.
    if outcome.status == "ok" or job.progress > piece.start:
        job.failures, job.error = 0, None
    if outcome.status == "ok" and job.progress >= job.total:
        job.state, job.finished_at, job.checkpoint = State.DONE, now, None
    elif outcome.status == "failed":
        job.failures, job.error = job.failures + 1, outcome.error
        if outcome.retry and job.failures <= settings.retries:
            job.retry_at = now + min(settings.backoff * 2 ** min(job.failures - 1, 30), _LONGEST_BACKOFF)
        else:
            job.state, job.finished_at = State.FAILED, now
