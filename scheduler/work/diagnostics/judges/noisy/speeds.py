"""Which tests were slow. The yardstick is the sound pairs' own numbers, so that no threshold is needed."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from scheduler.work.diagnostics.checkup import LEAST_PEERS, SLOW_FACTOR, Checkup
from scheduler.work.diagnostics.judges.noisy.beliefs import Flags, Numbers, Reals
from scheduler.work.diagnostics.judges.noisy.roster import Roster
from scheduler.work.diagnostics.results import PairTest

LEAST_GAP = 0.1  # As a logarithm: a number within about 10% of the usual one is never slow.
_DEVIATIONS = 2.5
_LEAST_CLASS = 6  # Tests, for a class of pairs to have a yardstick of its own.


class Speeds:
    """Its arrays have a place for each test."""

    def __init__(self, checkup: Checkup, tests: Sequence[PairTest], roster: Roster) -> None:
        values, theirs = np.array([test.value for test in tests], float), np.array([t.unit for t in tests], object)
        numbered = roster.passed & ~np.isnan(values)
        units = Counter(theirs[numbered].tolist())
        self.unit = max(units, key=units.__getitem__, default="")
        self.higher = checkup.higher_is_better(self.unit)
        self.measured: Flags = numbered & (theirs == self.unit)
        self.values = np.where(self.measured, values, np.nan)
        self.past_limit = np.array([checkup.breaks_limit(test) for test in tests], dtype=bool)
        self.slow: Flags = self.past_limit.copy()
        self.far: Flags = self.past_limit.copy()  # Slow enough to blame a single link.
        self.usual = np.full(len(tests), np.median(self.values[self.measured]) if units else np.nan)
        self.spread = 0.0  # Of the sound pairs' logarithms.
        self.main = self.measured  # The largest class.
        if self.higher is not None and checkup.slow_factor:
            for chosen in sorted(_classes(self.measured, roster.inside), key=np.count_nonzero):
                self.main = chosen
                if np.count_nonzero(chosen) >= LEAST_PEERS and np.median(self.values[chosen]) > 0:
                    self._compare(checkup, roster, chosen)

    def badness(self, values: Reals) -> Reals:
        """A logarithm that grows as a number gets worse."""
        logs = np.log(np.maximum(values, 1e-300))
        return -logs if self.higher else logs

    def _compare(self, checkup: Checkup, roster: Roster, chosen: Flags) -> None:
        values, sign = self.values[chosen], -1 if self.higher else 1
        badness = self.badness(values)
        centre, self.spread = _yardstick(badness, roster.a[chosen], roster.b[chosen])
        self.usual[chosen] = usual = float(f"{np.exp(sign * centre):.12g}")
        lenient = np.log(checkup.slow_factor) if checkup.slow_factor > SLOW_FACTOR else 0
        slow = badness > centre + max(_DEVIATIONS * self.spread, LEAST_GAP, lenient)
        slow &= np.abs(values - usual) > checkup.noise
        far = np.fromiter(map(checkup.far_worse(self.unit, usual, len(values)), values.tolist()), np.bool_)
        self.slow[chosen] |= slow | far
        self.far[chosen] |= far


def _classes(measured: Flags, inside: Flags) -> Iterator[Flags]:
    """Pairs inside a rack are often faster than the others, and by design."""
    classes = [measured & inside, measured & ~inside]
    yield from classes if min(map(np.count_nonzero, classes)) >= _LEAST_CLASS else [measured]


def _yardstick(badness: Reals, a: Numbers, b: Numbers) -> tuple[float, float]:
    """The median and the standard deviation of the sound pairs.

    With a third of the hosts slow, most pairs are, but most hosts still have good tests. So this starts from the
    typical host's better tests, and takes in worse ones for as long as they look like part of the same crowd.
    """
    ends, both = np.concatenate([a, b]), np.concatenate([badness, badness])
    order = np.lexsort((both, ends))
    _, first, counts = np.unique(ends[order], return_index=True, return_counts=True)
    ranked = np.sort(badness)
    taken = int(np.searchsorted(ranked, np.median(both[order][first + (counts - 1) // 4]), side="right"))
    while True:
        centre = float(np.median(ranked[:taken]))
        spread = 1.4826 * float(np.median(np.abs(ranked[:taken] - centre)))
        reach = int(np.searchsorted(ranked, centre + max(_DEVIATIONS * spread, LEAST_GAP), side="right"))
        if reach <= taken:
            return centre, spread
        taken = reach
