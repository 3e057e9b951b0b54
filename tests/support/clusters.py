"""Simulated clusters with planted faults, and whole campaigns on them."""

import random
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from scheduler.store.campaigns import Campaign
from scheduler.work.diagnostics.course import Course
from scheduler.work.diagnostics.diagnosis import Diagnosis
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.results import PairTest
from scheduler.work.diagnostics.steps import next_step

RATE = 1.25e9
RACK = 16
CAMPAIGN = Campaign("diag-1", "finished", "simulated", None, 0, *[datetime(2030, 1, 1, tzinfo=UTC)] * 2, "")


@dataclass
class Cluster:
    """Racks of 16 under one switch. A test gives the rate of its slower end, times a log-normal noise."""

    size: int
    seed: object
    chance: float = 0.02
    noise: float = 0.05
    fails: dict = field(default_factory=dict)  # For a host: how often a test fails with it as `a`, and as `b`.
    speeds: dict = field(default_factory=dict)
    faulty_links: set = field(default_factory=set)  # Each in one direction.
    cut: set = field(default_factory=set)  # The hosts behind a dead uplink.

    def __post_init__(self):
        self.random = random.Random(f"{self.size} {self.seed}")
        self.hosts = [f"n{number:03}" for number in range(self.size)]
        self.racks = {f"s{start // RACK}": self.hosts[start : start + RACK] for start in range(0, self.size, RACK)}

    def __call__(self, a, b):
        passes = (1 - self.chance) * (1 - self.fails.get(a, (0, 0))[0]) * (1 - self.fails.get(b, (0, 0))[1])
        if (a in self.cut) != (b in self.cut) or (a, b) in self.faulty_links or self.random.random() >= passes:
            return PairTest(a, b, "failed")
        speed = min(self.speeds.get(a, 1), self.speeds.get(b, 1))
        return PairTest(a, b, "passed", RATE * speed * self.random.lognormvariate(0, self.noise), "B/s")


class Conducted(NamedTuple):
    diagnosis: Diagnosis
    course: Course
    judge: Judge


def conduct(checkup, test, course=None, drained=(), tests=(), pairs=None):
    """A campaign as `campaigns.advance` leads it, less the database."""
    course, tests = course or Course(), list(tests)
    pairs = checkup.first_pairs(course.past.campaigns) if pairs is None else pairs
    while True:
        tests += [test(a, b) for a, b in pairs]
        (course, pairs), judge, diagnosis = next_step(CAMPAIGN, checkup, course, tests, drained)
        if diagnosis:
            return Conducted(diagnosis, course, judge)
