"""What an instance cannot say: ports, and edges that wait for others."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.runs import Ints, ints, offsets_of, ranges


class Rules(NamedTuple):
    """The constraints on ports and order.

    At most `ports[v]` edges at `v` share a colour, and none has a blocked one. One port of `held_at[k]` is taken below
    the colour `held_until[k]`. Edge `e` has no colour below the finish of any edge in `before[offsets[e]:offsets[e +
    1]]`. In `sequence`, every edge stands behind those that it waits for.
    """

    ports: Ints
    held_at: Ints
    held_until: Ints
    offsets: Ints
    before: Ints
    sequence: Ints

    @classmethod
    def of(
        cls,
        edges: int,
        ports: Sequence[int],
        held: Sequence[tuple[int, int]],
        before: Mapping[int, Sequence[int]],
        linked: Sequence[int],
    ) -> Self:
        """`linked` is the part of the sequence that holds the edges which wait or are waited for."""
        counts = np.zeros(edges, np.int64)
        counts[list(before)] = list(map(len, before.values()))
        return cls(
            ints(ports),
            ints([vertex for vertex, _ in held]),
            ints([until for _, until in held]),
            offsets_of(counts),
            ints([other for edge in sorted(before) for other in before[edge]]),
            np.concatenate((np.setdiff1d(np.arange(edges), ints(linked), assume_unique=True), ints(linked))),
        )

    def followers(self) -> Ints:
        """The edge that waits, for each entry of `before`."""
        return np.repeat(np.arange(len(self.sequence)), np.diff(self.offsets))

    def awaiting(self) -> tuple[Ints, Ints]:
        """`offsets` and `before` the other way round: the edges that wait for each edge."""
        offsets = offsets_of(np.bincount(self.before, minlength=len(self.sequence)))
        return offsets, self.followers()[np.argsort(self.before, kind="stable")]

    def renumbered(self, order: Ints) -> Self:
        """The rules once edge `order[i]` has become edge `i`."""
        number, counts = np.argsort(order), np.diff(self.offsets)[order]
        before = number[self.before[ranges(self.offsets[order], counts)]]
        return self._replace(offsets=offsets_of(counts), before=before, sequence=number[self.sequence])
