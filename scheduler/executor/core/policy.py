"""Who goes next. docs/internals/dispatch.md gives the rules and their reasons.

Jobs are considered in order of rank. One whose ports are free asks how soon a higher one will want them: if it can
pause it goes anyway, if it takes a range it takes one that fits, and if it is unbroken it may have to wait.
"""

import heapq
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import count, islice
from typing import NamedTuple

from scheduler.domain.backlog import LiveJob
from scheduler.domain.shapes import Pause
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.ports import Occupant, Side, SliceState
from scheduler.executor.core.queues import Queued, Queues
from scheduler.executor.core.ranks import Ranks
from scheduler.executor.core.timers import Timers

# The least seconds of running that are worth a start and a pause. No slice is planned any shorter.
LEAST_STRETCH: dict[str, float] = {Pause.SUSPEND: 0.04, Pause.RANGE: 0.1, Pause.CHECKPOINT: 0.4}

# Seconds that jobs wait for a plan before they start without one: at the start, and when they arrive later.
FIRST_WAIT, LATER_WAIT = 0.15, 0.5

_MOST_RANGES = 10  # Of one job.
# Shares of a job's length for which it waits: for a far shorter rival, and for one that a sure plan puts first.
_PATIENCE, _MOST_PATIENCE = 0.4, 0.5
_AMPLE = 4  # A deadline is in no danger if it is this many times as far away as the delay and its job's length.
_RIVALS = 6  # Higher jobs that are looked at on each side.
_SOONEST_LOOK = 0.02  # Seconds until a decision to wait is looked at again, at least.
_TOO_BRIEF_TO_HOLD = 0.2  # Seconds. Such a job costs about as much to start as to run.


class Choice(NamedTuple):
    """The job that goes next: at once, or when the victims have paused."""

    entry: Queued
    victims: list[SliceState]
    room: float = math.inf  # Seconds until a higher job will want one of its ports.


def least_stretch(job: LiveJob, estimates: Estimates) -> float:
    if job.pause != Pause.RANGE:
        return LEAST_STRETCH[job.pause]
    share = estimates.seconds(job, math.ceil(job.total / _MOST_RANGES))
    return max(LEAST_STRETCH[job.pause], estimates.expected(job, share))


