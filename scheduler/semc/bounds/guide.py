"""What the split bound has to say about each edge, to steer a search that cannot look at everything."""

from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.bounds.split import SplitBound
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats, Ints


class Guide(NamedTuple):
    """Estimates for each edge, taken from the split bound."""

    finish: Floats  # A guess at each edge's finish.
    share: Floats  # The part of each edge's weight that is charged to its end `u`.

    @classmethod
    def of(cls, instance: Instance, split: SplitBound) -> Self:
        """The finishes and shares of the split bound."""
        edge, vertex = split.cliques.edge, np.repeat(split.cliques.vertex, np.diff(split.cliques.offsets))
        at_u, at_v = (np.bincount(edge, split.share * (vertex == end[edge])) + 1e-9 for end in (instance.u, instance.v))
        return cls(split.finish, at_u / (at_u + at_v))

    def take(self, edges: Ints) -> Self:
        return type(self)(self.finish[edges], self.share[edges])
