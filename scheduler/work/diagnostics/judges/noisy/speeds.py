"""Which tests were slow. The baseline is the sound pairs' own numbers, so that no threshold is needed."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduler.work.diagnostics.checkup import LEAST_PEERS, SLOW_FACTOR, Checkup
from scheduler.work.diagnostics.judges.noisy.baseline import DEVIATIONS, LEAST_GAP, baseline_of
from scheduler.work.diagnostics.judges.noisy.beliefs import Flags, Numbers, Reals
from scheduler.work.diagnostics.judges.noisy.roster import Roster
from scheduler.work.diagnostics.results import PairTest

_LEAST_TIER = 6  # Tests, for a tier to have a baseline of its own.


class Tier(NamedTuple):
    """The tests that climb equally high in the topology. Those of a higher tier are often slower by design."""

    tests: Flags
    usual: float
    spread: float  # Of the sound pairs' logarithms.


class Speeds:
    """The numbers of a campaign, held against their baselines. Its arrays have a place for each test."""

    def __init__(self, checkup: Checkup, tests: Sequence[PairTest], roster: Roster) -> None:
        values, theirs = np.array([test.value for test in tests], float), np.array([t.unit for t in tests], object)
        numbered = roster.passed & ~np.isnan(values)
        units = Counter(theirs[numbered].tolist())
        self.unit = max(units, key=units.__getitem__, default="")
        self.higher = checkup.higher_is_better(self.unit)
        self.measured: Flags = numbered & (theirs == self.unit)
        self.values = np.where(self.measured, values, np.nan)
        self.is_compared = bool(units) and self.higher is not None and bool(checkup.slow_factor)
        self.past_limit = np.array([checkup.breaks_limit(test) for test in tests], dtype=bool)
        self.slow: Flags = self.past_limit.copy()
        self.far: Flags = self.past_limit.copy()  # Slow enough to blame a single link.
        self.second_speed = np.zeros(len(tests), dtype=bool)  # Slow, and set well apart from the sound pairs.
        self.faster = np.zeros(len(tests), dtype=bool)  # Set well apart on the other side.
        self.usual = np.full(len(tests), np.median(self.values[self.measured]) if units else np.nan)
        self.tiers: list[Tier] = []  # From the lowest up.
        for chosen in _tiers(self.measured, roster.heights())[::-1] if self.is_compared else ():
            if np.count_nonzero(chosen) >= LEAST_PEERS and np.median(self.values[chosen]) > 0:
                self.tiers.insert(0, self._compare(checkup, roster, chosen))
        whole = Tier(self.measured, float(self.usual[0]) if units else np.nan, 0)
        self.main = max(self.tiers[::-1], key=lambda tier: np.count_nonzero(tier.tests), default=whole)

    def badness(self, values: Reals) -> Reals:
        """A logarithm that grows as a number gets worse."""
        logs = np.log(np.maximum(values, 1e-300))
        return -logs if self.higher else logs

    def _compare(self, checkup: Checkup, roster: Roster, chosen: Flags) -> Tier:
        # Suspects are held to their peers, and have no say in the baseline.
        peers = chosen & ~roster.judged[roster.a] & ~roster.judged[roster.b]
        sample = peers if peers.any() else chosen
        a, b = roster.a[sample], roster.b[sample]
        planned = (np.flatnonzero(sample) < checkup.size()) | _is_first(a, b)
        centre, spread, slower, faster = baseline_of(self.badness(self.values[sample]), a, b, planned)
        # No design makes a lower tier the slower one: it has too few sound pairs for a baseline of its own.
        if self.tiers and centre > (above := float(self.badness(np.array(self.tiers[0].usual)))) + LEAST_GAP:
            centre, spread, slower, faster = above, self.tiers[0].spread, ~faster, np.zeros_like(faster)
        self.usual[chosen] = usual = float(f"{np.exp(-centre if self.higher else centre):.12g}")
        values = self.values[chosen]
        lenient = np.log(checkup.slow_factor) if checkup.slow_factor > SLOW_FACTOR else 0
        slow = self.badness(values) > centre + max(DEVIATIONS * spread, LEAST_GAP, lenient)
        slow &= np.abs(values - usual) > checkup.noise
        far = np.fromiter(map(checkup.far_worse(self.unit, usual, len(values)), values.tolist()), np.bool_)
        self.slow[chosen] |= slow | far
        self.far[chosen] |= far
        self.second_speed[sample] = slower & self.slow[sample]
        own = self.values[sample]
        self.faster[sample] = faster & (np.abs(own - usual) > checkup.noise) & (centre - self.badness(own) > lenient)
        return Tier(chosen, usual, spread)


def _tiers(measured: Flags, heights: Numbers) -> list[Flags]:
    """A height with too few tests joins the next."""
    tiers: list[Flags] = []
    left = measured
    for height in np.unique(heights[measured]).tolist():
        own, above = left & (heights <= height), left & (heights > height)
        if min(np.count_nonzero(own), np.count_nonzero(above)) >= _LEAST_TIER:
            tiers.append(own)
            left = above
    return [*tiers, left]


def _is_first(a: Numbers, b: Numbers) -> Flags:
    """Whether each test is the first of either of its hosts."""
    first = np.zeros(len(a), dtype=bool)
    first[np.unique(np.stack([a, b], axis=1), return_index=True)[1] // 2] = True
    return first
