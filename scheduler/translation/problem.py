"""Jobs as a SEMC instance: a vertex for each processor, an edge for each job, a colour for each slot."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from typing import Protocol, Self

from scheduler.domain.errors import InputError
from scheduler.domain.windows import Window
from scheduler.semc.instance import MAX_COLOUR, Instance
from scheduler.semc.runs import Runs
from scheduler.translation.slots import exact, slots_down, slots_up

Unavailable = Mapping[str, Iterable[Window | tuple[float, float]]]

_MAX_WEIGHT = 2**50


class Plannable(Protocol):
    """What planning needs of a job, or of what is left of one."""

    @property
    def id(self) -> str: ...
    @property
    def a(self) -> str: ...
    @property
    def b(self) -> str: ...
    @property
    def duration(self) -> float: ...
    @property
    def weight(self) -> float: ...
    @property
    def release(self) -> float | datetime: ...
    @property
    def splittable(self) -> bool: ...


@dataclass(frozen=True)
class Problem:
    """Edge `e` of the instance is `jobs[e]`, and vertex `v` is `processors[v]`.

    Each job's weight is at least `unit` times its edge's, so a bound on the instance, times `unit`, holds for the jobs.
    """

    jobs: Sequence[Plannable]
    processors: list[str]
    instance: Instance
    slot: float
    unit: Fraction

    @classmethod
    def of(cls, jobs: Sequence[Plannable], slot: float, unavailable: Unavailable) -> Self:
        vertex: dict[str, int] = {}
        u = [vertex.setdefault(job.a, len(vertex)) for job in jobs]
        v = [vertex.setdefault(job.b, len(vertex)) for job in jobs]
        demand = [slots_up(job.duration, slot) for job in jobs]
        release = [slots_up(_offset(job), slot) for job in jobs]
        blocked = [
            [(max(slots_down(start, slot), 0), slots_up(end, slot)) for start, end in unavailable.get(name, ())]
            for name in vertex
        ]
        latest = max([0, *release, *(end for runs in blocked for _, end in runs)])
        if latest + sum(demand) > MAX_COLOUR:
            raise InputError(
                f"the jobs span {latest + sum(demand):.3g} slots, past the limit of {MAX_COLOUR:.3g}; use a longer slot"
            )
        whole, unit = _whole_weights({job.weight for job in jobs})
        instance = Instance.of(
            u,
            v,
            demand,
            weight=[whole[job.weight] for job in jobs],
            release=release,
            unbroken=[not job.splittable for job in jobs],
            blocked=Runs.of(blocked),
        )
        return cls(jobs, list(vertex), instance, slot, unit)

    def cost(self, finishes: Sequence[int]) -> Fraction:
        """The exact cost, in the jobs' own weights."""
        totals: dict[float, int] = defaultdict(int)
        for job, finish in zip(self.jobs, finishes, strict=True):
            totals[job.weight] += finish
        return sum((exact(weight) * total for weight, total in totals.items()), Fraction())


def _offset(job: Plannable) -> float:
    if isinstance(job.release, datetime):
        raise InputError(
            f"job {job.id!r} is released on a date, but this plan starts at no date; "
            "give the time from its start, such as 2h, or store the jobs with `bisched add`"
        )
    return job.release


def _whole_weights(weights: set[float]) -> tuple[dict[float, int], Fraction]:
    """Whole numbers in the proportions of the weights: exactly so, unless that takes more than 50 bits."""
    values = {weight: exact(weight) for weight in weights}
    if not values:
        return {}, Fraction(1)
    step = Fraction(
        math.gcd(*(value.numerator for value in values.values())),
        math.lcm(*(value.denominator for value in values.values())),
    )
    step = max(step, max(values.values()) / _MAX_WEIGHT)
    whole = {weight: max(value // step, 1) for weight, value in values.items()}
    return whole, min(value / whole[weight] for weight, value in values.items())
