"""Merging colourings: Theorem 2's programme, with the colour sets of the given ones added to the families."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from scheduler.semc.bounds import split_bound
from scheduler.semc.compaction import compact
from scheduler.semc.guide import Guide
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.bounded_degree import AttemptContext
from scheduler.semc.ptas.layering import distance_layers, planar_layers, wide_edges
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.ptas.programme import OutOfMemory
from scheduler.semc.ptas.stopping import OutOfTime
from scheduler.semc.ptas.strips import STRIP, Strips
from scheduler.semc.request import Request
from scheduler.semc.runs import Runs

_WORK = 200_000  # Edges × states at each offset, at effort 1.
_FEWEST_STATES, _MOST_STATES = 24, 512
_DENSEST = 4  # Edges for each vertex. A planar graph has under 3.
_WHOLE = 5  # The greatest width that is merged without strips.


class Merger:
    """Merges colourings of one instance, and keeps the layers and decompositions from one call to the next."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._turn = 0

    def merge(self, colourings: Sequence[Runs], request: Request) -> Runs:
        """Combines valid colourings into one that is no worse than any. On a huge or dense graph that is the best."""
        instance = self._instance
        best = min(colourings, key=instance.cost)
        states = int(min(_MOST_STATES, request.effort * _WORK / max(instance.edges, 1)))
        if states < _FEWEST_STATES or not 0 < instance.edges <= _DENSEST * instance.vertices:
            return best
        parameters = Parameters(blocks=np.inf, draws=4, members=0, states=states)
        setting = AttemptContext(parameters, np.random.default_rng((request.seed % 2**64, self._turn)), request.expired)
        with suppress(OutOfTime, OutOfMemory):
            for _ in range(STRIP):
                if request.expired():
                    break
                best = compact(instance, self._strips.solve_again(self._turn, [best, *colourings], setting))
                self._turn += 1
        return best

    @cached_property
    def _strips(self) -> Strips:
        instance = self._instance
        wide = wide_edges(instance, _WHOLE)
        graph = instance.vertices, instance.u[wide], instance.v[wide]
        layers = planar_layers(*graph)
        share = Guide.of(instance, split_bound(instance, 50)).share
        return Strips(instance, distance_layers(*graph) if layers is None else layers, share)


def merge(instance: Instance, colourings: Sequence[Runs], request: Request) -> Runs:
    """`Merger.merge`, for one use."""
    return Merger(instance).merge(colourings, request)