class Policy:
    """Chooses the next jobs. It looks only at the sides that it is told have changed."""

    def __init__(self, estimates: Estimates, availability: Availability) -> None:
        self.queues, self.ranks = Queues(), Ranks()
        self.suspended = Counter[str]()  # On each processor.
        self._estimates, self._availability = estimates, availability
        self._touched: set[Side] = set()
        self._timers = Timers[Side]()
        self._watchers: dict[Side, set[Side]] = defaultdict(set)  # The sides that stand idle because of each.
        self._held: dict[int, float] = {}  # When each job that was made to wait may expect its turn.

    def touch(self, sides: Iterable[Side]) -> None:
        """Notes that what can start on these may have changed."""
        for side in sides:
            self._touched.add(side)
            self._touched.update(self._watchers.pop(side, ()))

    def start_afresh(self) -> None:
        """Empties the queues, and forgets what was decided about them."""
        self.queues, self._held, self._timers = Queues(), {}, Timers()

    def next_deadline(self) -> float:
        return self._timers.earliest()

    def choices(self, now: float, has_room: Callable[[], bool], left: Callable[[LiveJob], float]) -> Iterator[Choice]:
        """The caller acts on each before it takes the next. `left` gives a job's expected seconds."""
        self._touched.update(self._timers.expired(now))
        serials = count()
        while self._touched and has_room():
            touched, self._touched = self._touched, set()
            found = [(entry, next(serials), side) for side in touched if (entry := self._next(side, None, now))]
            heapq.heapify(found)
            decided = set[int]()
            while found:
                entry, _, side = heapq.heappop(found)
                if not has_room():
                    self._touched.add(side)
                    continue
                if entry.key not in decided:
                    decided.add(entry.key)
                    if self.queues.head(entry.sides) is entry.job and (choice := self._decide(entry, now, left)):
                        self._held.pop(entry.key, None)
                        yield choice
                if following := self._next(side, entry, now):
                    heapq.heappush(found, (following, next(serials), side))

    def forget(self, job: LiveJob) -> None:
        self._held.pop(job.key, None)
        self.ranks.pop(job.key, None)

    def can_pause(self, state: SliceState) -> bool:
        if state.phase != "running" or not state.pausable:
            return False
        ends = (state.slice.a, state.slice.b)
        return state.job.pause != Pause.SUSPEND or all(self.suspended[end.name] < end.max_suspended for end in ends)

    def _next(self, side: Side, after: Queued | None, now: float) -> Queued | None:
        """The side's next job that has, or may take, a port on each of its sides."""
        if side.free <= 0 and not side.pausable:
            return None
        lowest, heads = self._open_below(side), self.queues.heads[side]
        for entry in islice(heads, bisect_right(heads, after) if after else 0, None):
            if entry.rank >= lowest:
                break
            for each in entry.sides:
                if each.free <= 0 and (not each.pausable or entry.rank >= self._open_below(each)):
                    break
            else:
                return entry
        return None

    def _open_below(self, side: Side) -> float:
        """Any rank below this can have one of its ports."""
        if side.free > 0:
            return math.inf
        return max(map(self._yields_to, side.holders)) if side.pausable else -math.inf

    def _yields_to(self, holder: Occupant) -> float:
        """It would pause for any rank below this."""
        if isinstance(holder, SliceState) and self.can_pause(holder):
            return self.ranks[holder.job.key].rank
        return -math.inf

    def _decide(self, entry: Queued, now: float, left: Callable[[LiveJob], float]) -> Choice | None:
        job, resting = entry.job, self._availability.resting
        if job.a in resting or job.b in resting or (victims := self._victims(entry, now)) is None:
            return None
        seconds = left(job)
        if seconds < _TOO_BRIEF_TO_HOLD:
            return Choice(entry, victims)
        # What it cannot give back: all its length, its shortest range, or the cost of a pause.
        committed = seconds if job.pause == Pause.NEVER else min(least_stretch(job, self._estimates), seconds)
        room = math.inf
        for wait, rival in self._rivals(entry, now):
            if wait < committed * (1 if self._endangers(rival, committed, now) else self._regard(entry, rival)):
                self._hold(entry, rival, now + wait, left)
                return None
            room = min(room, wait)
        return Choice(entry, victims, room)

    def _victims(self, entry: Queued, now: float) -> list[SliceState] | None:
        """The lowest slices that must pause to give it its ports, or None if it cannot have them."""
        victims: list[SliceState] = []
        for side in entry.sides:
            if side.free + sum(side in victim.sides for victim in victims) > 0:
                continue
            lower = (each for each in side.holders if isinstance(each, SliceState) and each not in victims)
            worth = [each for each in lower if entry.rank < self._yields_to(each) and self._worth_pausing(each, now)]
            if not worth or side.free < 0:
                return None
            victims.append(max(worth, key=self._yields_to))
        return victims if not victims or self._fit_suspended(victims) else None

    def _fit_suspended(self, victims: list[SliceState]) -> bool:
        slices = [each.slice for each in victims if each.job.pause == Pause.SUSPEND]
        ends = [end for each in slices for end in {each.a.name: each.a, each.b.name: each.b}.values()]
        more = Counter(end.name for end in ends)
        return all(self.suspended[end.name] + more[end.name] <= end.max_suspended for end in ends)

    def _worth_pausing(self, state: SliceState, now: float) -> bool:
        """Not if it is about to end, or has only just begun. A copy that has would spend the wait on its start."""
        least, remaining = LEAST_STRETCH[state.job.pause], self._ends_in(state, now)
        young = 0 if state.job.unit == "bytes" else state.began + least - now
        if (wait := max(young, remaining if remaining < least else 0)) > 0:
            for side in state.sides:
                self._timers.set(side, now + max(wait, _SOONEST_LOOK))
        return wait <= 0

    def _rivals(self, entry: Queued, now: float) -> Iterator[tuple[float, Queued]]:
        """Higher jobs that it would be in the way of, each with the seconds until it could start."""
        for side in entry.sides:
            waiting = ((now, rival) for rival in islice(self.queues.heads[side], _RIVALS) if rival < entry)
            upcoming = (each for each in islice(self.queues.upcoming[side], _RIVALS) if each[1] < entry)
            rivals = sorted((self._wait(rival, side, time, now), rival) for time, rival in (*waiting, *upcoming))
            for ahead, (wait, rival) in enumerate(rivals):
                others = sum(self._ends_in(holder, now) <= wait for holder in side.holders) if side.free > 0 else 0
                if wait < math.inf and ahead >= side.free - 1 + others:
                    yield wait, rival

    def _wait(self, rival: Queued, shared: Side, time: float, now: float) -> float:
        resting, planned = self._availability.resting, self.ranks[rival.key].start
        if rival.job.a in resting or rival.job.b in resting:
            return math.inf
        wait = max(time, self._held.get(rival.key, now)) - now
        for side in rival.sides:
            if side is not shared and rival.rank >= self._open_below(side):
                wait = max(wait, min((self._ends_in(holder, now) for holder in side.holders), default=math.inf))
        return max(wait, 0 if planned is None else planned - now)

    def _ends_in(self, holder: Occupant, now: float) -> float:
        return self._estimates.rest(holder, now) if isinstance(holder, SliceState) else math.inf

    def _endangers(self, rival: Queued, delay: float, now: float) -> bool:
        """Whether so long a delay might make it miss a deadline that it can meet."""
        if rival.job.deadline_at is None:
            return False
        seconds = self._estimates.left(rival.job)
        return seconds <= rival.job.deadline_at - now < _AMPLE * (delay + seconds)

    def _regard(self, entry: Queued, rival: Queued) -> float:
        """The share of its own length for which a job waits: more for a shorter or heavier rival, or a sure plan."""
        own, other = self.ranks[entry.key], self.ranks[rival.key]
        share = _PATIENCE * (1 - other.seconds / own.seconds)
        if entry.job.pause != Pause.NEVER:
            share = _MOST_PATIENCE
        elif own.start is not None and other.start is not None:
            share = max(share, _MOST_PATIENCE * self._estimates.trust)
        return 1 - (1 - max(share, 0)) * min(own.weight / other.weight, 1)

    def _hold(self, entry: Queued, rival: Queued, until: float, left: Callable[[LiveJob], float]) -> None:
        self._held[entry.key] = until + left(rival.job)
        self._timers.set(entry.sides[0], until + _SOONEST_LOOK)
        for side in rival.sides:
            self._watchers[side].add(entry.sides[0])
