"""What is left to plan at one moment, and the steps that a plan of it asks for."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, islice, takewhile
from typing import NamedTuple, Self

from scheduler.domain.plans import Plan, PlannedJob
from scheduler.domain.windows import Window
from scheduler.executor.dispatcher import Dispatcher
from scheduler.executor.lanes import Step
from scheduler.store.backlog import LiveJob

# A plan with transfers shorter than a slot uses this one, or each tiny file would count as a whole slot.
_FINE_SLOT = 0.001
_SHORTEST_TRANSFER_SLICE = 0.2  # Seconds. A shorter one costs more to start than it gains, so it joins the next.
_SHORTEST_SPLIT_TRANSFER = 1  # Seconds. Joining slices spoils the plan, so short transfers are planned whole.
_WINDOWS_AHEAD = 200
_STEPS_A_DOUBLING, _MOST_DOUBLINGS = 8, 30


class Remainder(NamedTuple):
    """The part of a job from `done` on. Times count from the snapshot."""

    id: str
    a: str
    b: str
    duration: float
    weight: float
    release: float
    splittable: bool
    job: LiveJob
    done: int
    total: int


class Snapshot(NamedTuple):
    """Taken in the loop's thread, and safe to plan from in another."""

    now: float
    slot: float
    remainders: list[Remainder]
    unavailable: dict[str, list[Window]]

    @classmethod
    def of(cls, dispatcher: Dispatcher, now: float) -> Self:
        """A running slice keeps its processors and is not planned again, unless it is a transfer that can pause."""
        estimates, availability, settings = dispatcher.estimates, dispatcher.availability, dispatcher.settings
        unavailable: dict[str, list[Window]] = defaultdict(list)
        under_way: dict[LiveJob, int] = {}
        for attempt in dispatcher.attempts.values():
            if not attempt.pausable:
                parts = list(zip(attempt.jobs, attempt.task.parts, strict=True))
                under_way.update((job, piece.end) for job, piece in parts)
                left = (
                    attempt.began - now + sum(estimates.seconds(job, piece.end - piece.start) for job, piece in parts)
                )
                # An overdue slice is expected to overrun by as much again.
                for end in (attempt.task.a, attempt.task.b):
                    unavailable[end.name].append(Window(0, max(abs(left), _FINE_SLOT)))

        remainders, slot = [], settings.slot
        for job in dispatcher.jobs.values():
            done = under_way.get(job, job.progress)
            if availability.is_drained(job) or (job in under_way and done == job.total):
                continue
            # Rounded, as three slots of 0.1 s must not come to more than 0.3 s.
            seconds = max(round(estimates.seconds(job, job.total - done), 9), 1e-9)
            if job.kind == "transfer" and seconds < settings.slot:
                slot = min(slot, _FINE_SLOT)
            weight = aged(job.weight, now - max(job.added_at, job.release_at), settings.patience)
            release = max(job.release_at - now, job.retry_at - now, 0)
            splittable = job.splittable and (job.kind != "transfer" or seconds >= _SHORTEST_SPLIT_TRANSFER)
            remainders.append(
                Remainder(job.id, job.a, job.b, seconds, weight, release, splittable, job, done, job.total)
            )

        horizon = now + 2 * sum(part.duration for part in remainders) + max((p.release for p in remainders), default=0)
        for name, calendar in availability.calendars.items():
            ahead = takewhile(lambda window: window.start < horizon, islice(calendar(now), _WINDOWS_AHEAD))
            unavailable[name] += (Window(start - now, end - now) for start, end in ahead)
        return cls(now, slot, remainders, dict(unavailable))

    def provisional_steps(self) -> list[Step]:
        """Transfers that can pause, shortest first. They need not wait for the first plan, as they give way to it."""
        pausable = [part for part in self.remainders if part.job.pausable]
        pausable.sort(key=lambda part: part.duration / part.weight)
        # A long one keeps its turn, or it would take a busy processor from many short ones.
        return [Step(part.job, loose=part.duration < _SHORTEST_SPLIT_TRANSFER) for part in pausable]

    def steps(self, plan: Plan) -> list[Step]:
        """The plan's slices in order of start."""
        slices = [piece for pair in zip(self.remainders, plan.jobs, strict=True) for piece in self._slices(*pair)]
        slices.sort(key=lambda piece: piece[0])
        free_from: dict[str, int] = defaultdict(int)
        for start, end, step in slices:
            a, b = step.job.a, step.job.b
            step.idle = (start - min(free_from[a], free_from[b])) * self.slot
            free_from[a] = free_from[b] = end
        return [step for _, _, step in slices]

    def _slices(self, part: Remainder, planned: PlannedJob) -> Iterator[tuple[int, int, Step]]:
        """Shares the job's own units, bytes or slots, among its slices in proportion."""
        job, reached = part.job, part.done
        *earlier, last = planned.slices
        if earlier:
            *covered, slots = accumulate(end - start for start, end in planned.slices)
            left = part.total - part.done
            least = math.ceil(left * _SHORTEST_TRANSFER_SLICE / part.duration) if job.kind == "transfer" else 1
            for (start, end), so_far in zip(earlier, covered, strict=True):
                until = part.done + left * so_far // slots
                if until - reached >= max(least, 1):
                    reached = until
                    yield start, end, Step(job, until)
        yield last.start, last.end, Step(job, loose=job.kind == "probe")


def aged(weight: float, waited: float, patience: float) -> float:
    """The weight after waiting. It doubles again and again, so that even a very long job soon outranks new ones."""
    steps = min(int(waited * _STEPS_A_DOUBLING / patience), _MOST_DOUBLINGS * _STEPS_A_DOUBLING)
    return weight if steps <= 0 else float(f"{weight * 2 ** (steps / _STEPS_A_DOUBLING):.4g}")
