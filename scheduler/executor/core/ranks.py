"""The plan as an order of priority."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from scheduler.domain.backlog import LiveJob
from scheduler.executor.core.estimates import Estimates

_INSTANT = 1e-9  # Seconds.


class Placement(NamedTuple):
    """What a plan says of one job."""

    job: LiveJob
    start: float
    seconds: float
    weight: float


class Standing(NamedTuple):
    """A job's rank, with the figures that it came from."""

    rank: float
    seconds: float
    weight: float
    start: float | None = None  # As planned, if it is in the plan.


class Ranks(dict[int, Standing]):
    """The standing of each job, by its key. The first to finish in the plan ranks first."""

    def __init__(self, plan: Sequence[Placement] = ()) -> None:
        self._lengths = sorted(placed.seconds / placed.weight for placed in plan)
        for rank, placed in enumerate(plan):
            self[placed.job.key] = Standing(rank, placed.seconds, placed.weight, placed.start)

    def fit_in(self, jobs: Iterable[LiveJob], estimates: Estimates) -> None:
        """Ranks jobs that are in no plan: each as far from the front as it would be if the shortest went first."""
        for job in jobs:
            seconds = estimates.seconds(job, job.total - job.progress) or _INSTANT
            length = seconds / job.weight
            self[job.key] = Standing(bisect_right(self._lengths, length) - 1 / (1 + length), seconds, job.weight)

    def shift(self, seconds: float) -> None:
        self.update({key: each._replace(start=each.start and each.start + seconds) for key, each in self.items()})
