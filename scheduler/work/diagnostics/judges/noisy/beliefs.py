"""How likely each host and link is to be at fault, given which tests went badly.

A test goes well only if chance, both hosts and their link all let it: a noisy-OR model. A good test is then a product
of one factor for each, and counts for each by itself. Only pairs with a bad test tie hosts together, and over those the
blame is shared out by belief propagation (Pearl, 1988).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Numbers = NDArray[np.intp]
Flags = NDArray[np.bool_]

SURE = 0.999
LEAST_CHANCE = 0.02  # However few tests have failed, this share is put down to chance.
_MOST_CHANCE = 0.5
_WIDESPREAD = 0.05  # The odds of a dead host, where they are plainly many.
_GUESSES = 6  # At the rate of chance, each from the blame that the last one led to.
_NEVER = 0.001  # Not zero, so that one odd result cannot outweigh all others.
_TINY = 1e-100
_CHUNK = 20_000  # Pairs, to bound the memory.

# A host's states: the share of faults that are such, and how often it lets a test go well as `a` across racks, as `a`
# inside its rack, as `b` across, and as `b` inside. These four are the "stances" of a host in a test.
_HOST: list[tuple[float, list[float]]] = [
    (0.00, [1, 1, 1, 1]),
    (0.30, [0, 0, 0, 0]),
    (0.10, [0, 0, 1, 1]),
    (0.10, [1, 1, 0, 0]),
    (0.05, [1, 0, 1, 0]),
    (0.05, [0, 1, 0, 1]),
    (0.03, [0.2] * 4),
    (0.20, [0.5] * 4),
    (0.10, [0.75] * 4),
    (0.07, [0.9] * 4),
]
SOUND, DEAD, AS_A, AS_B, INSIDE, ACROSS = range(6)
FLAKY = slice(6, None)
# A link's states, likewise, in each direction.
_LINK: list[tuple[float, list[float]]] = [(0, [1, 1]), (0.5, [0, 0]), (0.2, [0, 1]), (0.2, [1, 0]), (0.1, [0.5, 0.5])]
_HOST_SHARE, _HOST_GOOD = np.array([s for s, _ in _HOST]), np.maximum([good for _, good in _HOST], _NEVER)
_LINK_SHARE, _LINK_GOOD = np.array([s for s, _ in _LINK]), np.maximum([good for _, good in _LINK], _NEVER)


class Sample(NamedTuple):
    """Tests, in columns. Hosts are numbered."""

    a: Numbers
    b: Numbers
    good: Flags
    inside: Flags  # Whether the two share a rack.

    def where(self, chosen: Flags) -> "Sample":
        return Sample(*(column[chosen] for column in self))  # type: ignore[arg-type]

    def ends(self, hosts: int) -> Flags:
        """Which hosts are in any of the tests."""
        return np.bincount(np.concatenate([self.a, self.b]), minlength=hosts) > 0

    def by_stance(self, hosts: int) -> Numbers:
        """How many tests each host has had in each stance."""
        places = np.concatenate([4 * self.a + self.inside, 4 * self.b + 2 + self.inside])
        return np.bincount(places, minlength=4 * hosts).reshape(hosts, 4)


@dataclass(frozen=True)
class Priors:
    """The odds of a fault before any test.

    They expect one faulty host and half a faulty link in a cluster of any size.
    By Ville's inequality, a sound cluster's tests then make one of them SURE in at most 1.5 of 999 campaigns, however
    the tests are chosen, so long as they fail independently and no more often than chance is taken to be.
    """

    host: float
    link: float
    states: Flags  # Which each host can be in.

    @classmethod
    def of(cls, racked: Flags, pairs: int, *, directed: bool) -> "Priors":
        states = np.ones((len(racked), len(_HOST)), dtype=bool)
        states[:, [AS_A, AS_B]] = directed
        states[:, [INSIDE, ACROSS]] = racked[:, None]
        return cls(min(0.02, 1 / len(racked)), min(0.002, 0.5 / pairs), states)


class PairBelief(NamedTuple):
    """The tests of a pair that has had a bad one, and what is likely to blame."""

    good: tuple[int, int]  # From the host with the lower number, and towards it.
    bad: tuple[int, int]
    by_chance: float  # The probability that neither the hosts nor the link are at fault.
    link: float  # The probability that the link is.


class Beliefs:
    """The probability of each fault, given a sample.

    `earlier` gives hosts' good and bad tests in past campaigns, and `pooled` all tests and chance failures there.
    """

    def __init__(
        self, sample: Sample, priors: Priors, earlier: Mapping[int, list[int]], pooled: tuple[float, float] = (0, 0)
    ) -> None:
        hosts = len(priors.states)
        self.priors = priors
        self.good, self.bad = (sample.where(sample.good == good).by_stance(hosts) for good in (True, False))
        self._ends, tallies = _bad_pairs(sample, hosts)
        self._patterns, pattern = np.unique(tallies, axis=0, return_inverse=True)
        self._pattern = pattern.ravel()
        self.chance, self.chance_count = self._first_guess(sample), 0.0
        # Many hosts never do well, while the others do with each other. Were faults taken to be rare all the same,
        # chance would get the blame, and it would take many retests to show otherwise.
        never_good = (self.good.sum(axis=1) == 0) & (self.bad.sum(axis=1) > 1)
        self._widespread = never_good.mean() > 0.2 and self.chance < 0.1
        for left in range(_GUESSES)[::-1]:
            by_chance, link = self._propagate(earlier)
            self.chance_count = float(by_chance @ tallies[:, 2:4].sum(axis=1))
            rate = _rate(self.chance_count + pooled[1], int(sample.good.sum()) + pooled[0] - pooled[1])
            if not left or self._widespread or 0.87 < rate / self.chance < 1.15:
                break
            self.chance = rate
        self.at_fault: Reals = np.minimum(self.states[:, 1:].sum(axis=1), 1)
        rows = zip(self._ends.tolist(), tallies.tolist(), by_chance.tolist(), link.tolist(), strict=True)
        self.pairs = {(i, j): PairBelief((t[0], t[1]), (t[2], t[3]), *odds) for (i, j), t, *odds in rows}

    def _first_guess(self, sample: Sample) -> float:
        """At the rate of chance, from all but the worst hosts. From too low a guess, hosts would take the blame."""
        good, bad = self.good.sum(axis=1), self.bad.sum(axis=1)
        kept = good > 0
        kept[np.argsort(-bad / (good + bad + 1), kind="stable")[: len(kept) // 4 + 1]] = False
        among = sample.good[kept[sample.a] & kept[sample.b]]
        return _rate(float((~among).sum()), float(among.sum()))

    def support(self, rate: float) -> Reals:
        """For each host, how much the tests have raised the odds of a fault that spoils this share of tests or more."""
        counted = (1 - _HOST_GOOD.min(axis=1) >= min(rate, 0.5)) & (np.arange(len(_HOST)) != SOUND)
        before = self.priors.host * (self.priors.states * _HOST_SHARE)[:, counted].sum(axis=1)
        return np.asarray(self.states[:, counted].sum(axis=1) / (self.states[:, SOUND] + _TINY) / before)

    def flaky_odds(self, good: int, bad: int) -> Reals:
        """The logarithm of how much likelier these counts are for a host in each flaky state than for a sound one."""
        lets = _HOST_GOOD[FLAKY, 0]
        return np.asarray(good * np.log(lets) + bad * np.log((1 - (1 - self.chance) * lets) / self.chance))

    def _propagate(self, earlier: Mapping[int, list[int]]) -> tuple[Reals, Reals]:
        """Sets each host's `states`. Returns, for each pair, `by_chance` and `link`."""
        own = np.log(np.maximum(self.priors.host * _HOST_SHARE * self.priors.states, _TINY))
        own[:, SOUND] = 0
        if self._widespread:
            own[:, DEAD] = math.log(_WIDESPREAD)
        own += self.good @ np.log(_HOST_GOOD).T
        for host, counts in earlier.items():
            own[host, FLAKY] += np.maximum(self.flaky_odds(*counts), 0)  # A good past does not excuse the present.
        sound_link, faulty_link = self._likelihoods()
        either = sound_link + faulty_link
        messages, total = np.zeros((len(self._ends), 2, len(_HOST))), own
        for sweep in range(60):
            heard = _normalised(total[self._ends] - messages)
            new = np.log(np.maximum(self._passed_on(either, heard), _TINY))
            new -= new.max(axis=2, keepdims=True)
            change = np.abs(new - messages).max(initial=0)
            # Damped, or two hosts that share the blame would keep handing all of it to each other.
            messages = (messages + new) / 2 if sweep else new
            total = own.copy()
            np.add.at(total, self._ends, messages)
            if change < 0.02:
                break
        self.states = _normalised(total)
        heard = _normalised(total[self._ends] - messages)
        whole, link = ((self._passed_on(each, heard)[:, 0] * heard[:, 0]).sum(axis=1) for each in (either, faulty_link))
        whole += _TINY
        return sound_link[self._pattern, SOUND, SOUND] * heard[:, :, SOUND].prod(axis=1) / whole, link / whole

    def _likelihoods(self) -> tuple[Reals, Reals]:
        """Of each pattern of results, for each two states of the hosts: with a sound link, and with a faulty one."""
        good, bad, inside = self._patterns[:, :2], self._patterns[:, 2:4], self._patterns[:, 4]
        as_a, as_b = _HOST_GOOD.T[inside], _HOST_GOOD.T[2 + inside]
        logs = np.log(np.r_[1, self.priors.link * _LINK_SHARE[1:]]) + good @ np.log(_LINK_GOOD).T
        logs = logs[:, None, None, :]
        for way, (lower, higher) in enumerate([(as_a, as_b), (as_b, as_a)]):
            lets = (1 - self.chance) * lower[:, :, None, None] * higher[:, None, :, None] * _LINK_GOOD[:, way]
            logs = logs + bad[:, way, None, None, None] * np.log1p(-lets)
        odds = np.exp(logs - logs.max(axis=(1, 2, 3), keepdims=True))
        return odds[..., 0], odds[..., 1:].sum(axis=3)

    def _passed_on(self, likelihoods: Reals, heard: Reals) -> Reals:
        """What each pair says of each of its hosts, given what it has heard of the other."""
        said = np.empty_like(heard)
        for start in range(0, len(heard), _CHUNK):
            part = slice(start, start + _CHUNK)
            tables = likelihoods[self._pattern[part]]
            said[part, 0] = (tables @ heard[part, 1, :, None])[:, :, 0]
            said[part, 1] = (heard[part, 0, None, :] @ tables)[:, 0]
        return said


def _rate(bad: float, good: float) -> float:
    """One standard deviation high, since too low a rate of chance convicts the innocent. Few tests move it little."""
    return min(max((bad + math.sqrt(bad) + 30 * LEAST_CHANCE) / (good + bad + 30), LEAST_CHANCE), _MOST_CHANCE)


def _bad_pairs(sample: Sample, hosts: int) -> tuple[Numbers, Numbers]:
    """The pairs with a bad test; and for each its good tests each way, its bad ones each way, and `inside`."""
    keys = np.minimum(sample.a, sample.b) * hosts + np.maximum(sample.a, sample.b)
    pairs = np.unique(keys[~sample.good])
    theirs = np.isin(keys, pairs)
    sample, rows = sample.where(theirs), np.searchsorted(pairs, keys[theirs])
    places = 5 * rows + 2 * ~sample.good + (sample.a > sample.b)
    tallies = np.bincount(places, minlength=5 * len(pairs)).reshape(-1, 5)
    tallies[rows, 4] = sample.inside
    return np.stack(np.divmod(pairs, hosts), axis=1), tallies


def _normalised(logs: Reals) -> Reals:
    odds = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))
