"""Jobs as a SEMC instance: a vertex for each processor, an edge for each job, a colour for each slot."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from functools import cached_property
from typing import Protocol, Self, cast

import numpy as np

from scheduler.domain.deadlines import Deadline
from scheduler.domain.dependencies import in_order
from scheduler.domain.errors import InputError
from scheduler.domain.links import Link
from scheduler.domain.plans import PortCapacity, rooms_of
from scheduler.domain.processors import Processor
from scheduler.domain.windows import Window
from scheduler.semc.groups import Groups
from scheduler.semc.instance import MAX_COLOUR, Instance
from scheduler.semc.rules import Rules
from scheduler.semc.runs import NEVER, Ints, Runs, ints
from scheduler.translation.graph import Graph, LinkVertices
from scheduler.translation.slots import exact, fitting_slot, slots_down, slots_up

Unavailable = Mapping[str, Iterable[Window | tuple[float, float]]]
Held = tuple[str, str, float]  # A running slice: its `a`, its `b`, and the seconds for which it keeps their ports.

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
    @property
    def after(self) -> Sequence[str]: ...
    @property
    def job_group(self) -> str | None: ...
    @property
    def deadline(self) -> Deadline | None: ...


@dataclass(frozen=True)
class Problem:
    """Jobs, together with the instance that stands for them.

    Edge `e` of the instance is `jobs[e]`, and vertex `v` belongs to `processors[v]`; those after them are `links`. Each
    job's weight is at least `unit` times its edge's, so a bound on the instance, times `unit`, holds for the jobs.
    """

    jobs: Sequence[Plannable]
    processors: list[str]
    links: list[str]
    instance: Instance
    rules: Rules
    groups: Groups
    slot: float
    unit: Fraction
    rounded: bool  # Whether some time is not a whole number of slots.
    rooms: dict[str, PortCapacity]

    @classmethod
    def of(
        cls,
        jobs: Sequence[Plannable],
        slot: float,
        unavailable: Unavailable,
        processors: Mapping[str, Processor] | None = None,
        held: Sequence[Held] | None = None,
        links: Mapping[str, Link] | None = None,
    ) -> Self:
        """An id in `after` that is not among the jobs counts as done. `held` is what runs now, and keeps its ports."""
        held, rooms = held or (), rooms_of(processors or {})
        running = [(a, b, slots_up(seconds, slot)) for a, b, seconds in held]
        ends = [job.a for job in jobs], [job.b for job in jobs]
        graph = Graph.of(*ends, rooms, running)
        between = LinkVertices.of(*ends, links or {}, running, len(graph.names))
        durations, offsets = [job.duration for job in jobs], _offsets(jobs)
        times = {*durations, *offsets}
        slots = {time: slots_up(time, slot) for time in times}
        demand, release = [slots[time] for time in durations], [slots[time] for time in offsets]
        windows = {name: [(max(start, 0), end) for start, end in spans] for name, spans in unavailable.items()}
        times.update(time for spans in windows.values() for span in spans for time in span)
        closed = {
            name: [(slots_down(start, slot), slots_up(end, slot)) for start, end in spans]
            for name, spans in windows.items()
        }
        blocked = [closed.get(name, []) for name in graph.names] + [[]] * len(between.names)
        latest = max([0, *release, *(end for runs in (*blocked, graph.held, between.held) for _, end in runs)])
        if latest + sum(demand) > MAX_COLOUR:
            raise InputError(
                f"the jobs span {latest + sum(demand):.3g} slots, past the limit of {MAX_COLOUR:.3g}; use a longer slot"
            )
        shared = list(between.held)
        for vertex, until in graph.held:
            if graph.ports[vertex] == 1:
                blocked[vertex] = [*blocked[vertex], (0, until)]
            else:
                shared.append((vertex, until))
        whole, unit = _whole_weights({job.weight for job in jobs})
        instance = Instance.of(
            graph.u,
            graph.v,
            demand,
            weight=[whole[job.weight] for job in jobs],
            release=release,
            # A job of one slot cannot be broken anyway, and more of the solver applies where none is flagged.
            unbroken=[length > 1 and not job.splittable for job, length in zip(jobs, demand, strict=True)],
            blocked=Runs.of(blocked),
        )
        rounded = any(slots_down(time, slot) != slots_up(time, slot) for time in times)
        rules = _rules(jobs, graph.ports + between.ports, shared, between.crossed)
        groups = Groups.of(instance.weight, _labels(jobs), _deadlines(jobs, slot))
        return cls(jobs, graph.names, between.names, instance, rules, groups, slot, unit, rounded, rooms)

    @cached_property
    def weights(self) -> list[float]:
        """Each group's, as the jobs give it."""
        weight = np.array([job.weight for job in self.jobs], np.float64)
        return list(np.maximum.reduceat(weight[self.groups.member], self.groups.offsets[:-1]).tolist())

    def cost(self, finish: Ints) -> Fraction:
        """The exact cost of these finishes of the jobs, in their own weights."""
        totals: dict[float, int] = defaultdict(int)
        for weight, latest in zip(self.weights, self.groups.latest(finish).tolist(), strict=True):
            totals[weight] += latest
        return sum((exact(weight) * total for weight, total in totals.items()), Fraction())


