"""The plan as an order of priority."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from scheduler.domain.backlog import LiveJob
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.ports import Ports, Side

_INSTANT = 1e-9  # Seconds.
_CAUTION = 2  # With no plan, a deadline is safe only if all the work on its sides could take this many times as long.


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
        self._taken: dict[float, float] = {}  # The last rank that a group was given in place of each.
        for rank, placed in enumerate(plan):
            self[placed.job.key] = Standing(rank, placed.seconds, placed.weight, placed.start)

    def fit_in(self, jobs: Sequence[LiveJob], estimates: Estimates, ports: Ports, due: Mapping[int, float]) -> None:
        """Ranks jobs that are in no plan: each as far from the front as it would be if the shortest went first.

        A group is as long as its busiest side. Those that are `due` in so many seconds go before all, soonest first.
        """
        for job in jobs:
            seconds = estimates.seconds(job, job.total - job.progress) or _INSTANT
            self[job.key] = Standing(self._rank(seconds / job.weight, due.get(job.key)), seconds, job.weight)
        for members in _by_group(jobs).values():
            seconds = bottleneck(members, estimates, ports)
            soonest = min((due[job.key] for job in members if job.key in due), default=None)
            rank = self._rank(seconds / members[0].weight, soonest)
            # Two groups of one rank would take turns, and both end late.
            self._taken[rank] = own = math.nextafter(self._taken.get(rank, rank), math.inf)
            for job in members:
                self[job.key] = self[job.key]._replace(rank=own)

    def _rank(self, length: float, due: float | None) -> float:
        return bisect_right(self._lengths, length) - 1 / (1 + length) if due is None else -1 - 1 / (1 + due)

    def shift(self, seconds: float) -> None:
        self.update({key: each._replace(start=each.start and each.start + seconds) for key, each in self.items()})


def bottleneck(jobs: Collection[LiveJob], estimates: Estimates, ports: Ports) -> float:
    """The least seconds in which they can all be done: those of the longest, or of the busiest side."""
    return max(*map(estimates.left, jobs), *_loads(jobs, estimates, ports).values())


def pressing(jobs: Collection[LiveJob], estimates: Estimates, ports: Ports, now: float) -> dict[int, float]:
    """The seconds until each deadline that can still be met, but might not be if the job went last.

    What such a job waits for is due as soon.
    """
    loads, due = _loads(jobs, estimates, ports), dict[int, float]()
    waits = {job.id: job for job in jobs} if any(job.after for job in jobs) else {}
    dated = [job for job in jobs if job.deadline_at is not None]
    longest = max(loads.values(), default=0)
    lengths = {name: bottleneck(members, estimates, ports) for name, members in _by_group(dated).items()}
    for left, _, job in sorted(((job.deadline_at or 0) - now, job.key, job) for job in dated):
        load = longest if job.after else max(loads[side] for side in ports.between(job.a, job.b))
        least = lengths[job.job_group] if job.job_group else estimates.left(job)
        ahead = [job] if least <= left < _CAUTION * load + max(job.release_at - now, 0) else []
        while ahead:
            if (each := ahead.pop()).key not in due:
                due[each.key] = left
                ahead += [waits[name] for name in each.after if name in waits]
    return due


def _by_group(jobs: Iterable[LiveJob]) -> dict[str, list[LiveJob]]:
    groups = defaultdict[str, list[LiveJob]](list)
    for job in jobs:
        if job.job_group is not None:
            groups[job.job_group].append(job)
    return groups


def _loads(jobs: Iterable[LiveJob], estimates: Estimates, ports: Ports) -> dict[Side, float]:
    """Seconds of work for each port."""
    loads = defaultdict[Side, float](float)
    for job in jobs:
        seconds = estimates.left(job)
        for side in ports.between(job.a, job.b):
            loads[side] += seconds / side.ports
    return loads
