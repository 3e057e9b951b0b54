"""Lemma 5: a family of colour sets for each core edge, whose size does not grow with the demands.

A member is some whole blocks of the main zone, from between εx/2 and 2x/ε for a demand of x. What they leave of the
demand comes from the start of the extra zone of the edge's Vizing type, where no neighbour can be in its way. So the
programme needs to know only the blocks, and the finish.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduler.semc.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.ptas import colour_sets
from scheduler.semc.ptas.blocks import Blocks, unions
from scheduler.semc.ptas.colour_sets import NEVER, chained, finishes, intervals, meeting, sizes
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.ptas.programme import Families
from scheduler.semc.ptas.stopping import Stop, never
from scheduler.semc.ptas.vizing import vizing_types
from scheduler.semc.ptas.zones import Zones
from scheduler.semc.runs import Floats, Ints, Runs, ints

_MOST_BLOCKS = 256  # In the window of a family that is listed whole.
# From the first draw to the last: the share of the edges that move in the order, and the deviation of their log finish.
_MILDEST, _BOLDEST = (0.1, 0.1), (0.3, 1.0)


class TooManySets(Exception):
    """A family is too large to be listed whole."""


class Spectrum(NamedTuple):
    """The blocks of the main zone, and an extra zone for each type."""

    blocks: Blocks
    zones: Zones
    type: Ints  # Of each core edge.

    @classmethod
    def of(cls, instance: Instance, core: Ints, parameters: Parameters, stop: Stop = never) -> "Spectrum":
        kind = np.zeros(instance.edges, np.int64)
        kind[core] = vizing_types(instance.vertices, instance.u[core], instance.v[core], stop)
        types = int(kind.max()) + 1
        zones = Zones.of(parameters.type_zones / types, types, parameters.growth)
        return cls(Blocks.of(parameters.growth, parameters.blocks * types), zones, kind)

    def window(self, demand: Ints) -> tuple[Ints, Ints]:
        """The first and last colours of the main zone that are of use to each demand, on borders of blocks."""
        epsilon = float(self.zones.epsilon)
        high = np.minimum(2 * demand / epsilon, NEVER // 8)
        return self.blocks.down((epsilon * demand / 2).astype(np.int64)), self.blocks.up(high.astype(np.int64))

    def families(self, instance: Instance, edge: Ints, sets: Runs) -> Families:
        """Cuts each set down to a member of its edge's family, and adds the member that has no block at all."""
        sets = self.blocks.within(meeting(sets, edge, intervals(*self.window(instance.demand))))
        core = np.unique(edge)
        edge, sets = np.concatenate((edge, core)), chained([sets, Runs.empty(len(core))])
        extra = self.zones.extra_finish(np.maximum(instance.demand[edge] - sizes(sets), 0), self.type[edge])
        stretch = float(1 + self.zones.epsilon * self.zones.extra_zones)  # The programme counts main colours only.
        return Families.of(instance.edges, edge, sets, np.maximum(finishes(sets), extra / stretch))

    def completed(self, instance: Instance, main: Runs) -> Runs:
        """The colouring that the chosen members stand for."""
        lack = np.maximum(instance.demand - sizes(main), 0)
        if lack.any():
            extra = self.zones.into_extra(intervals(np.zeros_like(lack), lack), self.type)
            main = colour_sets.union(self.zones.augmented(main), extra)
        return colour_sets.trimmed(main, instance.demand)


def drawn(instance: Instance, finish: Floats, draws: int, random: np.random.Generator, stop: Stop) -> list[Runs]:
    """First-fit colourings in orders near that of the given finishes. Sets drawn together are sure to fit together."""
    colourings = []
    for moved, spread in np.geomspace(_MILDEST, _BOLDEST, draws):
        if stop():
            break
        noise = random.normal(0, spread, instance.edges) * (random.random(instance.edges) < moved)
        colourings.append(first_fit(instance, np.argsort(finish * np.exp(noise), kind="stable")))
    return colourings


def listed(instance: Instance, core: Ints, spectrum: Spectrum | None, most: int) -> Sequence[Runs]:
    """Every member of each core edge's family, or with no spectrum every set that an optimum may need."""
    families = []
    blocked = instance.blocked.sets()
    for edge, horizon in zip(core.tolist(), _horizons(instance)[core].tolist(), strict=True):
        demand = needed = int(instance.demand[edge])
        if spectrum is None:
            low = int(instance.release[edge])
            borders = np.arange(low, horizon + 1) if horizon - low <= _MOST_BLOCKS else None
        else:
            low, high = (int(end[0]) for end in spectrum.window(ints([demand])))
            borders = spectrum.blocks.borders(low, min(high, horizon), _MOST_BLOCKS)
            needed -= math.floor(spectrum.zones.epsilon * demand / 2)
        if borders is None:
            raise TooManySets
        start, end = borders[:-1], borders[1:]
        for first, last in blocked[instance.u[edge]] + blocked[instance.v[edge]]:
            free = (end <= first) | (start >= last)
            start, end = start[free], end[free]
        family = unions(start, end, needed, most, unbroken=bool(instance.unbroken[edge]))
        if family is None:
            raise TooManySets
        families.append(family)
        most -= colour_sets.count(family)
    return families


def _horizons(instance: Instance) -> Ints:
    """No edge ends later in a compact colouring: it waits only for its neighbours, or skips gaps that are too short."""
    u, v, demand = instance.u, instance.v, instance.demand.astype(np.float64)
    load = np.bincount(u, demand, instance.vertices) + np.bincount(v, demand, instance.vertices)
    closed = finishes(instance.blocked)
    waits = (load[u] + load[v] - 2 * demand) * np.where(instance.unbroken, demand, 1)
    begins = np.maximum(instance.release, np.maximum(closed[u], closed[v]))
    return ints(np.minimum(begins + waits + demand, NEVER))
