"""Finds odd sets that a relaxation overbooks. Among 2k + 1 vertices a colour fits k edges, which no vertex can see."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats, Ints, offsets_of, ranges

_LARGEST = 7  # Vertices.
_NEAR = 7  # A set grows by one of the so many busiest neighbours of a vertex in it.
_SAMPLED = 16  # Periods, by which sets are compared.
_NEARLY = 0.1  # A set this near to full would be overbooked once the others are not.
_FEWEST_KEPT = 200  # Sets of each size.


class OddSets(NamedTuple):
    """Odd sets of vertices, as packed lists of their edges.

    Set `s` has the edges `edge[offsets[s]:offsets[s + 1]]`, of which `room[s]` can share a colour.
    """

    offsets: Ints
    edge: Ints
    room: Ints
    until: Floats  # When it was last seen overbooked.


def overbooked(instance: Instance, used: Floats, grid: Floats, most: int) -> OddSets:
    """The most overbooked sets that a beam search finds, with up to `most` edges in all.

    `used` has the part of each period that each edge takes.
    """
    n = instance.vertices
    keys = np.minimum(instance.u, instance.v) * n + np.maximum(instance.u, instance.v)
    by_pair = np.argsort(keys, kind="stable")
    pairs, first, parallel = np.unique(keys[by_pair], return_index=True, return_counts=True)
    busy = np.flatnonzero(used.sum(axis=0) > 0.02 * used.sum(axis=0).max())
    borders = np.unique(np.linspace(0, busy[-1] + 1, _SAMPLED + 1).astype(np.int64))
    colours = np.add.reduceat((used * np.diff(grid))[:, : borders[-1]], borders[:-1], axis=1)
    width = np.diff(grid[borders])
    load = np.vstack((np.add.reduceat(colours[by_pair], first) / width, 0 * width)).astype(np.float32)

    def links(sets: Ints) -> Ints:
        """The pair that joins each two vertices of each set, or else -1."""
        low, high = np.triu_indices(sets.shape[1], 1)
        wanted = sets[:, low] * n + sets[:, high]
        at = np.minimum(np.searchsorted(pairs, wanted), len(pairs) - 1)
        return np.where(pairs[at] == wanted, at, -1)

    sets, near = np.column_stack(np.divmod(pairs, n)), _busiest(n, pairs, load[:-1] @ width)
    found: list[tuple[float, Ints, int, float]] = []
    for size in range(3, _LARGEST + 1):
        sets = _grown(sets, near)
        inside = links(sets)
        over = reduce(np.add, (load[pair] for pair in inside.T)) - np.float32((size - 1) / 2 - _NEARLY)
        excess = np.maximum(over, 0) @ width / (inside >= 0).sum(axis=1)
        best = np.lexsort((-over.max(axis=1), -excess))[: max(_FEWEST_KEPT, len(pairs) // (size - 2))]
        sets, until = sets[best], grid[borders[::-1][np.argmax(over[:, ::-1] > 0, axis=1)]]
        if size % 2:
            found += [(excess[k], inside[k][inside[k] >= 0], size // 2, until[k]) for k in best[excess[best] > 0]]

    found.sort(key=lambda each: -each[0])
    edges = [by_pair[ranges(first[each[1]], parallel[each[1]])] for each in found[: most // 3]]
    offsets = offsets_of(np.array([len(each) for each in edges], np.int64))
    kept = int(np.searchsorted(offsets, most, side="right")) - 1
    room, until = np.array([each[2:] for each in found[:kept]]).reshape(-1, 2).T
    return OddSets(offsets[: kept + 1], np.concatenate((by_pair[:0], *edges[:kept])), room.astype(np.int64), until)


def _busiest(vertices: int, pairs: Ints, load: Floats) -> Ints:
    """For each vertex, the neighbours with which it is busiest, and itself in place of any that it lacks."""
    one, other = np.divmod(pairs, vertices)
    one, other = np.append(one, other), np.append(other, one)
    order = np.lexsort((-np.tile(load, 2), one))
    place = np.arange(len(order)) - offsets_of(np.bincount(one))[one[order]]
    near = np.repeat(np.arange(vertices)[:, None], _NEAR, axis=1)
    near[one[order][place < _NEAR], place[place < _NEAR]] = other[order][place < _NEAR]
    return near


def _grown(sets: Ints, near: Ints) -> Ints:
    """Each set with one more vertex, which is near two of its own. Rows are sorted, and differ."""
    beside = np.sort(near[sets].reshape(len(sets), sets.shape[1] * _NEAR), axis=1)
    row, column = np.nonzero(beside[:, 1:] == beside[:, :-1])
    larger = np.sort(np.column_stack((sets[row], beside[row, column])), axis=1)
    larger = larger[(np.diff(larger, axis=1) > 0).all(axis=1)]
    larger = larger[np.lexsort(larger.T)]
    return larger[np.diff(larger, axis=0, prepend=-1).any(axis=1)]
