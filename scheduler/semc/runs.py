"""Colour sets as runs, so that a demand of 10⁹ costs what a demand of 10 does."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Run = tuple[int, int]


class Runs(NamedTuple):
    """One colour set for each of some owners, edges or vertices, in a form that kernels accept.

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
    def empty(cls, owners: int) -> Self:
        return cls(np.zeros(owners + 1, np.int64), ints([]), ints([]))

    def sets(self) -> list[list[Run]]:
        runs = list(zip(self.start.tolist(), self.end.tolist(), strict=True))
        offsets = self.offsets.tolist()
        return [runs[offsets[i] : offsets[i + 1]] for i in range(len(offsets) - 1)]

    def owners(self) -> Ints:
        """The owner of each run."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def finish(self) -> Ints:
        """The last end of each set, none of which may be empty."""
        return self.end[self.offsets[1:] - 1]

    def take(self, owners: Ints) -> Self:
        """The sets of the given owners, in that order."""
        counts = self.offsets[owners + 1] - self.offsets[owners]
        offsets = np.concatenate((ints([0]), np.cumsum(counts)))
        picks = np.repeat(self.offsets[owners] - offsets[:-1], counts) + np.arange(offsets[-1])
        return type(self)(offsets, self.start[picks], self.end[picks])


def ints(values: Sequence[int] | Ints) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int64)
