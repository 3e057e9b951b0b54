"""Finds partners for the hosts that need more tests, and keeps count so that the asking comes to an end."""

import random
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.judges.noisy.beliefs import Flags, Numbers
from scheduler.work.diagnostics.judges.noisy.roster import Roster
from scheduler.work.diagnostics.results import PairTest

_LOOKED_AT = 12  # Candidates for each test.
_UNLAUNCHED = (2, 3)  # Tests as `a` and as `b`. After so many, with none that ran, a host gets no more in that role.


class Need(NamedTuple):
    """One more test of a host."""

    host: int
    as_b: bool
    inside: bool | None = None  # Whether the partner should share its rack, if that matters.


class Witnesses:
    """The hosts that are fit to test others with. `side` parts those that an outage keeps apart."""

    def __init__(self, fit: Flags, side: Numbers, rack: Numbers) -> None:
        self.fit, self._side, self._rack = fit, side.tolist(), rack.tolist()
        self._by_place = defaultdict[tuple[int, int | None], list[int]](list)
        for host in np.flatnonzero(fit).tolist():
            self._by_place[self._side[host], None].append(host)
            self._by_place[self._side[host], self._rack[host]].append(host)

    def of(self, need: Need) -> list[int]:
        mates = self._by_place[self._side[need.host], self._rack[need.host]]
        return (
            mates if need.inside and len(mates) > self.fit[need.host] else self._by_place[self._side[need.host], None]
        )

    def among(self, hosts: Iterable[int], beside: int) -> list[int]:
        return [host for host in hosts if self.fit[host] and self._side[host] == self._side[beside]]


class PairChooser:
    """Gathers the pairs of the next wave."""

    def __init__(self, checkup: Checkup, tests: Sequence[PairTest], roster: Roster, drained: Collection[str]) -> None:
        self.pairs: list[tuple[int, int]] = []
        self._roster, self._rack = roster, roster.rack.tolist()
        self._asked = Counter(zip(roster.a.tolist(), roster.b.tolist(), strict=True))
        self._load = Counter[int]()
        self._passes = roster.sample(roster.passed).where(roster.passed).by_stance(roster.size).sum(axis=1).tolist()
        self._random = random.Random(len(tests))  # Whichever process judges, it asks for the same tests.
        self._most_a_pair = 12 + 2 * checkup.retests
        self.can = _roles_open(tests, roster, drained)  # For each host: whether it may be `a`, and `b`.
        self._linked: defaultdict[int, list[int]] | None = None
        if checkup.links is not None:
            self._linked = defaultdict(list)
            for a, b in checkup.links:
                self._linked[roster.number[a]].append(roster.number[b])
                self._linked[roster.number[b]].append(roster.number[a])

    def met(self, a: int, b: int) -> int:
        return self._asked[a, b] + self._asked[b, a]

    def ask(self, a: int, b: int) -> bool:
        """Adds the test, unless it cannot run or the pair has had enough."""
        if not (self.can[a][0] and self.can[b][1]) or self._has_had_enough(a, b):
            return False
        if self._linked is not None and not self.met(a, b) and b not in self._linked[a]:
            return False
        self.pairs.append((a, b))
        self._asked[a, b] += 1
        self._load.update((a, b))
        return True

    def serve(self, need: Need, witnesses: Witnesses) -> bool:
        """Asks for the test with a witness on the host's side."""
        if self._linked is not None:
            return self.ask_one_of(need, witnesses.among(self._linked[need.host], need.host))
        return self.ask_one_of(need, witnesses.of(need))

    def ask_one_of(self, need: Need, candidates: Sequence[int]) -> bool:
        """Prefers a new partner, and then one with few tests, for which a pass is news too."""
        if not self.can[need.host][need.as_b]:
            need = need._replace(as_b=not need.as_b)

        def rank(other: int) -> tuple[bool, int, int, int]:
            way = (other, need.host) if need.as_b else (need.host, other)
            tests = self._passes[other] + self._load[other]
            return not self._fits(need, other), self._asked[way], self.met(need.host, other), tests

        drawn = self._random.sample(candidates, min(len(candidates), _LOOKED_AT))
        others = sorted((other for other in drawn if other != need.host), key=rank)
        return any(self.ask(*((other, need.host) if need.as_b else (need.host, other))) for other in others)

    def serve_each_other(self, needs: list[Need], side: Numbers) -> list[Need]:
        """Halves the tests, for hosts that are probably sound. Returns the needs that found no match."""
        waiting = defaultdict[tuple[int, int | None, bool], list[Need]](list)
        for need in self._random.sample(needs, len(needs)):
            place = int(side[need.host]), self._rack[need.host] if need.inside else None
            others = waiting[*place, not need.as_b]
            for at in range(len(others) - 1, max(len(others) - _LOOKED_AT, 0) - 1, -1):
                other = others[at]
                a, b = (other.host, need.host) if need.as_b else (need.host, other.host)
                fits = a != b and self._fits(need, other.host) and self._fits(other, need.host)
                if fits and not self.met(a, b) and self.ask(a, b):
                    del others[at]
                    break
            else:
                waiting[*place, need.as_b].append(need)
        return [need for left in waiting.values() for need in left]

    def _has_had_enough(self, a: int, b: int) -> bool:
        """A pair that has both passed and failed gets twice as many: it takes that to clear it of a run of bad luck."""
        if (count := self.met(a, b)) < self._most_a_pair:
            return False
        roster = self._roster
        passed = roster.passed[roster.ran & np.isin(roster.a, (a, b)) & np.isin(roster.b, (a, b))]
        return count >= 2 * self._most_a_pair or bool(passed.all() or not passed.any())

    def _fits(self, need: Need, other: int) -> bool:
        return need.inside is None or need.inside == (self._rack[need.host] == self._rack[other])


def _roles_open(tests: Sequence[PairTest], roster: Roster, drained: Collection[str]) -> list[list[bool]]:
    """Closed to a host that is drained, or whose test a user cancelled, or where tests keep failing to launch."""
    can = np.ones((roster.size, 2), dtype=bool)
    can[[roster.number[host] for host in drained if host in roster.number]] = False
    if not roster.ran.all():
        ran = np.stack([np.bincount(ends[roster.ran], minlength=roster.size) for ends in (roster.a, roster.b)], axis=1)
        passed = roster.sample(roster.passed).where(roster.passed).ends(roster.size)
        unlaunched = np.zeros_like(ran)
        for place in np.flatnonzero(~roster.ran).tolist():
            test, ends = tests[place], np.array([roster.a[place], roster.b[place]])
            if test.result == "not launched":
                unlaunched[ends, [0, 1]] += 1
            elif test.a not in drained and test.b not in drained:
                can[ends if passed[ends].all() else ends[~passed[ends]]] = False
        can &= unlaunched < np.array(_UNLAUNCHED) + 2 * ran
    return list(can.tolist())
