"""Regions of a graph that several searches can work on at once while seldom disturbing each other."""

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Ints, offsets_of, ranges

_MOST_LEVELS = 2000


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
