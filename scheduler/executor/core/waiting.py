"""Where each unfinished job waits: in the queues, for a time, for other jobs, or for slices that make way."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from scheduler.domain.backlog import LiveJob
from scheduler.domain.shapes import Pause
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.dependencies import Dependencies
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.policy import Policy
from scheduler.executor.core.ports import Sides, SliceState
from scheduler.executor.core.timers import Timers


class _Claim(NamedTuple):
    """The ports that are kept for a job while other slices pause for it."""

    job: LiveJob
    sides: Sides
    victims: list[SliceState]


class Waiting:
    """The jobs that are not running, each in the place where it waits."""

    def __init__(self, policy: Policy, estimates: Estimates, availability: Availability) -> None:
        self.dependencies = Dependencies()
        self._policy, self._estimates, self._availability = policy, estimates, availability
        self._claims: dict[int, _Claim] = {}  # By the key of a job for which others are pausing.
        self._behind: dict[int, LiveJob] = {}  # Those that wait for their turn at a target.
        self._next: dict[int, set[int]] = defaultdict(set)  # Their keys, by that of the job ahead.
        self._timers = Timers[int]()

    def is_held(self, job: LiveJob) -> bool:
        """Whether something other than time must pass before it may begin."""
        return self._availability.is_drained(job) or self.dependencies.holds_back(job)

    def is_due(self, job: LiveJob, now: float) -> bool:
        """Whether it lacks only ports, its turn or the end of a back-off."""
        open_ = not self._availability.is_away(job) and self._availability.first_gap(job, now, 0) == now
        return open_ and job.release_at <= now and not self.is_held(job)

    def first_start(self, job: LiveJob, after: float) -> float | None:
        """None if the maintenance windows leave no room for the least of it that can be run."""
        after = max(after, job.release_at, job.retry_at)
        if not self._availability.calendars:
            return after
        least = {Pause.NEVER: job.total - job.progress, Pause.RANGE: 1}.get(Pause(job.pause))
        seconds = 0 if least is None else self._estimates.seconds(job, least)
        return self._availability.first_gap(job, after, seconds)

    def add(self, job: LiveJob, sides: Sides, start: float, now: float) -> None:
        self._policy.queues.add(job, self._policy.ranks[job.key].rank, sides, start if start > now else None)
        if start > now:
            self._timers.set(job.key, start)
        else:
            self._policy.touch(sides)

    def claim(self, job: LiveJob, sides: Sides, victims: list[SliceState]) -> None:
        """Keeps a port on each side for it, or a lower job would take one while the victims pause."""
        self._claims[job.key] = _Claim(job, sides, victims)
        for side in sides:
            side.free -= 1

    def put_behind(self, job: LiveJob, ahead: LiveJob) -> None:
        """Takes it out of the queues until something happens to the job ahead."""
        self._policy.touch(self._policy.queues.remove(job))
        self._behind[job.key] = job
        self._next[ahead.key].add(job.key)

    def review_turns(self) -> None:
        """For when the jobs ahead may no longer be due."""
        for key in self._behind:
            self._timers.set(key, 0)

    def withdraw(self, job: LiveJob) -> None:
        if job.target is not None:
            self._behind.pop(job.key, None)
            for key in self._behind.keys() & self._next.pop(job.key, ()):
                self._timers.set(key, 0)
        if claim := self._claims.pop(job.key, None):
            for side in claim.sides:
                side.free += 1
        self._policy.touch(claim.sides if claim else self._policy.queues.remove(job))

    def due(self, now: float) -> Iterator[int]:
        """The keys of the jobs whose time has come, or whose victims have all made way."""
        yield from self._timers.expired(now)
        for key, claim in list(self._claims.items()):
            # One may have gone on already, on a port that came free meanwhile.
            if not any(victim.seated and victim.phase != "running" for victim in claim.victims):
                yield key

    def next_deadline(self) -> float:
        return self._timers.earliest()

    def __iter__(self) -> Iterator[LiveJob]:
        """Those that need only ports, time or their turn."""
        yield from self._behind.values()
        yield from (claim.job for claim in self._claims.values())
        yield from self._policy.queues
