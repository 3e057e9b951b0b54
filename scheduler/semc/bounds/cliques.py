"""Cliques: sets of edges of which no two may share a colour."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Ints, offsets_of, ranges

# Triangles are looked for only where there are at most this many paths of two edges, for each edge.
_PATHS_PER_EDGE = 8


class Cliques(NamedTuple):
    """Clique `c` has the members `offsets[c]:offsets[c + 1]`, in order of release. Member `k` stands for `edge[k]`.

    All of a clique's edges meet `vertex[c]`, unless that is -1.
    """

    offsets: Ints
    edge: Ints
    vertex: Ints


def cliques_of(instance: Instance, *, triangles: bool) -> Cliques:
    """The edges at each vertex that matters and, if asked, those of each heavy triangle. No edge is left out."""
    ends = np.concatenate((instance.u, instance.v))
    kept = _matters(instance)[ends]
    clique, edge = ends[kept], np.tile(np.arange(instance.edges), 2)[kept]
    if triangles:
        triangle, side = _heavy_triangles(instance)
        clique, edge = np.concatenate((clique, instance.vertices + triangle)), np.concatenate((edge, side))
    order = np.lexsort((instance.release[edge], clique))
    sizes = np.bincount(clique)
    names = np.flatnonzero(sizes)
    return Cliques(offsets_of(sizes[names]), edge[order], np.where(names < instance.vertices, names, -1))


def _matters(instance: Instance) -> np.ndarray:
    """A vertex that is never blocked and has one neighbour forbids nothing that the neighbour allows."""
    ends, others = np.concatenate((instance.u, instance.v)), np.concatenate((instance.v, instance.u))
    neighbour = np.zeros(instance.vertices, np.int64)
    neighbour[ends] = others
    matters = np.diff(instance.blocked.offsets) > 0
    matters[ends[neighbour[ends] != others]] = True
    lone = ~matters[instance.u] & ~matters[instance.v]
    matters[np.minimum(instance.u, instance.v)[lone]] = True
    return matters


def _heavy_triangles(instance: Instance) -> tuple[Ints, Ints]:
    """Pairs of a triangle and one of its edges, for the triangles with over half the edges of each corner."""
    n = instance.vertices
    keys = np.minimum(instance.u, instance.v) * n + np.maximum(instance.u, instance.v)
    by_pair = np.argsort(keys, kind="stable")
    pairs, first, parallel = np.unique(keys[by_pair], return_index=True, return_counts=True)
    low, high = np.divmod(pairs, n)
    onward = np.searchsorted(low, low, side="right") - np.arange(len(pairs)) - 1
    if onward.sum() > _PATHS_PER_EDGE * instance.edges:
        return by_pair[:0], by_pair[:0]
    one, two = np.repeat(np.arange(len(pairs)), onward), ranges(np.arange(len(pairs)) + 1, onward)
    closing = high[one] * n + high[two]
    three = np.minimum(np.searchsorted(pairs, closing), len(pairs) - 1)
    sides = np.column_stack((one, two, three))[pairs[three] == closing]
    degree = np.bincount(np.concatenate((instance.u, instance.v)))
    busiest = np.maximum(degree[low[sides]], degree[high[sides]]).max(axis=1)
    sides = sides[2 * parallel[sides].sum(axis=1) > busiest].ravel()
    return np.repeat(np.arange(len(sides)) // 3, parallel[sides]), by_pair[ranges(first[sides], parallel[sides])]
