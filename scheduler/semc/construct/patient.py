"""An order for unbroken edges: a long one waits for a shorter that will soon be ready."""

import heapq
from collections.abc import Iterator

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats

_PATIENCES = (0.1, 0.2, 0.3, 0.45)
_MOST_MEETINGS = 500_000  # Pairs of edges with a common end. Each may cost a look.


def patient_keys(instance: Instance) -> Iterator[Floats]:
    """Keys for first fit, or none where the graph is too large or no edge is unbroken."""
    degree = np.bincount(np.concatenate((instance.u, instance.v)))
    if instance.unbroken.any() and (degree * degree).sum() <= 2 * _MOST_MEETINGS:
        yield from (_starts(instance, patience) for patience in _PATIENCES)


def _starts(instance: Instance, patience: float) -> Floats:
    """Next goes the edge with the least sum of its earliest start and `patience` times its length."""
    u, v, demand = instance.u.tolist(), instance.v.tolist(), instance.demand.tolist()
    handicap = (patience * instance.demand * instance.weight.mean() / instance.weight).tolist()
    starts, free = instance.release.tolist(), [0] * instance.vertices
    heap = sorted((start + handicap[edge], edge) for edge, start in enumerate(starts))
    while heap:
        edge = heap[0][1]
        if (start := max(free[u[edge]], free[v[edge]])) > starts[edge]:
            starts[edge] = start
            heapq.heapreplace(heap, (start + handicap[edge], edge))
        else:
            free[u[edge]] = free[v[edge]] = starts[edge] + demand[edge]
            heapq.heappop(heap)
    return np.array(starts, np.float64)
