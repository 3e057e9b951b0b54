"""The plan as an order of priority."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from scheduler.domain.backlog import LiveJob
from scheduler.executor.estimates import Estimates

_INSTANT = 1e-9  # Seconds.


class Placement(NamedTuple):
    """What a plan says of one job, or of a bundle."""

    jobs: Sequence[LiveJob]
    start: float
    seconds: float
    weight: float


class Standing(NamedTuple):
    rank: float
    seconds: float
    weight: float
    start: float | None = None  # As planned, if it is in the plan.


def bundled(jobs: Iterable[LiveJob]) -> Iterable[list[LiveJob]]:
    """The jobs of each bundle together, and each other job alone."""
    bundles: dict[Hashable, list[LiveJob]] = defaultdict(list)
    for job in jobs:
        bundles[job.key if job.bundle is None else (job.bundle, job.a, job.b)].append(job)
    return bundles.values()


class Ranks(dict[int, Standing]):
    """By the jobs' keys. The first to finish in the plan ranks first."""

    def __init__(self, plan: Sequence[Placement] = ()) -> None:
        self._lengths = sorted(placed.seconds / placed.weight for placed in plan)
        for rank, placed in enumerate(plan):
            standing = Standing(rank, placed.seconds, placed.weight, placed.start)
            self.update((job.key, standing) for job in placed.jobs)

    def fit_in(self, jobs: Iterable[LiveJob], estimates: Estimates) -> None:
        """Ranks jobs that are in no plan: each as far from the front as it would be if the shortest went first."""
        for bundle in bundled(jobs):
            seconds = sum(estimates.seconds(job, job.total - job.progress) for job in bundle) or _INSTANT
            seconds += estimates.in_reserve(bundle[0])
            length = seconds / bundle[0].weight
            standing = Standing(bisect_right(self._lengths, length) - 1 / (1 + length), seconds, bundle[0].weight)
            self.update((job.key, standing) for job in bundle)

    def shift(self, seconds: float) -> None:
        self.update({key: each._replace(start=each.start and each.start + seconds) for key, each in self.items()})
