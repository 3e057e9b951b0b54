"""The hosts and tests of a campaign, as numbers."""

from collections.abc import Sequence

import numpy as np

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.judges.noisy.beliefs import Flags, Numbers, Priors, Sample
from scheduler.work.diagnostics.results import PairTest


class Roster:
    """The hosts, racks and tests of a campaign, in arrays."""

    def __init__(self, checkup: Checkup, tests: Sequence[PairTest]) -> None:
        self.names, self.size = checkup.hosts, len(checkup.hosts)
        self.number = number = {host: place for place, host in enumerate(checkup.hosts)}
        self.judged: Flags = np.isin(self.names, checkup.suspects) if checkup.suspects else np.ones(self.size, bool)
        self.groups = {name: np.array([number[host] for host in hosts]) for name, hosts in checkup.groups.items()}
        # A host in no group, or alone in one, has a negative rack of its own.
        self.rack = -1 - np.arange(self.size)
        self.racks: list[str] = []
        for name, members in checkup.racks().items():
            if len(members) > 1:
                self.rack[[number[host] for host in members]] = len(self.racks)
                self.racks.append(name)
        self.a = np.array([number[test.a] for test in tests], np.intp)
        self.b = np.array([number[test.b] for test in tests], np.intp)
        results = np.array([test.result for test in tests], object)
        self.passed: Flags = results == "passed"
        self.ran: Flags = self.passed | (results == "failed")
        self.timed_out: Flags = np.array([test.timed_out for test in tests], dtype=bool)
        self.inside = self.rack[self.a] == self.rack[self.b]
        # With one rack mate, a fault inside the rack is a faulty link. With one rack, nothing is across.
        mates = np.bincount(self.rack + self.size)[self.rack + self.size]
        self.racked: Flags = (mates > 2) & (mates < self.size) & (checkup.links is None)
        directed = not (checkup.method and checkup.method.both_ways)
        # More retests buy more certainty about the kind of a fault too: a faulty host gets so many tests at least.
        self.least_tests = min(2 * checkup.tests_each, checkup.tests_each + 20)
        self.priors = Priors.of(self.racked, checkup.size(), directed=directed)

    def heights(self) -> Numbers:
        """For each test, how many levels of groups it climbs above its hosts' racks."""
        depth = np.zeros(self.size, np.intp)
        paths: list[Numbers] = []  # For each level from the top, each host's group there.
        for number, members in enumerate(sorted(self.groups.values(), key=len, reverse=True)):
            if (level := int(depth[members].max())) == len(paths):
                paths.append(-1 - np.arange(self.size))
            paths[level][members], depth[members] = number, level + 1
        shared = sum((path[self.a] == path[self.b] for path in paths), np.zeros(len(self.a), np.intp))
        return np.where(self.inside, 0, np.maximum(np.minimum(depth[self.a], depth[self.b]) - shared, 1))

    def sample(self, good: Flags) -> Sample:
        return Sample(self.a, self.b, good, self.inside)
