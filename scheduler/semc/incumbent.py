"""The best colouring and the best bound so far, kept for each component by itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduler.semc.chains import order_by
from scheduler.semc.construct.fitting import fit
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.request import Request
from scheduler.semc.runs import Floats, Ints, Runs, offsets_of, ranges, ranks


class Subgraph(NamedTuple):
    """Some whole components as a model of their own, which numbers them in the same order."""

    components: Ints
    edges: Ints
    model: Model

    @property
    def instance(self) -> Instance:
        return self.model.instance


class Incumbent:
    """The best colouring and bound so far.

    Takes from each offer the components on which it is better, or as good with fewer runs. The bounds hold for the
    colourings that have no more late weight than this one.
    """

    def __init__(self, model: Model, key: Floats) -> None:
        """Starts with first fit in the order of `key`."""
        self.labels = model.components
        self.sizes = np.bincount(self.labels)
        self.whole = whole = Subgraph(np.arange(len(self.sizes)), np.arange(model.edges), model)
        self._by_component, self._offsets = np.argsort(self.labels, kind="stable"), offsets_of(self.sizes)
        order = order_by(model.rules, key)
        self.colouring = fit(model, order)
        self.key = ranks(order)  # An order in which first fit gives this colouring, or one like it.
        # Python's integers, since a cost may pass 64 bits.
        self.costs, self._runs = self._costs(whole, self.colouring.finish()), self._count(whole, self.colouring)
        self.bounds = self._costs(whole, model.instance.release + model.instance.demand)
        self.release_costs = self._costs(whole, model.release)  # If all ended on release. Gaps count from here.
        self.late, self.least_late = self._late(self.colouring), 0  # The late weight, and a bound on it.

    @property
    def cost(self) -> int:
        return int(self.costs.sum())

    @property
    def bound(self) -> int:
        return int(self.bounds.sum())

    @property
    def optimal(self) -> bool:
        return self.cost == self.bound and self.late == self.least_late

    @property
    def gap(self) -> float:
        return (self.cost - self.bound) / (self.bound - int(self.release_costs.sum()))

    def certified(self, request: Request) -> bool:
        return self.late == self.least_late and request.certifies(self.cost, self.bound, self.release_costs.sum())

    def unproved(self) -> Ints:
        return np.flatnonzero((self.costs > self.bounds) | (self.late > self.least_late))

    def broken_optima(self) -> Ints:
        """The components that are proved optimal and in which some edge is in pieces."""
        return np.flatnonzero((self.costs == self.bounds) & (self._runs > self.sizes))

    def part(self, components: Ints) -> Subgraph:
        if len(components) == len(self.sizes):
            return self.whole
        edges = np.sort(self._by_component[ranges(self._offsets[components], self.sizes[components])])
        return Subgraph(components, edges, Model.of(self.whole.instance.take(edges)))

    def offer_order(self, part: Subgraph, key: Floats | Ints) -> Runs:
        """Offers first fit in the order of `key`, as far as waiting allows that, and returns it."""
        order = order_by(part.model.rules, key)
        colouring = fit(part.model, order)
        self._adopt(part, colouring, order)
        return colouring

    def offer(self, part: Subgraph, colouring: Runs) -> None:
        self._adopt(part, colouring, np.argsort(colouring.finish(), kind="stable"))

    def prove(self, part: Subgraph, bounds: Sequence[int]) -> None:
        """Takes a bound for each component. A relaxation may have more components than a model that is not bare."""
        bounds = bounds if part.model.bare else [sum(bounds)]
        self.bounds[part.components] = np.maximum(self.bounds[part.components], np.array(bounds, object))

    def _adopt(self, part: Subgraph, colouring: Runs, order: Ints) -> None:
        costs, runs, late = self._costs(part, colouring.finish()), self._count(part, colouring), self._late(colouring)
        held = self.costs[part.components]
        better = (late < self.late) | (costs < held) | ((costs == held) & (runs < self._runs[part.components]))
        if late <= self.late and better.any():
            self.costs[part.components[better]], self._runs[part.components[better]] = costs[better], runs[better]
            taken = np.flatnonzero(better[self._local(part)])
            self.colouring, self.late = self.colouring.replaced(part.edges[taken], colouring.take(taken)), late
            self.key[part.edges[taken]] = ranks(order)[taken]

    def _local(self, part: Subgraph) -> Ints:
        return np.searchsorted(part.components, self.labels[part.edges])

    def _costs(self, part: Subgraph, finish: Ints) -> np.ndarray:
        groups = part.model.groups
        weight, finish = groups.weight, groups.latest(finish)
        exact = np.int64 if weight.sum(dtype=np.float64) * finish.max() < 2.0**62 else object
        costs = np.zeros(len(part.components), exact)
        component = self._local(part)[groups.member[groups.offsets[:-1]]]
        np.add.at(costs, component, weight.astype(exact) * finish.astype(exact))
        return costs.astype(object)

    def _count(self, part: Subgraph, colouring: Runs) -> Ints:
        return np.bincount(self._local(part)[colouring.owners()])

    def _late(self, colouring: Runs) -> int:
        model = self.whole.model
        return model.groups.late_weight(colouring.finish()) if model.has_deadlines else 0
