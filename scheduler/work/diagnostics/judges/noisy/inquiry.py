"""One question put to the tests, such as which failed: what is to blame, and what is still in doubt."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from scheduler.work.diagnostics.judges.noisy.beliefs import (
    FLAKY,
    LEAST_CHANCE,
    SURE,
    Beliefs,
    Flags,
    PairBelief,
    Reals,
    Sample,
)
from scheduler.work.diagnostics.judges.noisy.groups import declared_outages, islands, parts_of
from scheduler.work.diagnostics.judges.noisy.roster import Roster

SUSPECT = 0.5
_CLEARED = 0.1  # A host with a bad test is cleared once its tests speak this many to one for a fault.
_CLEARED_FOR_SPEED = 2  # A slow host is slow in most tests, so one odd number among five is no sign.
_CLEARED_FLAKINESS = -4.2  # Nearly what five passes give a host that has never failed.
_SETTLED = 0.9995  # How sure it must be whether a faulty host is flaky.
_UNRELIABLE = 0.2
LONG_RUN = 4  # Bad tests in a row, after which a host may have stopped.
STREAK = 10  # Bad tests in a row, after which a host that has never passed is dead.
_STOPPED = 14  # The same for a host that once passed.

Link = tuple[int, int]


class Inquiry:
    """What is to blame for the bad tests of a sample.

    With `least_tests`, a convicted host is tested until it is clear too what kind of fault it has.
    """

    def __init__(
        self,
        roster: Roster,
        sample: Sample,
        *,
        find_islands: bool = False,
        least_tests: int = 0,
        earlier: Mapping[int, list[int]] | None = None,
        pooled: tuple[float, float] = (0, 0),
    ) -> None:
        self.outages = declared_outages(roster.groups, sample, roster.priors) if roster.groups else []
        self.whole, self._least_tests = sample, least_tests
        self._judged = roster.judged
        for outage in self.outages:
            sample = sample.where(~outage.covers(sample))
        self.part = np.zeros(roster.size, dtype=np.intp)
        if find_islands and not sample.good.all():
            self.part = parts_of(sample, roster.size)
            self.outages += islands(roster.names, self.part, sample, roster.priors)
        # Hosts can be expected to pass with each other only on the same side of every outage.
        self.side = np.zeros(roster.size, dtype=np.intp)
        self.down = np.zeros(roster.size, dtype=bool)
        for number, outage in enumerate(self.outages, 1):
            self.side[outage.members] = number
            self.down |= outage.members & outage.down
            sample = sample.where(~outage.covers(sample))
        self.sample = sample
        self.beliefs = Beliefs(sample, roster.priors, earlier or {}, pooled)
        self.suspect: Flags = self.beliefs.at_fault > SUSPECT
        self.convicted: Flags = self.beliefs.at_fault >= SURE
        # A host that has only ever timed out. Each further test of it would cost another time-out.
        otherwise = roster.sample(roster.ran).where(roster.ran & ~roster.timed_out).ends(roster.size)
        self.hung: Flags = self.suspect & ~otherwise
        # The pairs whose bad tests no suspect accounts for.
        self.loose = {link: belief for link, belief in self.beliefs.pairs.items() if not self.suspect[list(link)].any()}

    @property
    def blames(self) -> bool:
        return bool(self.outages or self.suspect.any() or any(b.by_chance < SUSPECT for b in self.loose.values()))

    @property
    def is_unreliable(self) -> bool:
        """Whether many tests go badly all over the cluster."""
        return self.beliefs.chance > _UNRELIABLE and self.beliefs.chance_count > _UNRELIABLE * len(self.sample.a)

    @cached_property
    def flakiness(self) -> Reals:
        """For each host, how often its tests have doubled the odds that it fails half of them. A pass halves those."""
        bad = np.zeros(len(self.suspect))
        for link, belief in self.loose.items():
            bad[list(link)] += sum(belief.bad) * (belief.link < SUSPECT)
        chance = max(self.beliefs.chance / 1.5, LEAST_CHANCE)  # It is estimated high, so as not to convict.
        return np.asarray(bad * np.log2(0.5 / chance) - self.beliefs.good.sum(axis=1))

    def is_flaky(self, host: int) -> bool:
        flaky = self.beliefs.states[host, FLAKY].sum() > self.beliefs.at_fault[host] / 2
        return bool(flaky and self.beliefs.good[host].any() and not self.has_stopped(host))

    def has_stopped(self, host: int) -> bool:
        """Whether it has long failed every test, even with a partner that it once passed with."""
        long = self.streak(host) >= max(_STOPPED, self._least_tests)
        return long and any(sum(belief.good) for _, belief in self.pairs_of[host])

    def streak(self, host: int) -> int:
        """How many of its latest tests went badly, in a row."""
        return self._streaks[host]

    def hosts_in_doubt(self, rate: float) -> Iterator[tuple[int, bool]]:
        """Each with whether it is likely enough to be at fault that it should not serve as a partner.

        A host is not cleared while a fault that spoils this `rate` of tests is still plausible.
        """
        beliefs, touched = self.beliefs, np.zeros(len(self.suspect), dtype=bool)
        touched[[host for link in self.loose for host in link]] = True
        likely = beliefs.at_fault > 0.05
        if self._least_tests:
            plausible = (beliefs.support(rate) > _CLEARED) | (self.flakiness > _CLEARED_FLAKINESS)
        else:
            plausible = beliefs.support(rate) > _CLEARED_FOR_SPEED
        doubtful = likely | (touched & plausible)
        doubtful &= self._judged | (likely & (beliefs.at_fault < 0.98))  # A peer matters only as a witness.
        for host in np.flatnonzero(doubtful & ~self.down).tolist():
            if not (self.convicted[host] and self._is_settled(host)):
                yield host, bool(likely[host])

    def links_in_doubt(self) -> Iterator[tuple[Link, PairBelief]]:
        odds = self.beliefs.priors.link
        for link, belief in self.loose.items():
            # A test that went badly is always run again, however lightly it weighs.
            if 3 * odds < belief.link < SURE or sum(belief.good) + sum(belief.bad) == 1:
                yield link, belief
        # A few faulty links can look like one flaky host, until a pair is seen to pass as well as fail.
        for host in np.flatnonzero(self.convicted & self._judged).tolist():
            if self.is_flaky(host) and not any(sum(belief.good) for _, belief in self.pairs_of[host]):
                yield from [(link, belief) for link, belief in self.pairs_of[host] if sum(belief.bad) < 4][:3]

    @cached_property
    def pairs_of(self) -> defaultdict[int, list[tuple[Link, PairBelief]]]:
        """For each host, its pairs that have had a bad test."""
        found = defaultdict[int, list[tuple[Link, PairBelief]]](list)
        for link, belief in self.beliefs.pairs.items():
            for host in link:
                found[host].append((link, belief))
        return found

    def _is_settled(self, host: int) -> bool:
        """Whether it is also clear what kind of fault it has."""
        good, bad = self.beliefs.good[host], self.beliefs.bad[host]
        flaky = float(self.beliefs.states[host, FLAKY].sum() / self.beliefs.at_fault[host])
        if not self._least_tests or self.hung[host]:
            return len(self.pairs_of[host]) > 1 or bad.sum() >= STREAK
        if good.sum() + bad.sum() < self._least_tests:
            return False
        if not good.any():
            return flaky <= 1 - _SETTLED or int(bad.sum()) >= STREAK
        return flaky <= 1 - _SETTLED or self.has_stopped(host) or (flaky >= _SETTLED and self.streak(host) < LONG_RUN)

    @cached_property
    def _streaks(self) -> list[int]:
        sample, size = self.sample, len(self.suspect)
        ends, places = np.concatenate([sample.a, sample.b]), np.tile(np.arange(len(sample.a)), 2)
        good, last_good = np.tile(sample.good, 2), np.full(size, -1)
        np.maximum.at(last_good, ends[good], places[good])
        return list(np.bincount(ends[places > last_good[ends]], minlength=size).tolist())
