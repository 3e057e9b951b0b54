"""What makes one member of a family better than another: a lower bound on every colouring in which it is used.

Each clique of the split bound has a multiplier for its colours, which falls with time just so that Smith's order pays
least. No colour is used twice, so a colouring costs at least the split bound and, on top of it, whatever each edge
pays in finish and multipliers above its floor.
"""

from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.bounds.split import SplitBound
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats, Ints


class _CliqueMultiplier(NamedTuple):
    """A clique's multiplier: its rate at each of `times`, linear in between, and its integral until then."""

    times: Floats
    rate: Floats
    due: Floats

    def until(self, times: Floats) -> Floats:
        times = np.minimum(times, self.times[-1])
        at = np.searchsorted(self.times, times, side="right") - 1
        rate = (self.rate[at] + np.interp(times, self.times, self.rate)) / 2
        due: Floats = self.due[at] + rate * (times - self.times[at])
        return due


class Multipliers(NamedTuple):
    """The Lagrange multipliers that the split bound puts on the colours of each clique."""

    bound: float
    floor: Floats
    of_edge: list[list[_CliqueMultiplier]]

    @classmethod
    def of(cls, instance: Instance, split: SplitBound) -> Self:
        """Releases and blocked colours are ignored, which only lowers the bound."""
        offsets, edge, _ = split.cliques
        bound, floor = 0.0, np.zeros(instance.edges)
        of_edge: list[list[_CliqueMultiplier]] = [[] for _ in floor]
        for edges, share in zip(np.split(edge, offsets[1:-1]), np.split(split.share, offsets[1:-1]), strict=True):
            order = np.argsort(-share * instance.weight[edges] / instance.demand[edges], kind="stable")
            edges = edges[order]
            weight, demand = share[order] * instance.weight[edges], instance.demand[edges].astype(np.float64)
            times, rate = np.append(0, demand.cumsum()), np.append(weight[::-1].cumsum()[::-1], 0)
            paid = (rate[:-1] + rate[1:]) / 2 * demand
            multiplier = _CliqueMultiplier(times, rate, np.append(0, paid.cumsum()))
            bound += float(weight @ times[1:])
            floor[edges] += weight * times[1:] + paid
            for member in edges.tolist():
                of_edge[member].append(multiplier)
        return cls(bound, floor, of_edge)

    def between(self, edge: int, borders: Ints) -> Floats:
        """What the edge pays for the colours from each border to the next."""
        return np.diff(sum(multiplier.until(borders.astype(np.float64)) for multiplier in self.of_edge[edge]))
