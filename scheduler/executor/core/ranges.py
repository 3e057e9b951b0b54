"""How much of a job goes into a new slice."""

from scheduler.domain.backlog import LiveJob
from scheduler.domain.shapes import Pause
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.policy import least_stretch


def range_end(job: LiveJob, room: float, estimates: Estimates, availability: Availability, now: float) -> int:
    """A range ends about when a higher job will want the ports, and before a maintenance window opens."""
    if job.pause != Pause.RANGE:
        return job.total
    left, least, seconds = job.total - job.progress, least_stretch(job, estimates), estimates.left(job)
    fitting = round(left * max(room, least) / seconds) if max(room, least) + least < seconds else left
    gap = (availability.next_closing(job, now) - now) / estimates.seconds(job, 1)
    return job.progress + max(int(min(fitting, gap)), 1)
