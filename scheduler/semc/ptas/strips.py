"""Solving Baker's strips again with everything outside them fixed, which never makes a colouring worse."""

from collections.abc import Sequence

import numpy as np

from scheduler.semc.bounds.guide import Guide
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.baker import cut_edges
from scheduler.semc.ptas.bounded_degree import AttemptContext, colour_bounded_degree
from scheduler.semc.ptas.colour_sets import with_others_fixed
from scheduler.semc.ptas.decomposition import decompose
from scheduler.semc.ptas.pendant import degrees, pendant_edges
from scheduler.semc.ptas.stopping import Stop
from scheduler.semc.ptas.traversal import Traversal, traversal_of
from scheduler.semc.runs import Floats, Ints, Runs

STRIP = 4  # Layers.
_WIDEST = 14
_MOST_CORE_EDGES = 400  # At one vertex. The programme's time grows with the square of this.


class Strips:
    """The strips of one instance. The decomposition for each offset is made when first needed, and kept."""

    def __init__(self, instance: Instance, layers: Ints, share: Floats) -> None:
        self._instance, self._layers, self._share = instance, layers, share
        self._free: dict[int, Ints] = {}
        self._traversals: dict[int, Traversal] = {}

    def solve_again(self, turn: int, colourings: Sequence[Runs], setting: AttemptContext) -> Runs:
        """Improves the first colouring, with the sets of all in the families. Each turn takes the next offset."""
        best = colourings[0]
        key = turn % STRIP if self._layers.any() else 0
        if key not in self._free:
            self._free[key] = self._free_edges(key, setting.stop)
        free = self._free[key]
        if not len(free):
            return best
        inside = with_others_fixed(self._instance, best, free)
        if key not in self._traversals:
            self._traversals[key] = traversal_of(inside, pendant_edges(inside), setting.stop)
        guide = Guide(best.finish().astype(np.float64), self._share).take(free)
        known = [colouring.take(free) for colouring in colourings]
        solved = colour_bounded_degree(inside, self._traversals[key], guide, setting, known)
        # The tables add in floating point, which past 2⁵³ may prefer the dearer of two close choices.
        return best.replaced(free, min(solved, known[0], key=inside.cost))

    def _free_edges(self, offset: int, stop: Stop) -> Ints:
        """The edges inside the strips, but for those at a vertex that would make the programme slow."""
        instance = self._instance
        u, v = instance.u, instance.v
        calm = degrees(instance, ~pendant_edges(instance)) <= _MOST_CORE_EDGES
        free = ~cut_edges(instance, self._layers, STRIP, offset) & calm[u] & calm[v]
        narrow = np.zeros(instance.vertices, np.bool_)
        narrow[decompose(instance.vertices, u[free], v[free], _WIDEST, stop).order] = True
        return np.flatnonzero(free & narrow[u] & narrow[v])
