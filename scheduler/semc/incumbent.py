"""The best colouring and the best bound so far, kept for each component by itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduler.semc.components import component_labels
from scheduler.semc.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats, Ints, Runs, offsets_of, ranges


class Subgraph(NamedTuple):
    """Some whole components as an instance of their own, in which `component_labels` counts them in the same order."""

    components: Ints
    edges: Ints
    instance: Instance


class Incumbent:
    """The best colouring and bound so far.

    Takes from each offer the components on which it is cheaper, or as cheap with fewer runs.
    """

    def __init__(self, instance: Instance, key: Floats) -> None:
        """Starts with first fit in the order of `key`."""
        self.labels = component_labels(instance)
        self.sizes = np.bincount(self.labels)
        self.whole = Subgraph(np.arange(len(self.sizes)), np.arange(instance.edges), instance)
        self._by_component, self._offsets = np.argsort(self.labels, kind="stable"), offsets_of(self.sizes)
        order = np.argsort(key, kind="stable")
        self.colouring = first_fit(instance, order)
        self.key = ranks(order)  # An order in which first fit gives this colouring, or one like it.
        # Python's integers, since a cost may pass 64 bits.
        self.costs, self._runs = self._measure(self.whole, self.colouring)
        self.bounds = np.zeros(len(self.sizes), object)

    @property
    def cost(self) -> int:
        return int(self.costs.sum())

    @property
    def bound(self) -> int:
        return int(self.bounds.sum())

    def unproved(self) -> Ints:
        return np.flatnonzero(self.costs > self.bounds)

    def broken_optima(self) -> Ints:
        """The components that are proved optimal and in which some edge is in pieces."""
        return np.flatnonzero((self.costs == self.bounds) & (self._runs > self.sizes))

    def part(self, components: Ints) -> Subgraph:
        if len(components) == len(self.sizes):
            return self.whole
        edges = np.sort(self._by_component[ranges(self._offsets[components], self.sizes[components])])
        return Subgraph(components, edges, self.whole.instance.take(edges))

    def offer_order(self, part: Subgraph, key: Floats) -> Runs:
        """Offers first fit in the order of `key`, and returns it."""
        order = np.argsort(key, kind="stable")
        colouring = first_fit(part.instance, order)
        self._adopt(part, colouring, order)
        return colouring

    def offer(self, part: Subgraph, colouring: Runs) -> None:
        self._adopt(part, colouring, np.argsort(colouring.finish(), kind="stable"))

    def prove(self, part: Subgraph, bounds: Sequence[int]) -> None:
        self.bounds[part.components] = np.maximum(self.bounds[part.components], np.array(bounds, object))

    def _adopt(self, part: Subgraph, colouring: Runs, order: Ints) -> None:
        costs, runs = self._measure(part, colouring)
        held = self.costs[part.components]
        better = (costs < held) | ((costs == held) & (runs < self._runs[part.components]))
        if better.any():
            self.costs[part.components[better]], self._runs[part.components[better]] = costs[better], runs[better]
            taken = np.flatnonzero(better[self._local(part)])
            self.colouring = self.colouring.replaced(part.edges[taken], colouring.take(taken))
            self.key[part.edges[taken]] = ranks(order)[taken]

    def _local(self, part: Subgraph) -> Ints:
        return np.searchsorted(part.components, self.labels[part.edges])

    def _measure(self, part: Subgraph, colouring: Runs) -> tuple[np.ndarray, Ints]:
        weight, finish, local = part.instance.weight, colouring.finish(), self._local(part)
        exact = np.int64 if weight.sum(dtype=np.float64) * finish.max() < 2.0**62 else object
        costs = np.zeros(len(part.components), exact)
        np.add.at(costs, local, weight.astype(exact) * finish.astype(exact))
        return costs.astype(object), np.bincount(local[colouring.owners()])


def ranks(order: Ints) -> Floats:
    """The place of each item in an order."""
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order))
    return rank
