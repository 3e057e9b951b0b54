"""The real dispatcher and planner on a simulated clock, and the plain queues that they are set against."""

import heapq
import json
import math
from collections import defaultdict, deque
from itertools import groupby
from typing import NamedTuple

from scheduler import Settings
from scheduler.domain.backlog import LiveJob
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.instructions import Resume, Start, Suspend
from scheduler.executor.core.policy import FIRST_WAIT, LATER_WAIT
from scheduler.executor.slices import Outcome
from scheduler.replanning.planner import REST, effort_for, plan_snapshot
from scheduler.replanning.remainders import Snapshot

OVERHEAD = 0.01  # Seconds.


class Trial(NamedTuple):
    """A job, with the time that it is said to take and the time that it does."""

    a: str
    b: str
    estimate: float
    seconds: float
    arrival: float = 0


def queue(trials, priority):
    """Each job's time from arrival to finish, if it starts, in order of priority, whenever both its ends are free."""
    events = sorted((trial.arrival, index, True) for index, trial in enumerate(trials))
    waiting, busy, times = defaultdict(set), set(), []
    while events:
        now, touched = events[0][0], set()
        while events and events[0][0] == now:
            _, index, arrives = heapq.heappop(events)
            for end in trials[index][:2]:
                touched.add(end)
                waiting[end].add(index) if arrives else busy.remove(end)
        for index in sorted(
            {i for end in touched - busy for i in waiting[end]}, key=lambda i: (priority(trials[i]), i)
        ):
            trial = trials[index]
            if busy.isdisjoint(trial[:2]):
                busy.update(trial[:2])
                waiting[trial.a].remove(index)
                waiting[trial.b].remove(index)
                heapq.heappush(events, (now + trial.seconds, index, False))
                times.append(now + trial.seconds - trial.arrival)
    return times


def shortest_first(trials):
    return queue(trials, lambda trial: trial.estimate)


class Simulation:
    """A plan takes `thinking` seconds, and starting or pausing a slice takes `overhead`."""

    def __init__(self, trials, pause, *, thinking=1, overhead=OVERHEAD, slot=1):
        self.times, self.plans, self.stretches = [], 0, 0
        self._trials, self._thinking, self._overhead = trials, thinking, overhead
        self._settings = Settings(patience="1000d")
        self._dispatcher = Dispatcher(self._settings, Estimates(self._settings, {}), Availability(), "")
        jobs = sorted((self._job(key, pause, slot) for key in range(len(trials))), key=lambda job: job.added_at)
        self._arrivals = deque((time, list(batch)) for time, batch in groupby(jobs, lambda job: job.added_at))
        self._ends, self._left, self._suspending = {}, {}, {}
        self._plan, self._placements, self._planned_at = None, None, -math.inf

    def run(self):
        now = self._arrivals[0][0]
        while len(self.times) < len(self._trials):
            self._bring_events(now)
            for instruction in self._dispatcher.instructions(now):
                self._carry_out(instruction, now)
            self._dispatcher.committed()
            self._begin_plan(now)
            times = [*self._ends.values(), *self._suspending.values(), self._dispatcher.next_deadline()]
            times += [self._arrivals[0][0]] if self._arrivals else []
            now = min(times + ([self._planned_at] if self._placements else []))
            assert now < math.inf or len(self.times) == len(self._trials), "nothing runs, yet jobs are left"
        return self

    def _job(self, key, pause, slot):
        a, b, estimate, _, arrival = self._trials[key]
        spec = json.dumps({"id": str(key), "a": a, "b": b, "duration": estimate})
        total = math.ceil(estimate / slot)
        return LiveJob(key, str(key), a, b, "none", spec, estimate, total, pause=pause, added_at=arrival)

    def _bring_events(self, now):
        dispatcher = self._dispatcher
        if self._arrivals and self._arrivals[0][0] <= now:
            dispatcher.learn(self._arrivals.popleft()[1], {}, now, LATER_WAIT if self.plans else FIRST_WAIT)
        for token in [token for token, time in self._ends.items() if time <= now]:
            part = dispatcher.slices[token].slice
            if part.end == part.total:
                self.times.append(now - self._trials[int(part.job.id)].arrival)
            del self._ends[token]
            self._suspending.pop(token, None)
            dispatcher.ended(token, Outcome("ok"), now)
        for token in [token for token, time in self._suspending.items() if time <= now]:
            del self._suspending[token]
            self._left[token] = self._ends.pop(token) - now + self._overhead
            dispatcher.suspended(token, now)
        if self._placements and self._planned_at <= now:
            dispatcher.adopt(self._placements, now)
            self._placements = None

    def _carry_out(self, instruction, now):
        self.stretches += isinstance(instruction, Start | Resume)
        match instruction:
            case Start(live):
                seconds = self._trials[int(live.job.id)].seconds * (live.end - live.start) / live.total
                self._ends[live.token] = now + self._overhead + seconds
            case Suspend(token):
                self._suspending[token] = now + self._overhead
            case Resume(token):
                self._ends[token] = now + self._left.pop(token)

    def _begin_plan(self, now):
        cause = self._dispatcher.plan_wanted if self.plans else "start"
        if cause and now >= self._planned_at + REST.get(cause, 0) * self._thinking:
            self._dispatcher.plan_begun()
            if (snapshot := Snapshot.of(self._dispatcher, self._settings, now)).remainders:
                effort = effort_for(snapshot, self._settings, cause)
                self._plan = plan_snapshot(snapshot, self._settings, self._plan, effort=effort)
                self._placements, self._planned_at = snapshot.placements(self._plan), now + self._thinking
                self.plans += 1
