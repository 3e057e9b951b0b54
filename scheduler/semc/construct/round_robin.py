"""Round robin: the order in which first fit colours a complete or complete bipartite graph perfectly."""

import numpy as np

from scheduler.semc.components import component_labels
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Ints, offsets_of


def round_robin(instance: Instance) -> Ints:
    """A round for each edge, such that no two edges of a round meet.

    Among n vertices a simple graph gets under n rounds, or n if n is odd; a bipartite one as many as its larger side.

    >>> round_robin(Instance.of([0, 0, 0, 1, 1, 2], [1, 2, 3, 2, 3, 3], [1] * 6)).tolist()
    [1, 2, 0, 0, 2, 1]
    """
    n, u, v = instance.vertices, instance.u, instance.v
    # In the double cover, the two copies of a vertex fall apart just where its component is bipartite.
    cover = component_labels(Instance.of(np.append(u, v), np.append(v, u) + n, np.tile(instance.demand, 2)))
    side = np.full(n, cover.max() + 1)
    side[np.append(u, v)] = cover
    sizes = np.bincount(side)
    seat = _ranks(side)
    low, high = np.minimum(seat[u], seat[v]), np.maximum(seat[u], seat[v])
    bipartite = side[u] != side[v]
    rounds = np.where(bipartite, np.maximum(sizes[side[u]], sizes[side[v]]), (sizes[side[u]] - 1) | 1)
    # The circle method: of an even number, the last meets whoever would have had a bye.
    turn = np.where(high == rounds, 2 * low, low + high) % rounds
    _, pair = np.unique(np.minimum(u, v) * n + np.maximum(u, v), return_inverse=True)
    numbers: Ints = turn + rounds * _ranks(pair)
    return numbers


def _ranks(group: Ints) -> Ints:
    """How many items of the same group come before each."""
    order = np.argsort(group, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(group)) - offsets_of(np.bincount(group))[group[order]]
    return rank
