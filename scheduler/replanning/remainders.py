"""What is left to plan at one moment, and the order that a plan of it gives."""

import math
from collections.abc import Sequence
from itertools import islice, takewhile
from typing import NamedTuple, Self

from scheduler.domain.backlog import LiveJob
from scheduler.domain.plans import Plan
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Pause
from scheduler.domain.windows import Window
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.policy import LEAST_STRETCH
from scheduler.executor.core.ranks import Placement

_WINDOWS_AHEAD = 200
_LEAST_REVIEW = 1  # Seconds.
_STEPS_A_DOUBLING, _MOST_DOUBLINGS = 8, 30


class Remainder(NamedTuple):
    """What is left of a job. Times count from the snapshot."""

    id: str
    a: str
    b: str
    duration: float
    weight: float
    release: float
    splittable: bool
    after: tuple[str, ...]
    job: LiveJob
    job_group: str | None = None
    deadline: float | None = None


class Snapshot(NamedTuple):
    """The unfinished work at one moment, which another thread can plan. Its seconds are those of users' estimates."""

    now: float
    scale: float  # Real seconds in one of those.
    remainders: list[Remainder]
    unavailable: dict[str, list[Window]]
    held: list[tuple[str, str, float]]  # The running slices that keep their ports, and for how long.

    @classmethod
    def of(cls, dispatcher: Dispatcher, settings: Settings, now: float) -> Self:
        """A running slice is not planned again, unless it can pause. What waits for a user to act is left out.

        So is a copy with no files to handle, unless a job waits for it.
        """
        estimates, availability = dispatcher.estimates, dispatcher.availability
        scale = estimates.scale
        held, ends_in, planned_to = [], dict[int, float](), dict[int, int]()
        for state in dispatcher.slices.values():
            if not state.pausable:
                left = _rounded(estimates.rest(state, now) / scale)
                held.append((state.job.a, state.job.b, left))
                ends_in[state.job.key], planned_to[state.job.key] = left, state.slice.end

        def seconds(job: LiveJob) -> float:
            if job.key in planned_to:
                return estimates.expected(job, estimates.seconds(job, job.total - planned_to[job.key]))
            return dispatcher.seconds_left(job, now)

        free = [job for job in dispatcher.jobs.values() if not availability.is_drained(job)]
        to_run = {
            job.key: job
            for job in _unstranded(free, dispatcher)
            if planned_to.get(job.key) != job.total
            and (job.unit == "slots" or job.total or job.files or dispatcher.is_awaited(job))
        }
        remainders = []
        for job in to_run.values():
            duration = _rounded(seconds(job) / scale)
            awaited = dispatcher.awaited_by(job) if job.after else set()
            release = max(job.release_at, job.retry_at, now) - now
            release = max([_rounded(release / scale) if release else 0, *(ends_in.get(key, 0) for key in awaited)])
            weight = aged(job.weight, now - max(job.added_at, job.release_at), settings.patience)
            splittable = job.pause != Pause.NEVER and duration >= _least_split(job)
            after = tuple(sorted(to_run[key].id for key in awaited if key in to_run))
            # That other work was quick is no reason to put this off.
            deadline = None if job.deadline_at is None else round(max(job.deadline_at - now, 0) / max(scale, 1), 9)
            remainders.append(
                Remainder(
                    job.id, job.a, job.b, duration, weight, release, splittable, after, job, job.job_group, deadline
                )
            )
        span = 2 * sum(part.duration for part in remainders) + max((part.release for part in remainders), default=0)
        unavailable = {}
        for name, calendar in availability.calendars.items():
            ahead = takewhile(lambda window: window.start < now + span * scale, islice(calendar(now), _WINDOWS_AHEAD))
            unavailable[name] = [Window((start - now) / scale, (end - now) / scale) for start, end in ahead]
        return cls(now, scale, remainders, unavailable, held)

    def next_review(self) -> float:
        """When to plan again, so that a slip is seen before it has used up the margin of the nearest deadline."""
        soonest = min((part.deadline for part in self.remainders if part.deadline), default=math.inf)
        return self.now + max(soonest * max(self.scale, 1) / 8, _LEAST_REVIEW)

    def placements(self, plan: Plan) -> list[Placement]:
        """In order of rank."""
        slot, parts, planned = plan.slot_seconds * self.scale, self.remainders, plan.jobs
        return [
            Placement(parts[n].job, self.now + planned[n].slices[0].start * slot, parts[n].duration, parts[n].weight)
            for n in rank_order([part.job for part in parts], [job.finish for job in planned])
        ]


def rank_order(jobs: Sequence[LiveJob], finishes: Sequence[int]) -> list[int]:
    """The jobs' positions, in order of finish. A group's members go by its last, lest they delay an earlier one."""
    last = dict[str | None, tuple[int, int]]()
    for position, (job, finish) in enumerate(zip(jobs, finishes, strict=True)):
        if job.job_group is not None:
            last[job.job_group] = max(last.get(job.job_group, (0, 0)), (finish, position))
    if not last:
        return sorted(range(len(jobs)), key=finishes.__getitem__)
    return sorted(range(len(jobs)), key=lambda n: (last.get(jobs[n].job_group, (finishes[n], n)), finishes[n]))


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
