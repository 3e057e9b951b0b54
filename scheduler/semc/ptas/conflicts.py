"""The four kinds of conflict that arise at the tails when the split edges are put back."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.colour_sets import chained, gathered, meeting, only
from scheduler.semc.ptas.orientation import Orientation
from scheduler.semc.ptas.splitting import EdgeKinds
from scheduler.semc.ptas.top_up import top_up
from scheduler.semc.ptas.zones import Zones
from scheduler.semc.runs import Floats, Ints, Runs


class RejoinedGraph(NamedTuple):
    """The graph in which phases 4 to 8 work. For each kind of conflict, a method gives the colours at stake."""

    instance: Instance
    orientation: Orientation
    kinds: EdgeKinds
    zones: Zones

    def of_small(self, sets: Runs) -> Runs:
        """Type 1: those of a small edge that another edge has too, at its tail."""
        tail, head = self.orientation.tail, self.orientation.head
        twice = gathered(chained([sets, sets]), np.concatenate((tail, head)), self.instance.vertices, times=2)
        return meeting(only(sets, self.kinds.small), tail, twice)

    def among_frequent(self, sets: Runs) -> Runs:
        """Type 2: those of a frequent edge that another frequent edge has, which leaves the same vertex."""
        return meeting(only(sets, self.kinds.frequent), self.orientation.tail, self._frequent_leaving(sets, times=2))

    def of_large(self, sets: Runs) -> Runs:
        """Type 3: those of a large edge that a frequent edge has, which leaves the same vertex."""
        return meeting(only(sets, self.kinds.large), self.orientation.tail, self._frequent_leaving(sets))

    def of_entering(self, sets: Runs) -> Runs:
        """Type 4: those of an edge that a frequent edge has, which leaves the vertex that it enters."""
        return meeting(sets, self.orientation.head, self._frequent_leaving(sets))

    def of_leaving(self, sets: Runs) -> Runs:
        """Type 4, from the side of the frequent edge."""
        entering = gathered(sets, self.orientation.head, self.instance.vertices)
        return meeting(only(sets, self.kinds.frequent), self.orientation.tail, entering)

    def topped_up(self, sets: Runs, priority: Ints | Floats, floor: Ints | None = None) -> Runs:
        return top_up(sets, self.instance.demand, self.orientation, self.zones, priority, floor)

    def _frequent_leaving(self, sets: Runs, times: int = 1) -> Runs:
        return gathered(only(sets, self.kinds.frequent), self.orientation.tail, self.instance.vertices, times)
