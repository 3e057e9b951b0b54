"""The numbers behind the pictures, in the compact form that the page's scripts read."""

import heapq
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scheduler.domain.plans import Plan, PlannedJob, PortCapacity

CURVE_POINTS = 1500  # More than a chart has pixels.
_TREND_WIDTH, _TREND_HEIGHT = 120, 22


@dataclass
class Lane:
    """Slices as parallel lists, with times in units of `unit` seconds."""

    unit: float
    job: list[int] = field(default_factory=list)
    start: list[float] = field(default_factory=list)
    end: list[float] = field(default_factory=list)
    outcome: list[str] = field(default_factory=list)  # Empty for a plan.


class Timeline:
    """The Gantt chart. Jobs and processors are numbered as they are met."""

    def __init__(self, rooms: Mapping[str, PortCapacity]) -> None:
        self._rooms = rooms
        self._processors: dict[str, int] = {}
        self._jobs: dict[tuple[str, int, int], int] = {}
        self._lanes: list[Lane] = []

    def add_lane(self, unit: float) -> Lane:
        self._lanes.append(Lane(unit))
        return self._lanes[-1]

    def add_slice(self, lane: Lane, job: str, a: str, b: str, start: float, end: float) -> None:
        one, two = (self._processors.setdefault(name, len(self._processors)) for name in (a, b))
        lane.job.append(self._jobs.setdefault((job, one, two), len(self._jobs)))
        lane.start.append(start)
        lane.end.append(end)

    def add_plan(self, jobs: Iterable[PlannedJob], slot_seconds: float, delay: float = 0) -> None:
        """`delay` is the seconds before its slot 0."""
        lane, shift = self.add_lane(slot_seconds), delay and delay / slot_seconds
        for job in jobs:
            for start, end in job.slices:
                self.add_slice(lane, job.id, job.a, job.b, start + shift, end + shift)

    def data(self) -> dict[str, Any] | None:
        if not self._jobs:
            return None
        ids, a, b = zip(*self._jobs, strict=True)
        lanes = [vars(lane) for lane in self._lanes]
        rooms = {number: self._rooms[name] for name, number in self._processors.items() if name in self._rooms}
        return {"processors": list(self._processors), "rooms": rooms, "ids": ids, "a": a, "b": b, "lanes": lanes}


def earliest(plan: Plan, limit: int) -> list[PlannedJob]:
    """The jobs to draw: all, or the first `limit` to finish."""
    return plan.jobs if len(plan.jobs) <= limit else sorted(plan.jobs, key=lambda job: job.finish)[:limit]


def curve(name: str, finishes: Iterable[float], unit: float = 1) -> dict[str, Any]:
    """Steps of (seconds, jobs finished by then). Each is exact; those too close to tell apart are left out."""
    ordered = sorted(finishes)
    steps: list[tuple[float, int]] = []
    drawn_time, drawn_count = 0.0, 0
    for count, time in enumerate(ordered, 1):
        if count < len(ordered) and ordered[count] == time:
            continue
        visible = max((time - drawn_time) / (ordered[-1] or 1), (count - drawn_count) / len(ordered)) * CURVE_POINTS
        if visible >= 1 or count == len(ordered):
            steps.append((time * unit, count))
            drawn_time, drawn_count = time, count
    return {"name": name, "steps": steps}


def trend_points(shares: list[float]) -> str:
    """A line, on a scale of at least 60% to 120% of the usual speed, so that noise looks flat."""
    if len(shares) < 2:
        return ""
    low, high, step = min(0.6, *shares), max(1.2, *shares), _TREND_WIDTH / (len(shares) - 1)
    heights = (_TREND_HEIGHT * (high - share) / (high - low) for share in shares)
    return " ".join(f"{place * step:.0f},{height:.1f}" for place, height in enumerate(heights))


class Load(NamedTuple):
    """How busy a processor is."""

    processor: str
    room: PortCapacity
    jobs: int
    seconds: float
    share: float  # Of all its ports, until the last job ends.


def busiest(plan: Plan, rooms: Mapping[str, PortCapacity], limit: int) -> list[Load]:
    """The processors whose ports are most used."""
    slots, jobs = Counter[str](), Counter[str]()
    for job in plan.jobs:
        work = sum(end - start for start, end in job.slices)
        for processor in (job.a, job.b) if job.a != job.b else (job.a,):
            slots[processor] += work
            jobs[processor] += 1
        if job.a == job.b and rooms.get(job.a, PortCapacity()).duplex:
            slots[job.a] += work
    last = max((job.finish for job in plan.jobs), default=1)

    def load(name: str) -> Load:
        room = rooms.get(name, PortCapacity())
        share = slots[name] / last / room.ports / (2 if room.duplex else 1)
        return Load(name, room, jobs[name], slots[name] * plan.slot_seconds, min(share, 1))

    return heapq.nlargest(limit, map(load, slots), key=lambda each: (each.share, each.seconds))
