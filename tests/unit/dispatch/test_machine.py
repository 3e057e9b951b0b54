"""Random events, and after each the dispatcher's promises, checked against a world that keeps its own books."""

import math
from collections import Counter
from copy import copy
from dataclasses import dataclass, replace

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from scheduler import Settings
from scheduler.domain.backlog import UNDER_WAY, GroupPriority, Orphan
from scheduler.domain.records import UNFINISHED
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.instructions import JobNotice, Resume, Start, Stop, Suspend
from scheduler.executor.core.ranks import Placement
from scheduler.executor.slices import LiveSlice, Outcome, Progress
from tests.support.dispatch import closed, live

NAMES = "pqrs"
SORTS = {
    "unbroken": {},
    "range": {"pause": "range"},
    "suspend": {"pause": "suspend"},
    "file": {"pause": "checkpoint", "unit": "bytes", "total": 3 * 10**8},
    "small file": {"pause": "checkpoint", "unit": "bytes", "total": 1000},
    "mirror": {"pause": "checkpoint", "unit": "bytes", "total": 10**8, "target": "top"},
    "nested copy": {"pause": "checkpoint", "unit": "bytes", "total": 10**8, "target": "top/inner"},
}
HOSTS = st.fixed_dictionaries(
    {
        "ports": st.sampled_from([1, 1, 2]),
        "duplex": st.booleans(),
        "max_suspended": st.integers(1, 2),
        "max_rate": st.sampled_from([None, None, 5e7]),
    }
)
LINKS = st.fixed_dictionaries(
    {
        "between": st.sampled_from([("p,q", "r,s"), ("p", "q,r"), ("s", "q")]),
        "ports": st.sampled_from([1, 1, 2]),
        "duplex": st.booleans(),
        "max_rate": st.sampled_from([None, 8e7]),
    }
)
CONFIGURATIONS = st.builds(
    Settings,
    processors=st.fixed_dictionaries(dict.fromkeys(NAMES, HOSTS)),
    links=st.dictionaries(st.sampled_from(["wan", "vpn"]), LINKS),
    concurrency=st.sampled_from([1000, 1000, 2]),
    retries=st.just(1),
)
JOBS = st.tuples(
    st.sampled_from(NAMES),
    st.sampled_from(NAMES),
    st.sampled_from(sorted(SORTS)),
    st.sampled_from([1, 3, 20]),
    st.sampled_from([0, 0, 0, 2]),
    st.sampled_from([1, 1, 50]),
    st.sampled_from([None, None, None, 0, 1, 2]),
    st.sampled_from([None, None, "g", "h"]),
    st.sampled_from([None, None, None, 5, 40]),
)
PICK = st.integers(0, 1000)


@dataclass
class Process:
    slice: LiveSlice
    state: str = "running"
    stopping: bool = False
    is_a_try: bool = False  # Whether it only tries a host that is away, and so holds no link.


