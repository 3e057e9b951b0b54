"""Lemma 4: each layer is cut into a fixed number of equal blocks, and a colour set is made of whole blocks."""

from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.ptas.colour_sets import narrowed
from scheduler.semc.ptas.zones import layer_starts
from scheduler.semc.runs import Ints, Runs, ints, offsets_of


class Blocks(NamedTuple):
    """The colours `bounds[i]:bounds[i + 1]` of the main zone form blocks of `size[i]`; the last may be shorter."""

    bounds: Ints
    size: Ints

    @classmethod
    def of(cls, growth: Fraction, in_layer: int) -> Self:
        bounds = layer_starts(growth) - 1
        return cls(bounds, -(-np.diff(bounds) // in_layer))

    def down(self, marks: Ints) -> Ints:
        """The nearest border of a block at or below each mark."""
        layer = np.searchsorted(self.bounds, marks, side="right") - 1
        return marks - (marks - self.bounds[layer]) % self.size[layer]

    def up(self, marks: Ints) -> Ints:
        """The nearest border of a block at or above each mark."""
        layer = np.searchsorted(self.bounds, marks, side="right") - 1
        return np.minimum(marks + (self.bounds[layer] - marks) % self.size[layer], self.bounds[layer + 1])

    def within(self, sets: Runs) -> Runs:
        """The whole blocks of each set."""
        return narrowed(sets, self.up(sets.start), self.down(sets.end))

    def borders(self, low: int, high: int, most: int) -> Ints | None:
        """The borders of the blocks that hold a colour of `low:high`, unless there are more than `most`."""
        found = [self.down(ints([low]))]
        while found[-1][0] < high:
            if len(found) > most:
                return None
            found.append(self.up(found[-1] + 1))
        return np.concatenate(found)


def unions(start: Ints, end: Ints, colours: int, most: int, *, unbroken: bool = False) -> Runs | None:
    """Every union of the given blocks that has so many colours and needs its last block for that.

    Returns None, and soon, if there are more than `most`.

    >>> unions(ints([0, 1, 2]), ints([1, 2, 4]), 2, most=9).sets()
    [[(0, 2)], [(1, 4)], [(0, 1), (2, 4)], [(2, 4)]]
    """
    size = end - start
    onward = offsets_of(size)[-1] - offsets_of(size)[1:]
    picked, have = np.zeros((1, len(size)), np.bool_), ints([0])
    done, found = [picked[:0]], 0
    for block in range(len(size)):
        takes, skips = have + size[block] + onward[block] >= colours, have + onward[block] >= colours
        if unbroken:
            takes &= (have == 0) | (start[block] == end[block - 1])
            skips &= have == 0
        longer, more = picked[takes], have[takes] + size[block]
        longer[:, block] = True
        done.append(longer[more >= colours])
        picked = np.concatenate((longer[more < colours], picked[skips]))
        have = np.concatenate((more[more < colours], have[skips]))
        found += len(done[-1])
        if found + len(have) > most:
            return None
    owner, block_of = np.nonzero(np.concatenate(done))
    return Runs.joined(found, owner, start[block_of], end[block_of])
