"""Regions of a graph that several searches can work on at once."""

from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Flags, Ints, offsets_of, ranges

_MOST_LEVELS = 2000


class Region(NamedTuple):
    """The edges that one search may move, and those that its moves may change."""

    movable: Ints  # The edges whose keys a search may change, neighbours close together.
    open: Flags  # The edges that it may disturb.

    @classmethod
    def unfenced(cls, instance: Instance, edges: Ints) -> Self:
        return cls(edges, np.ones(instance.edges, np.bool_))

    @classmethod
    def fenced(cls, instance: Instance, edges: Ints) -> Self:
        """Searches in fenced regions that share no edge cannot affect each other, so their gains add up."""
        inside = np.zeros(instance.edges, np.bool_)
        inside[edges] = True
        shared = np.zeros(instance.vertices, np.bool_)
        shared[instance.u[~inside]] = shared[instance.v[~inside]] = True
        return cls(edges[~shared[instance.u[edges]] & ~shared[instance.v[edges]]], inside)


def sweep(instance: Instance, component: Ints, random: np.random.Generator) -> Ints:
    """The edges by component, and in each by distance from a random vertex. Any stretch of this is a region."""
    ends, others = np.concatenate((instance.u, instance.v)), np.concatenate((instance.v, instance.u))
    degree = np.bincount(ends, minlength=instance.vertices)
    first, neighbours = offsets_of(degree)[:-1], others[np.argsort(ends, kind="stable")]
    shuffled = random.permutation(instance.edges)
    frontier = instance.u[shuffled[np.unique(component[shuffled], return_index=True)[1]]]
    distance = np.full(instance.vertices, _MOST_LEVELS)
    for level in range(_MOST_LEVELS):
        distance[frontier] = level
        reached = neighbours[ranges(first[frontier], degree[frontier])]
        frontier = np.unique(reached[distance[reached] == _MOST_LEVELS])
        if not len(frontier):
            break
    return np.lexsort((instance.u, distance[instance.u] + distance[instance.v], component))
