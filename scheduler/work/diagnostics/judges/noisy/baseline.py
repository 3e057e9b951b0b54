"""The usual number of a sound pair, found so that neither faults nor their retests can move it."""

from typing import NamedTuple

import numpy as np

from scheduler.work.diagnostics.judges.noisy.beliefs import Flags, Numbers, Reals

LEAST_GAP = 0.1  # As a logarithm: a number within about 10% of the usual one is never slow.
TWO_SPEEDS = 0.15  # Two speeds differ by this much at least.
DEVIATIONS = 2.5
_APART = 4  # Standard deviations between two speeds. The halves of one bell curve are 2.3 of their own apart.
_FEW_TESTS = 20


class Baseline(NamedTuple):
    """The median and the standard deviation of the sound pairs, as logarithms that grow as a number gets worse."""

    centre: float
    spread: float
    slower: Flags  # The tests of the pairs that run at a second, lower speed.
    faster: Flags  # Those at a higher speed, which too few hosts reach for it to be the baseline.


def baseline_of(badness: Reals, a: Numbers, b: Numbers, planned: Flags) -> Baseline:
    """`planned` tests were chosen before any result was known. Retests crowd around faults, so they are no sample."""
    slower, faster = _other_speeds(badness, a, b)
    sample = ~slower & ~faster
    # Where most planned tests were slow, those that are left are too few, and the split has taken out the faults.
    if np.count_nonzero(sample & planned) >= max(_FEW_TESTS, np.count_nonzero(planned) / 2):
        sample &= planned
    ranked = np.sort(badness[sample])
    start = np.median(ranked) if slower.any() else _typical_best(badness[sample], a[sample], b[sample])
    taken = int(np.searchsorted(ranked, start, side="right"))
    # Takes in worse tests for as long as they look like part of the same crowd.
    while True:
        centre, spread = float(np.median(ranked[:taken])), deviation(ranked[:taken])
        reach = int(np.searchsorted(ranked, centre + max(DEVIATIONS * spread, LEAST_GAP), side="right"))
        if reach <= taken:
            return Baseline(centre, spread, slower, faster)
        taken = reach


def deviation(values: Reals) -> float:
    """The standard deviation, from the median deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _typical_best(badness: Reals, a: Numbers, b: Numbers) -> float:
    """With a third of the hosts a little slow, most pairs are, but most hosts still have good tests."""
    ends, both = np.concatenate([a, b]), np.concatenate([badness, badness])
    order = np.lexsort((both, ends))
    _, first, counts = np.unique(ends[order], return_index=True, return_counts=True)
    return float(np.median(both[order][first + (counts - 1) // 4]))


def _other_speeds(badness: Reals, a: Numbers, b: Numbers) -> tuple[Flags, Flags]:
    """Splits the pairs by speed until one speed is left: the highest that over a quarter of the hosts reach."""
    pair = np.unique(a * (b.max() + 1) + b, return_inverse=True)[1]
    order, counts = np.lexsort((badness, pair)), np.bincount(pair)
    first = np.cumsum(counts) - counts
    typical = (badness[order][first + (counts - 1) // 2] + badness[order][first + counts // 2]) / 2
    own, hosts = typical[pair], len(np.union1d(a, b))
    low, high = -np.inf, np.inf
    while (cut := _split(np.sort(typical[(typical > low) & (typical <= high)]))) is not None:
        fast = own <= cut
        reached = len(np.union1d(a[fast], b[fast]))
        if 4 * reached > hosts and (reached > 2 or hosts <= 4):  # One pair may have a link of its own.
            high = cut
        else:
            low = cut
    return own > high, own <= low


def _split(ranked: Reals) -> float | None:
    """The last value of the faster of two speeds, by Otsu's method; or None if the values are one crowd."""
    if (count := len(ranked)) < 3 or ranked[-1] - ranked[0] <= TWO_SPEEDS:
        return None
    sizes = np.arange(1, count)
    at = int(np.argmax(np.cumsum(ranked - ranked.mean())[:-1] ** 2 / (sizes * (count - sizes)))) + 1
    sides = ranked[:at], ranked[at:]
    # A side may hold two speeds itself, so the tighter one shows the noise, if it is large enough to tell.
    noise = min(deviation(side) for side in sides if len(side) >= min(max(count / 4, _FEW_TESTS), count / 2))
    gap = np.median(sides[1]) - np.median(sides[0])
    return float(ranked[at - 1]) if gap > max(TWO_SPEEDS, _APART * noise) and ranked[at - 1] < ranked[-1] else None
