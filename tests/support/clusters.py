"""Simulated clusters with planted faults, and whole campaigns on them."""

import heapq
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime

from scheduler import Checkup
from scheduler.store.campaigns import Campaign
from scheduler.work.diagnostics.history import History
from scheduler.work.diagnostics.results import PairTest
from scheduler.work.diagnostics.steps import first_step, next_step
from scheduler.work.diagnostics.timeouts import Timeouts

RATE = 1.25e9
CAMPAIGN = Campaign("diag-1", "finished", "simulated", None, 0, *[datetime(2030, 1, 1, tzinfo=UTC)] * 2, "")


@dataclass
class Cluster:
    """Racks under one switch. A test gives the rate of its slower end, times a log-normal noise.

    In `fails` and `speeds`, a key is a host, a rail, or an adapter as (host, rail).
    """

    size: int
    seed: object
    chance: float = 0.02
    noise: float = 0.05
    rack: int = 16
    fails: dict = field(default_factory=dict)  # How often a test fails with it as `a`, and as `b`.
    speeds: dict = field(default_factory=dict)
    faulty_links: set = field(default_factory=set)  # Each in one direction.
    cut: set = field(default_factory=set)  # The hosts behind a dead uplink.
    throttled: list = field(default_factory=list)  # Sets of hosts, each behind an uplink that gives 60%.
    hung: set = field(default_factory=set)

    def __post_init__(self):
        self.random = random.Random(f"{self.size} {self.seed}")
        self.hosts = [f"n{number:03}" for number in range(self.size)]
        starts = range(0, self.size, self.rack)
        self.racks = {f"s{start // self.rack}": self.hosts[start : start + self.rack] for start in starts}

    def __call__(self, a, b, rail=""):
        if a in self.hung or b in self.hung:
            return PairTest(a, b, "failed", note="timed out after 60 s", rail=rail)
        passes, speed = 1 - self.chance, 0.6 if any((a in hosts) != (b in hosts) for hosts in self.throttled) else 1
        for end, host in enumerate((a, b)):
            for key in (host, rail, (host, rail)):
                passes *= 1 - self.fails.get(key, (0, 0))[end]
                speed = min(speed, self.speeds.get(key, 1))
        if (a in self.cut) != (b in self.cut) or (a, b) in self.faulty_links or self.random.random() >= passes:
            return PairTest(a, b, "failed", rail=rail)
        return PairTest(a, b, "passed", RATE * speed * self.random.lognormvariate(0, self.noise), "B/s", rail=rail)


def conduct(checkup, test, history=None, drained=(), tests=(), step=None, each_wave=lambda tests: None):
    """A campaign as `campaigns.advance` leads it, less the database. Returns its last step, which has the diagnosis."""
    step, tests = step or first_step(checkup, history or History()), list(tests)
    while not step.diagnosis:
        each_wave(wave := [test(*filter(None, each)) for each in step.tests])
        tests += wave
        step = next_step(CAMPAIGN, checkup, step.courses, tests, drained)
    return step


class Nights:
    """Campaigns with the same test, which share a history."""

    def __init__(self):
        self.history, self.alert = History(), None

    def __call__(self, cluster, hosts=None, **options):
        step = conduct(Checkup.of(hosts or cluster.hosts, **options), cluster, self.history)
        self.history, self.alert = step.conclude(self.history)
        return step.diagnosis


class Clock:
    """Times a campaign's waves. A test starts once both its hosts are free, and a hung one lasts until its time-out."""

    def __init__(self, seconds, timeout):
        self.now, self._seconds, self._timeout, self._timeouts = 0.0, seconds, timeout, Timeouts()

    def __call__(self, wave):
        waiting, running, busy = list(wave), [], set()
        while waiting or running:
            blocked = []
            for test in waiting:
                if not busy.isdisjoint(test[:2]):
                    blocked.append(test)
                    continue
                busy.update(test[:2])
                limit = self._timeouts.limit(test.a, test.b, test.rail, self._timeout)
                heapq.heappush(running, (self.now + (limit if test.timed_out else self._seconds), test[:2], test))
            waiting, self.now = blocked, running[0][0]
            while running and running[0][0] == self.now:
                test = heapq.heappop(running)[2]
                busy.difference_update(test[:2])
                if test.timed_out:
                    self._timeouts.timed_out(test.a, test.b, test.rail)
                elif test.passed:
                    self._timeouts.passed(test.a, test.b, test.rail, self._seconds)
