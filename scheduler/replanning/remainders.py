"""What is left to plan at one moment, and the order that a plan of it gives."""

from collections.abc import Iterable
from itertools import islice, takewhile
from typing import NamedTuple, Self

from scheduler.domain.backlog import LiveJob
from scheduler.domain.plans import Plan
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Pause
from scheduler.domain.windows import Window
from scheduler.executor.dispatcher import Dispatcher
from scheduler.executor.policy import LEAST_STRETCH
from scheduler.executor.ranks import Placement, bundled

_WINDOWS_AHEAD = 200
_STEPS_A_DOUBLING, _MOST_DOUBLINGS = 8, 30


class Remainder(NamedTuple):
    """What is left of a job, or of a bundle. Times count from the snapshot."""

    id: str
    a: str
    b: str
    duration: float
    weight: float
    release: float
    splittable: bool
    after: tuple[str, ...]
    jobs: list[LiveJob]


class Snapshot(NamedTuple):
    """Taken in the loop's thread, and safe to plan from in another. Its seconds are those of the users' estimates."""

    now: float
    scale: float  # Real seconds in one of those.
    remainders: list[Remainder]
    unavailable: dict[str, list[Window]]
    held: list[tuple[str, str, float]]  # The running slices that keep their ports, and for how long.

    @classmethod
    def of(cls, dispatcher: Dispatcher, settings: Settings, now: float) -> Self:
        """A running slice is not planned again, unless it can pause. What waits for a user to act is left out."""
        estimates, availability = dispatcher.estimates, dispatcher.availability
        scale = estimates.scale
        held, ends_in, planned_to = [], dict[int, float](), dict[int, int]()
        for state in dispatcher.slices.values():
            if not state.pausable:
                left = _rounded(estimates.rest(state, now) / scale)
                held.append((state.first.a, state.first.b, left))
                for place, job in state.jobs.items():
                    ends_in[job.key], planned_to[job.key] = left, state.slice.parts[place].end

        def seconds(job: LiveJob) -> float:
            if job.key in planned_to:
                return estimates.expected(job, estimates.seconds(job, job.total - planned_to[job.key]))
            return dispatcher.seconds_left(job, now)

        free = [job for job in dispatcher.jobs.values() if not availability.is_drained(job)]
        to_run = [job for job in _unstranded(free, dispatcher) if planned_to.get(job.key) != job.total]
        bundles = _named(bundled(to_run))
        name_of = {job.key: name for name, jobs in bundles.items() for job in jobs}
        remainders = []
        for name, jobs in bundles.items():
            first, duration = jobs[0], _rounded((sum(map(seconds, jobs)) + estimates.in_reserve(jobs[0])) / scale)
            awaited = dispatcher.awaited_by(first) if first.after else set()
            release = min(max(job.release_at, job.retry_at, now) for job in jobs) - now
            release = max([_rounded(release / scale) if release else 0, *(ends_in.get(key, 0) for key in awaited)])
            weight = aged(first.weight, now - max(first.added_at, first.release_at), settings.patience)
            splittable = (first.pause != Pause.NEVER or len(jobs) > 1) and duration >= _least_split(first)
            after = tuple(sorted({name_of[key] for key in awaited if key in name_of}))
            remainders.append(Remainder(name, first.a, first.b, duration, weight, release, splittable, after, jobs))

        span = 2 * sum(part.duration for part in remainders) + max((part.release for part in remainders), default=0)
        unavailable = {}
        for name, calendar in availability.calendars.items():
            ahead = takewhile(lambda window: window.start < now + span * scale, islice(calendar(now), _WINDOWS_AHEAD))
            unavailable[name] = [Window((start - now) / scale, (end - now) / scale) for start, end in ahead]
        return cls(now, scale, remainders, unavailable, held)

    def placements(self, plan: Plan) -> list[Placement]:
        """In order of finish."""
        slot = plan.slot_seconds * self.scale
        pairs = sorted(zip(self.remainders, plan.jobs, strict=True), key=lambda pair: pair[1].finish)
        return [
            Placement(part.jobs, self.now + planned.slices[0].start * slot, part.duration, part.weight)
            for part, planned in pairs
        ]


def aged(weight: float, waited: float, patience: float) -> float:
    """The weight after waiting. It doubles again and again, so that even a very long job soon outranks new ones."""
    steps = min(int(waited * _STEPS_A_DOUBLING / patience), _MOST_DOUBLINGS * _STEPS_A_DOUBLING)
    return weight if steps <= 0 else float(f"{weight * 2 ** (steps / _STEPS_A_DOUBLING):.4g}")


def _rounded(seconds: float) -> float:
    """Three slots of 0.1 s must not come to more than 0.3 s."""
    return max(round(seconds, 9), 1e-9)


def _least_split(job: LiveJob) -> float:
    return 2 * LEAST_STRETCH[Pause.CHECKPOINT] if job.unit == "bytes" else 0


def _unstranded(jobs: list[LiveJob], dispatcher: Dispatcher) -> list[LiveJob]:
    """Without those that await a job which is not among them, however indirectly."""
    followers: dict[tuple[str, ...], list[LiveJob]] = {}
    for job in jobs:
        if job.after:
            followers.setdefault(job.after, []).append(job)
    if not followers:
        return jobs
    present, waiting = {job.key for job in jobs}, dict[int, list[tuple[str, ...]]]()
    for after, alike in followers.items():
        for key in dispatcher.awaited_by(alike[0]):
            waiting.setdefault(key, []).append(after)
    absent = list(waiting.keys() - present)
    while absent:
        for after in waiting.pop(absent.pop(), ()):
            keys = [job.key for job in followers.pop(after, ())]
            present.difference_update(keys)
            absent += keys
    return [job for job in jobs if job.key in present]


def _named(bundles: Iterable[list[LiveJob]]) -> dict[str, list[LiveJob]]:
    """By their ids in a plan. A bundle takes its first job's id if its own is taken."""
    listed = list(bundles)
    taken = {jobs[0].id for jobs in listed if jobs[0].bundle is None}
    named: dict[str, list[LiveJob]] = {}
    for jobs in listed:
        bundle = jobs[0].bundle
        named[jobs[0].id if bundle is None or bundle in taken or bundle in named else bundle] = jobs
    return named