def default_slot(jobs: Sequence[Plannable], unavailable: Mapping[str, Sequence[Window]]) -> float:
    """The slot that fits the jobs' times; or, if they would span too many of those, the next power of ten that does."""
    marks = _offsets(jobs)
    marks += (max(time, 0) for windows in unavailable.values() for window in windows for time in window)
    durations = [job.duration for job in jobs]
    slot, span = fitting_slot(marks + durations), max(marks, default=0) + sum(durations)
    for coarser in (0.01, 0.1, 1):
        if span / slot > MAX_COLOUR / 2:  # The other half covers all rounding.
            slot = max(slot, coarser)
    return slot


def _rules(
    jobs: Sequence[Plannable], ports: list[int], held: list[tuple[int, int]], crossed: dict[int, list[int]]
) -> Rules:
    after = {job.id: job.after for job in jobs if job.after}
    edge = {job.id: number for number, job in enumerate(jobs)} if after else {}
    before = {edge[job]: sorted({edge[other] for other in others if other in edge}) for job, others in after.items()}
    chained = [edge[job] for job in in_order(after) if job in edge]
    return Rules.of(len(jobs), ports, held=held, before=before, chained=chained, crossed=crossed)


def _labels(jobs: Sequence[Plannable]) -> Ints | None:
    if not any(job.job_group for job in jobs):
        return None
    number: dict[str | int, int] = {}
    return ints([number.setdefault(job.job_group or edge, len(number)) for edge, job in enumerate(jobs)])


def _deadlines(jobs: Sequence[Plannable], slot: float) -> Ints | None:
    """A job that ends in time also ends by the last whole slot before its deadline, so this rounding loses nothing."""
    slots: dict[Deadline | None, int] = {None: NEVER}
    for job in jobs:
        if job.deadline not in slots:
            if not isinstance(job.deadline, int | float):
                raise InputError(
                    f"job {job.id!r} is due on a date or at a time of day, but this plan starts at no date; "
                    "give the time from its start, such as 2h, or store the jobs with `bisched add`"
                )
            slots[job.deadline] = min(slots_down(max(job.deadline, 0), slot), NEVER)
    return ints([slots[job.deadline] for job in jobs]) if len(slots) > 1 else None


def _offsets(jobs: Sequence[Plannable]) -> list[float]:
    releases = [job.release for job in jobs]
    if any(isinstance(release, datetime) for release in set(releases)):
        dated = next(job for job in jobs if isinstance(job.release, datetime))
        raise InputError(
            f"job {dated.id!r} is released on a date, but this plan starts at no date; "
            "give the time from its start, such as 2h, or store the jobs with `bisched add`"
        )
    return cast(list[float], releases)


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
