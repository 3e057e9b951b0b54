"""Colour sets as runs, so that a demand of 10⁹ costs what a demand of 10 does."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Run = tuple[int, int]

NEVER = 2**62  # Later than any colour.


class Runs(NamedTuple):
    """Colour sets, one for each of some owners (edges or vertices), in a form that kernels accept.

    Owner `i` has the half-open runs `[start[k], end[k])` for `k` in `offsets[i]:offsets[i + 1]`: sorted, and none
    touching the next. Colours count from 0, so the last end of a set is the paper's highest colour.
    """

    offsets: Ints
    start: Ints
    end: Ints

    @classmethod
    def of(cls, sets: Iterable[Iterable[Run]]) -> Self:
        """Packs colour sets, joining the runs of a set that touch or overlap.

        >>> Runs.of([[(2, 3), (0, 2)], [], [(5, 6)]]).sets()
        [[(0, 3)], [], [(5, 6)]]
        """
        offsets, starts, ends = [0], list[int](), list[int]()
        for runs in sets:
            for start, end in sorted(runs):
                if len(ends) > offsets[-1] and start <= ends[-1]:
                    ends[-1] = max(ends[-1], end)
                elif start < end:
                    starts.append(start)
                    ends.append(end)
            offsets.append(len(ends))
        return cls(ints(offsets), ints(starts), ints(ends))

    @classmethod
    def joined(cls, owners: int, owner: Ints, start: Ints, end: Ints) -> Self:
        """Packs runs that come in any order, joining those of an owner that touch. None may overlap."""
        order = np.lexsort((start, owner))
        owner, start, end = owner[order], start[order], end[order]
        opens = np.ones(len(owner), np.bool_)
        opens[1:] = (owner[1:] != owner[:-1]) | (start[1:] != end[:-1])
        return cls(offsets_of(np.bincount(owner[opens], minlength=owners)), start[opens], end[np.roll(opens, -1)])

    @classmethod
    def empty(cls, owners: int) -> Self:
        return cls(np.zeros(owners + 1, np.int64), ints([]), ints([]))

    def sets(self) -> list[list[Run]]:
        runs = list(zip(self.start.tolist(), self.end.tolist(), strict=True))
        offsets = self.offsets.tolist()
        return [runs[offsets[i] : offsets[i + 1]] for i in range(len(offsets) - 1)]

    def owners(self) -> Ints:
        """The owner of each run."""
        return owners_of(self.offsets)

    def finish(self) -> Ints:
        """The last end of each set, none of which may be empty."""
        return self.end[self.offsets[1:] - 1]

    def take(self, owners: Ints) -> Self:
        """The sets of the given owners, in that order."""
        counts = self.offsets[owners + 1] - self.offsets[owners]
        picks = ranges(self.offsets[owners], counts)
        return type(self)(offsets_of(counts), self.start[picks], self.end[picks])

    def replaced(self, owners: Ints, sets: "Runs") -> "Runs":
        """These sets, with those of the given owners exchanged for `sets`."""
        both = Runs(
            np.concatenate((self.offsets[:-1], sets.offsets + len(self.start))),
            np.concatenate((self.start, sets.start)),
            np.concatenate((self.end, sets.end)),
        )
        picks = np.arange(len(self.offsets) - 1)
        picks[owners] = len(picks) + np.arange(len(owners))
        return both.take(picks)


def ints(values: Sequence[int] | Ints) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int64)


def offsets_of(counts: Ints) -> Ints:
    """Where each of some lists begins when they are laid end to end, and where the last ends."""
    return np.concatenate((ints([0]), np.cumsum(counts)))


def owners_of(offsets: Ints) -> Ints:
    """The list that each item is in, of lists that are laid end to end."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def ranks(order: Ints) -> Floats:
    """The place of each item in an order."""
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order))
    return rank


def ranges(first: Ints, counts: Ints) -> Ints:
    """The ranges `first[i]:first[i] + counts[i]`, end to end."""
    offsets = offsets_of(counts)
    return np.repeat(first - offsets[:-1], counts) + np.arange(offsets[-1])
