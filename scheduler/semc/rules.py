"""The constraints that an instance cannot state: ports, shared links, and edges that wait for others."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Ints, ints, offsets_of, owners_of, ranges


class Rules(NamedTuple):
    """The constraints on ports, links and order.

    At most `ports[v]` edges at `v` share a colour, and none has a blocked one. One port of `held_at[k]` is taken below
    the colour `held_until[k]`. Edge `e` has no colour below the finish of any edge in `before[offsets[e]:offsets[e +
    1]]`. In `sequence`, every edge stands behind those that it waits for.

    A link is a vertex that is no edge's `u` or `v`. Edge `e` also takes a port of each of the links
    `link[crossings[e]:crossings[e + 1]]`, and edges with the same `u` and the same `v` cross the same links.
    """

    ports: Ints
    held_at: Ints
    held_until: Ints
    offsets: Ints
    before: Ints
    sequence: Ints
    crossings: Ints
    link: Ints

    @classmethod
    def of(
        cls,
        edges: int,
        ports: Sequence[int] | Ints,
        *,
        held: Sequence[tuple[int, int]] = (),
        before: Mapping[int, Sequence[int]] | None = None,
        chained: Sequence[int] = (),
        crossed: Mapping[int, Sequence[int]] | None = None,
    ) -> Self:
        """`chained` is the part of the sequence that holds the edges which wait or are waited for."""
        free = np.ones(edges, np.bool_)
        free[ints(chained)] = False
        return cls(
            ints(ports),
            ints([vertex for vertex, _ in held]),
            ints([until for _, until in held]),
            *_packed(edges, before or {}),
            np.concatenate((np.flatnonzero(free), ints(chained))),
            *_packed(edges, crossed or {}),
        )

    def ends(self, instance: Instance) -> tuple[Ints, Ints]:
        """The edge and the vertex of each port that is needed: all at `u`, then all at `v`, then those of links."""
        every = np.arange(instance.edges)
        edge = np.concatenate((every, every, owners_of(self.crossings)))
        return edge, np.concatenate((instance.u, instance.v, self.link))

    def awaiting(self) -> tuple[Ints, Ints]:
        """`offsets` and `before` the other way round: the edges that wait for each edge."""
        offsets = offsets_of(np.bincount(self.before, minlength=len(self.sequence)))
        return offsets, owners_of(self.offsets)[np.argsort(self.before, kind="stable")]

    def renumbered(self, order: Ints) -> Self:
        """The rules once edge `order[i]` has become edge `i`. An edge that is not among them counts as done."""
        number, waits = np.full(len(self.sequence), -1), np.diff(self.offsets)[order]
        number[order], links = np.arange(len(order)), np.diff(self.crossings)[order]
        before, sequence = number[self.before[ranges(self.offsets[order], waits)]], number[self.sequence]
        return self._replace(
            offsets=offsets_of(np.where(before >= 0, 1, 0))[offsets_of(waits)],
            before=before[before >= 0],
            sequence=sequence[sequence >= 0],
            crossings=offsets_of(links),
            link=self.link[ranges(self.crossings[order], links)],
        )


def _packed(edges: int, lists: Mapping[int, Sequence[int]]) -> tuple[Ints, Ints]:
    counts = np.zeros(edges, np.int64)
    counts[list(lists)] = list(map(len, lists.values()))
    return offsets_of(counts), ints([item for edge in sorted(lists) for item in lists[edge]])
