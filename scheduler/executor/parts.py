"""What goes into a new slice: which jobs, and how much of each."""

import math

from scheduler.domain.backlog import LiveJob
from scheduler.domain.shapes import Pause
from scheduler.executor.availability import Availability
from scheduler.executor.estimates import Estimates
from scheduler.executor.policy import least_stretch
from scheduler.executor.ports import Sides
from scheduler.executor.queues import Queues

MOST_PARTS = 2500
_SHARED_SECONDS, _UNBROKEN_BUNDLE_SECONDS = 0.25, 5  # Of work in one slice that cannot pause.


def take_companions(
    first: LiveJob, sides: Sides, queues: Queues, estimates: Estimates, availability: Availability
) -> list[LiveJob]:
    """The next jobs of its pair, for as long as they can share its slice."""
    if first.a in availability.away or first.b in availability.away:
        return []  # Or each try in a long outage would store a row for every file of a copy.
    if first.bundle is not None:
        room = math.inf if first.pause == Pause.CHECKPOINT else _UNBROKEN_BUNDLE_SECONDS
    elif first.shares:
        room = _SHARED_SECONDS
    else:
        return []
    companions: list[LiveJob] = []
    room -= estimates.left(first)
    while len(companions) + 1 < MOST_PARTS and (job := queues.head(sides)):
        room -= estimates.left(job)
        alike = (job.kind, job.a, job.bundle, job.pause) == (first.kind, first.a, first.bundle, first.pause)
        if not alike or not (job.shares or job.bundle is not None) or job.pause == Pause.SUSPEND or room < 0:
            break
        queues.remove(job)
        companions.append(job)
    return companions


def range_end(job: LiveJob, room: float, estimates: Estimates, availability: Availability, now: float) -> int:
    """A range ends about when a higher job will want the ports, and before a maintenance window opens."""
    if job.pause != Pause.RANGE:
        return job.total
    left, least, seconds = job.total - job.progress, least_stretch(job, estimates), estimates.left(job)
    fitting = round(left * max(room, least) / seconds) if max(room, least) + least < seconds else left
    gap = (availability.next_closing(job, now) - now) / estimates.seconds(job, 1)
    return job.progress + max(int(min(fitting, gap)), 1)
