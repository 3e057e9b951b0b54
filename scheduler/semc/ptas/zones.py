"""Lemma 1: the (ε, ℓ)-decomposition of the colours into layers and zones, and augmentation."""

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scheduler.semc.ptas.colour_sets import NEVER, count
from scheduler.semc.runs import Ints, Runs, ints, ranges


@lru_cache(maxsize=16)
def layer_starts(growth: Fraction) -> Ints:
    """The paper's q₀ = 1, q₁, … without the empty layers. Each is at most 1 + growth times the last, or 1 more.

    >>> layer_starts(Fraction(1, 2))[:7].tolist()
    [1, 2, 3, 4, 6, 9, 13]
    """
    starts = [1]
    while starts[-1] < NEVER // 4:
        starts.append(starts[-1] + max(1, starts[-1] * growth.numerator // growth.denominator))
    return ints(starts)


class Zones(NamedTuple):
    """The layers and zones of the colours.

    Layer `i` is the main zone's colours `main[i]:main[i + 1]`, then `extra[i]:extra[i + 1]` of each extra zone. Extra
    zones are numbered from 0, and each counts its own colours from 0.
    """

    epsilon: Fraction
    extra_zones: int
    main: Ints
    extra: Ints

    @classmethod
    def of(cls, epsilon: Fraction, extra_zones: int, growth: Fraction) -> "Zones":
        """After each layer, every extra zone has ε times as many colours as the main zone, rounded down."""
        epsilon = min(epsilon, Fraction(1, 2 * extra_zones))
        main = layer_starts(growth) - 1
        extra = ints([colours * epsilon.numerator // epsilon.denominator for colours in main.tolist()])
        return cls(epsilon, extra_zones, main, extra)

    def augmented(self, sets: Runs) -> Runs:
        """Puts the c-th colour of the main zone in place of colour c, which leaves the extra zones unused."""
        owner, layer, start, end = _by_layer(sets, self.main)
        shift = self.extra_zones * self.extra[layer]
        return Runs.joined(count(sets), owner, start + shift, end + shift)

    def into_extra(self, sets: Runs, zone: Ints) -> Runs:
        """Puts the c-th colour of the extra zone `zone[i]` in place of colour c, in each set `i`."""
        owner, layer, start, end = _by_layer(sets, self.extra)
        shift = self._shift(layer, zone[owner])
        return Runs.joined(count(sets), owner, start + shift, end + shift)

    def extra_finish(self, colours: Ints, zone: Ints) -> Ints:
        """Where the first so many colours of an extra zone end: at 0 for none, and `NEVER` for more than it has."""
        layer = np.clip(np.searchsorted(self.extra, colours) - 1, 0, len(self.extra) - 2)
        return np.select([colours == 0, colours > self.extra[-1]], [0, NEVER], colours + self._shift(layer, zone))

    def _shift(self, layer: Ints, zone: Ints) -> Ints:
        before = self.extra[layer]
        return ints(self.main[layer + 1] + (self.extra_zones - 1) * before + zone * (self.extra[layer + 1] - before))


def _by_layer(sets: Runs, bounds: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Cuts the runs at the bounds. Returns the owner, layer, start and end of each piece."""
    first = np.searchsorted(bounds, sets.start, side="right") - 1
    pieces = np.searchsorted(bounds, sets.end) - first
    run, layer = np.repeat(np.arange(len(first)), pieces), ranges(first, pieces)
    start, end = np.maximum(sets.start[run], bounds[layer]), np.minimum(sets.end[run], bounds[layer + 1])
    kept = start < end
    return sets.owners()[run[kept]], layer[kept], start[kept], end[kept]
