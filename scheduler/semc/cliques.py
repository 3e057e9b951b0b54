"""Cliques: sets of edges that compete for the ports of one vertex, or of which no two may share a colour."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.rules import Rules
from scheduler.semc.runs import Flags, Ints, offsets_of, ranges

# Triangles are looked for only where there are at most this many paths of two edges, for each edge.
_PATHS_PER_EDGE = 8


class Cliques(NamedTuple):
    """The cliques of a graph, as packed lists.

    Clique `c` has the members `offsets[c]:offsets[c + 1]`, in order of release. Member `k` stands for `edge[k]`. All of
    a clique's edges meet `vertex[c]`, unless that is -1.
    """

    offsets: Ints
    edge: Ints
    vertex: Ints


def cliques_of(instance: Instance, rules: Rules | None = None, *, triangles: bool) -> Cliques:
    """The edges at each vertex and, if asked, those of each heavy triangle. Every edge is in at least one.

    Without rules, a vertex is left out if it is never blocked and another clique has all of its edges.
    """
    if rules is None:
        edge, ends = np.tile(np.arange(instance.edges), 2), np.concatenate((instance.u, instance.v))
        matters, single = _not_pendant(instance), np.ones(instance.vertices, np.bool_)
    else:
        (edge, ends), matters, single = rules.ends(instance), np.ones(instance.vertices, np.bool_), rules.ports == 1
    triangle = side = ends[:0]
    if triangles:
        triangle, side, inside = _heavy_triangles(instance, single)
        matters[inside] = rules is not None
    kept = (matters | (np.diff(instance.blocked.offsets) > 0))[ends]
    clique = np.concatenate((ends[kept], instance.vertices + triangle))
    edge = np.concatenate((edge[kept], side))
    order = np.lexsort((instance.release[edge], clique))
    sizes = np.bincount(clique)
    names = np.flatnonzero(sizes)
    return Cliques(offsets_of(sizes[names]), edge[order], np.where(names < instance.vertices, names, -1))


def _not_pendant(instance: Instance) -> Flags:
    """The vertices with several neighbours, and one of each pair that has only each other."""
    ends, others = np.concatenate((instance.u, instance.v)), np.concatenate((instance.v, instance.u))
    neighbour = np.zeros(instance.vertices, np.int64)
    neighbour[ends] = others
    matters = np.zeros(instance.vertices, np.bool_)
    matters[ends[neighbour[ends] != others]] = True
    lone = ~matters[instance.u] & ~matters[instance.v]
    matters[np.minimum(instance.u, instance.v)[lone]] = True
    return matters


def _heavy_triangles(instance: Instance, single: Flags) -> tuple[Ints, Ints, Ints]:
    """The triangles of `single` vertices that have over half as many edges as each of their corners.

    Returns pairs of a triangle and one of its edges, and the corners that have no other edge.
    """
    n = instance.vertices
    degree = np.bincount(np.concatenate((instance.u, instance.v)), minlength=n)
    by_degree = np.argsort(degree, kind="stable")  # Paths are followed from their low end, so a hub costs nothing.
    u, v = np.argsort(by_degree)[np.stack((instance.u, instance.v))]
    keys = np.minimum(u, v) * n + np.maximum(u, v)
    by_pair = np.argsort(keys, kind="stable")
    pairs, first, parallel = np.unique(keys[by_pair], return_index=True, return_counts=True)
    low, high = np.divmod(pairs, n)
    onward = np.searchsorted(low, low, side="right") - np.arange(len(pairs)) - 1
    if onward.sum() > _PATHS_PER_EDGE * instance.edges:
        onward[:] = 0
    one, two = np.repeat(np.arange(len(pairs)), onward), ranges(np.arange(len(pairs)) + 1, onward)
    closing = high[one] * n + high[two]
    three = np.minimum(np.searchsorted(pairs, closing), len(pairs) - 1)
    sides = np.column_stack((one, two, three))[pairs[three] == closing]
    sides = sides[2 * parallel[sides].sum(axis=1) > degree[by_degree[high[sides[:, 2]]]]]
    sides = sides[single[by_degree[np.hstack((low[sides], high[sides]))]].all(axis=1)]

    corner = by_degree[np.column_stack((high[sides[:, 1]], high[sides[:, 0]], low[sides[:, 0]]))]  # Facing each side.
    inside = corner[degree[corner] == parallel[sides].sum(axis=1, keepdims=True) - parallel[sides]]
    sides = sides.ravel()
    triangle = np.repeat(np.arange(len(sides)) // 3, parallel[sides])
    return triangle, by_pair[ranges(first[sides], parallel[sides])], inside