class World(RuleBasedStateMachine):
    @initialize(configuration=CONFIGURATIONS, windows=st.booleans(), jobs=st.lists(JOBS, min_size=3, max_size=8))
    def begin(self, configuration, windows, jobs):
        self.settings, self.calendars = configuration, {"p": closed(50, 10, 60)} if windows else {}
        self.now, self.generation, self.drained = 10.0, 0, set()
        self.jobs, self.rows, self.processes, self.orphans = {}, {}, {}, {}
        self.done, self.reached, self.settling = Counter(), Counter(), Counter()
        self._load()
        self.add(jobs)

    @rule(jobs=st.lists(JOBS, min_size=1, max_size=3))
    def add(self, jobs):
        new = []
        for a, b, sort, seconds, delay, weight, awaited, group, due in jobs:
            fields = SORTS[sort] | {"release_at": self.now + delay, "weight": weight, "job_group": group}
            fields["deadline_at"] = due and self.now + due
            if awaited is not None and awaited < len(self.jobs):
                fields["after"] = (list(self.jobs)[-1 - awaited],)
            job = live(f"j{len(self.jobs)}", (a, b), seconds, **fields)
            new.append(self.jobs.setdefault(job.id, job))
        self._teach(new)

    @rule(seconds=st.sampled_from([0.01, 0.5, 2, 15]))
    def wait(self, seconds):
        until, turns = self.now + seconds, Counter()
        while (deadline := self.dispatcher.next_deadline()) < until:
            self.now = max(self.now, deadline)  # A slice may be overdue as it resumes.
            turns[self.now] += 1
            assert turns[self.now] <= 3, "it would spin"
            self._turn()
        self.now = until

    @precondition(lambda self: self.processes)
    @rule(pick=PICK, how=st.sampled_from(["ok", "ok", "ok", "failed", "away", "progress"]))
    def answer(self, pick, how):
        token, process = list(self.processes.items())[pick % len(self.processes)]
        part = process.slice
        if how == "progress" and self.jobs[part.job.id].unit == "bytes":
            self.dispatcher.progressed(token, Progress((part.start + part.end) // 2, part.total), self.now)
        elif how in ("failed", "away"):
            self._end(token, Outcome("failed", error="no", away=process.slice.a.name if how == "away" else None))
        elif process.state != "suspended" or process.stopping:
            self._end(token, Outcome("ok"))

    @rule()
    def obey(self):
        for token, process in list(self.processes.items()):
            if process.stopping:
                self._end(token, Outcome("stopped"))
            elif process.state == "suspending":
                process.state = "suspended"
                self.dispatcher.suspended(token, self.now)

    @rule(pick=PICK)
    def cancel_or_retry(self, pick):
        job = list(self.jobs.values())[pick % len(self.jobs)]
        if job.state != "done":
            job.state = "cancelled" if job.state in UNFINISHED else "pending"
            job.failures = job.losses = job.retry_at = 0
            self._teach([job])

    @rule(pick=PICK, weight=st.sampled_from([1, 500]), due=st.sampled_from([None, 4]))
    def set_priority(self, pick, weight, due):
        job = list(self.jobs.values())[pick % len(self.jobs)]
        if job.state in UNFINISHED:
            job.weight, job.deadline_at = weight, due and self.now + due
            phases = [state.phase for state in self.dispatcher.slices.values()]
            self._teach([job])
            assert [state.phase for state in self.dispatcher.slices.values()] == phases

    @rule(drained=st.sets(st.sampled_from(NAMES), max_size=1))
    def drain(self, drained):
        self.drained = drained
        self.dispatcher.set_drained(set(drained), self.now)

    @rule(chance=st.randoms(use_true_random=False))
    def adopt(self, chance):
        jobs = [job for job in self.dispatcher.jobs.values() if chance.random() < 0.9]
        chance.shuffle(jobs)
        plan = [Placement(job, self.now + rank, job.duration, job.weight) for rank, job in enumerate(jobs)]
        self.dispatcher.adopt(plan, self.now)

    @rule(configuration=CONFIGURATIONS)
    def reconfigure(self, configuration):
        self.settings = configuration
        self.dispatcher.reconfigure(configuration, self.calendars, self.now)
        for process in self.processes.values():
            process.is_a_try = self._is_a_try(process.slice)

    @precondition(lambda self: self.processes and self.generation < 2)
    @rule()
    def die(self):
        for job in self.jobs.values():
            job.state = "pending" if job.state == "running" else job.state
        for token, process in self.processes.items():
            rows = [row for row in self.rows.values() if row.token.partition(".")[0] == token]
            if rows := [row for row in rows if row.outcome in UNDER_WAY]:
                self.orphans[rows[0].token] = Orphan(rows[0].token, process.slice.job, [], rows)
        self.processes = {}
        self._load()

    @precondition(lambda self: self.orphans)
    @rule()
    def clear(self):
        self.dispatcher.vacate(self.orphans.popitem()[0], self.now)

    @invariant()
    def holds(self):
        self._turn()
        unfinished = {name for name, job in self.jobs.items() if job.state in UNFINISHED}
        cancelling = {each.slice.job.id for each in self.processes.values() if each.stopping}
        assert {job.id for job in self.dispatcher.jobs.values()} - cancelling == unfinished - cancelling
        assert self.dispatcher.slices.keys() == self.processes.keys()
        assert self.done == Counter(name for name, job in self.jobs.items() if job.state == "done")
        running = {each.slice.job.id for each in self._seated()}
        assert {name for name, job in self.jobs.items() if job.state == "running"} - cancelling == running - cancelling
        self._check_idleness()
        self._check_rates()
        assert all(each.stopping or self._is_a_try(each.slice) for each in self._seated() if self._lacks_a_link(each))
        self._check_groups()

    def teardown(self):
        """Given time and luck, everything ends that no user must free."""
        if not hasattr(self, "dispatcher"):
            return
        self.drain(set())
        while self.orphans:
            self.clear()
        for _ in range(2000):
            self.holds()
            if not self.dispatcher.has_work():
                break
            self.obey()
            self._turn()
            if seated := self._seated():
                self.now += 0.5
                self._end(seated[0].slice.token, Outcome("ok"))
            else:
                self.now = max(self.now, min(self.dispatcher.next_deadline(), self.now + 60))
        assert not self.processes
        assert not [job.id for job in self.jobs.values() if job.state in UNFINISHED and not self._awaits(job)]
        assert not [row for row in self.rows.values() if row.outcome in UNDER_WAY]

    def _load(self):
        self.generation += 1
        availability = Availability(self.calendars, set(self.drained))
        self.dispatcher = Dispatcher(self.settings, Estimates(self.settings, {}), availability, f"d{self.generation}")
        self._teach([job for job in self.jobs.values() if job.state in UNFINISHED])
        for orphan in self.orphans.values():
            self.dispatcher.occupy(orphan)

    def _teach(self, jobs):
        undone = {name: [job.key] for name, job in self.jobs.items() if job.state != "done"}
        groups = {job.job_group: self._priority(job.job_group) for job in jobs if job.job_group}
        self.dispatcher.learn([copy(job) for job in jobs], undone, self.now, groups=groups)

    def _priority(self, group):
        members = [job for job in self.jobs.values() if job.job_group == group]
        deadlines = (job.deadline_at for job in members if job.deadline_at)
        return GroupPriority(max(job.weight for job in members), min(deadlines, default=None))

    def _end(self, token, outcome):
        process = self.processes.pop(token)
        if outcome.status == "ok":
            self.reached[process.slice.job.id], self.settling[process.slice.job.id] = process.slice.end, self.now + 0.25
        self.dispatcher.ended(token, outcome, self.now)

    def _turn(self):
        instructions = self.dispatcher.instructions(self.now)
        changes = self.dispatcher.changes
        for job in changes.jobs.values():  # The dispatcher writes neither of these two.
            self.jobs[job.id] = replace(job, weight=self.jobs[job.id].weight, deadline_at=self.jobs[job.id].deadline_at)
        self.rows |= changes.slices
        for key, row in self.rows.items():
            if row.token in changes.lost and row.outcome in UNDER_WAY:
                self.rows[key] = row._replace(outcome="lost")
        self.dispatcher.committed()
        for instruction in instructions:
            match instruction:
                case Start(started):
                    self._check_start(started)
                    self.processes[started.token] = Process(started, is_a_try=self._is_a_try(started))
                case Resume(token):
                    assert (self.processes[token].state, self.processes[token].stopping) == ("suspended", False)
                    self._check_room(self.processes[token].slice)
                    self.processes[token].state = "running"
                case Suspend(token):
                    self._check_suspension(self.processes[token])
                    self.processes[token].state = "suspending"
                case Stop(token) if token in self.processes:
                    self.processes[token].stopping = True
                case JobNotice("done", job):
                    assert self.reached[job.id] == job.total
                    self.done[job.id] += 1

    def _check_start(self, started):
        self._check_room(started)
        job = self.jobs[started.job.id]
        assert (job.state, job.a, job.b) == ("running", started.a.name, started.b.name)
        assert self._is_free(replace(job, state="pending"))
        assert self.reached[job.id] <= started.start < started.end <= started.total
        assert job.unit == "bytes" or started.start == self.reached[job.id]
        assert job.pause == "range" or started.end == started.total
        running = {each.slice.job.id for each in self.processes.values()}
        assert not [other.id for other in self._overlapping(job) if other.id in running]
        if not (self.dispatcher.away or self.calendars):
            assert not [other.id for other in self._overlapping(job) if other.key < job.key and self._is_free(other)]

    def _overlapping(self, job):
        """The two targets in use lie one within the other."""
        others = (each for each in self.jobs.values() if each.key != job.key and each.state in UNFINISHED)
        return [other for other in others if job.target and other.target and other.b == job.b]

    def _check_room(self, started):
        assert self._has_ports(started.a.name, started.b.name, self._is_a_try(started))
        assert "p" not in (started.a.name, started.b.name) or not self.calendars or self.now % 60 < 50

    def _check_suspension(self, process):
        assert process.state == "running"
        assert self.jobs[process.slice.job.id].pause == "suspend"
        others = [each.slice for each in self.processes.values() if each.state != "running" and not each.stopping]
        for end in (process.slice.a, process.slice.b):
            assert sum(end.name in (other.a.name, other.b.name) for other in others) < end.max_suspended

    def _check_rates(self):
        """No cap is exceeded, and each slice that has a limit is on one that is used up."""
        moving = [each.slice for each in self._seated() if self.jobs[each.slice.job.id].unit == "bytes"]
        used, owners = Counter(), self.settings.processors | self.settings.links
        for each in moving:
            for side in self._sides(each.a.name, each.b.name):
                if cap := owners[side[0]].max_rate:
                    used[side] += each.max_rate / cap
        for each in moving:
            fullest = max(used[side] for side in self._sides(each.a.name, each.b.name))
            assert round(fullest, 6) == (each.max_rate is not None)

    def _lacks_a_link(self, process):
        ends = process.slice.a.name, process.slice.b.name
        return self._sides(*ends, process.is_a_try) != self._sides(*ends)

    def _check_groups(self):
        for job in self.dispatcher.jobs.values():
            if job.job_group:
                assert (job.weight, job.deadline_at) == self._priority(job.job_group)

    def _check_idleness(self):
        """A job that could run stands still only for a higher one, and only until a time that is set."""
        ranks = self.dispatcher._policy.ranks
        suspended = {
            each.slice.job.id for each in self.processes.values() if each.state == "suspended" and not each.stopping
        }
        waiting = [job for job in self.jobs.values() if job.state == "pending" and job.key in ranks]
        for job in waiting:
            ends = {job.a, job.b}
            closing = "p" in ends and self.calendars and self.now % 60 + job.duration >= 50
            could = (job.id in suspended or self._is_free(job)) and self._has_ports(job.a, job.b)
            if (
                not could
                or self._overlapping(job)
                or closing
                or ends & self.dispatcher.away.keys()
                or self.now < self.settling[job.id]
            ):
                continue
            if any(each.stopping or each.state == "suspending" for each in self.processes.values()):
                continue  # Ports may be kept for the job that they make way for.
            sides = self._sides(job.a, job.b)
            rivals = [other for other in waiting if other is not job and sides & self._sides(other.a, other.b)]
            higher = [other for other in rivals if ranks[other.key].rank <= ranks[job.key].rank]
            assert higher, f"{job.id} is idle"
            first_of_its_pair = not any(ends == {other.a, other.b} for other in higher)
            patience = 0.5 if job.pause in ("suspend", "checkpoint") and first_of_its_pair else math.inf
            assert self.dispatcher.next_deadline() - self.now < patience, f"{job.id} is forgotten"

    def _is_free(self, job):
        busy = {each.slice.job.id for each in self.processes.values()}
        orphaned = any(job.key in orphan.keys for orphan in self.orphans.values())
        held = job.id in busy or orphaned or self._awaits(job) or {job.a, job.b} & self.drained
        return not held and max(job.release_at, job.retry_at) <= self.now

    def _awaits(self, job):
        return any(self.jobs[name].state != "done" for name in job.after)

    def _seated(self):
        return [process for process in self.processes.values() if process.state != "suspended"]

    def _is_a_try(self, part):
        return self.jobs[part.job.id].pause == "checkpoint" and bool(
            {part.a.name, part.b.name} & self.dispatcher.away.keys()
        )

    def _has_ports(self, a, b, is_a_try=False):
        pairs = [(each.slice.a.name, each.slice.b.name, each.is_a_try) for each in self._seated()]
        if len(pairs) >= self.settings.concurrency:
            return False
        pairs += [(orphan.job.a, orphan.job.b) for orphan in self.orphans.values()]
        taken = Counter(side for pair in pairs for side in self._sides(*pair))
        owners = self.settings.processors | self.settings.links
        return all(taken[side] < owners[side[0]].ports for side in self._sides(a, b, is_a_try))

    def _sides(self, a, b, is_a_try=False):
        """The processors and links that a job needs, each with a direction if it is duplex."""
        sides = {(name, end * self.settings.processors[name].duplex) for end, name in enumerate((a, b))}
        for name, link in () if is_a_try else self.settings.links.items():
            for direction, (here, there) in enumerate([link.between, link.between[::-1]]):
                if a in here and b in there:
                    sides.add((name, direction * link.duplex))
        return sides


TestWorld = World.TestCase
TestWorld.settings = settings(max_examples=150, stateful_step_count=40, phases=["generate"])
