"""The split bound: share each edge's weight among its cliques, and solve each clique alone by Smith's rule."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.semc.bounds.cliques import Cliques, cliques_of
from scheduler.semc.bounds.rounding import proved_sums
from scheduler.semc.components import component_labels
from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel
from scheduler.semc.runs import Floats, Ints, Runs

_TRIANGLES_UP_TO = 100_000  # Edges.
_FIRST_STEP, _LAST_STEP, _MOMENTUM = 3.5, 1.2, 0.6  # The last step is this over the count of steps.
_MEMBER_WORK = 4
_UNSTOPPED = 400_000  # Edges × steps that are too quick to be worth stopping for.


class SplitBound(NamedTuple):
    """The split bound, with the shares and the finishes that give it."""

    bound: int
    finish: Floats  # Each edge's finish in the relaxation, averaged over the steps.
    parts: list[int]  # The bound of each component, as `component_labels` numbers them.
    cliques: Cliques
    share: Floats  # Of each member of `cliques`, in the weight of its edge.
    member_finish: Floats  # Of each member, under those shares.


def split_bound(
    instance: Instance, steps: int = 300, stop: Callable[[], bool] = lambda: False, cost: float = np.inf
) -> SplitBound:
    """Takes from one to `steps` supergradient steps on the shares, each in O(m log m); fewer if it proves `cost`.

    >>> split_bound(Instance.of([0, 0, 0], [1, 2, 3], [3, 1, 2])).bound
    10
    """
    cliques = cliques_of(instance, triangles=instance.edges <= _TRIANGLES_UP_TO)
    edge = cliques.edge
    demand, release, weight = instance.demand[edge], instance.release[edge], instance.weight[edge].astype(np.float64)
    scratch = np.empty((2, len(edge)), np.int64)
    finish, averaged, mass = np.empty(len(edge)), np.zeros(instance.edges), 0.0
    share = np.repeat(np.diff(cliques.offsets), np.diff(cliques.offsets)) ** 2.0
    best, best_share, best_finish, drift = -1.0, share, finish, np.zeros(len(edge))
    steps = max(steps, 1) if len(edge) > instance.edges else 1  # Else no edge has a choice.
    _smith.expect(steps * _MEMBER_WORK * len(edge))
    for step, size in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP / steps, steps)):
        share = share / np.bincount(edge, share)[edge]
        _smith(cliques, instance.blocked, demand, release, share * weight / demand, finish, *scratch)
        mean = np.bincount(edge, share * finish)
        if (value := float((mean * instance.weight).sum())) > best:
            best, best_share, best_finish = value, share, finish.copy()
        mass += step + 1
        averaged += (mean - averaged) * ((step + 1) / mass)
        if best > cost - 0.5 or (step * instance.edges >= _UNSTOPPED and stop()):
            break
        drift *= _MOMENTUM
        drift += np.minimum(finish / mean[edge], 2) - 1
        share = np.maximum(share * np.exp(size * (1 - _MOMENTUM) * drift), 1e-9)

    terms = np.bincount(edge, best_share * best_finish).astype(np.float64) * instance.weight
    # A term is rounded a few times for each of its cliques, and for each break in its colours.
    breaks = len(np.unique(instance.release)) + len(instance.blocked.start)
    roundings = 4 * (np.bincount(edge) + breaks + 2)
    parts = proved_sums(terms, terms * roundings * 2.0**-53, component_labels(instance))
    return SplitBound(sum(parts), averaged, parts, cliques, best_share, best_finish)


@kernel(lambda cliques, *_: _MEMBER_WORK * len(cliques.edge))
def _smith(
    cliques: Cliques, blocked: Runs, demand: Ints, release: Ints, ratio: Floats, finish: Floats, heap: Ints, left: Ints
) -> None:
    """In each clique, always runs the released member of highest ratio, which minimises the weighted mean colours.

    `finish` gets each member's mean colour plus half its demand: its true finish if it is not broken, and else less.
    """
    for clique in range(len(cliques.vertex)):
        waiting, last = cliques.offsets[clique], cliques.offsets[clique + 1]
        vertex = cliques.vertex[clique]
        window = blocked.offsets[vertex] if vertex >= 0 else 0
        windows = blocked.offsets[vertex + 1] if vertex >= 0 else 0
        time = size = 0
        while size or waiting < last:
            if not size:
                time = max(time, release[waiting])
            while window < windows and blocked.start[window] <= time:
                time = max(time, blocked.end[window])
                window += 1
            while waiting < last and release[waiting] <= time:
                left[waiting], finish[waiting] = demand[waiting], 0.5 * demand[waiting]
                at = size
                while at and ratio[heap[(at - 1) >> 1]] < ratio[waiting]:
                    heap[at] = heap[(at - 1) >> 1]
                    at = (at - 1) >> 1
                heap[at] = waiting
                size += 1
                waiting += 1
            member = heap[0]
            length = left[member]
            if waiting < last:
                length = min(length, release[waiting] - time)
            if window < windows:
                length = min(length, blocked.start[window] - time)
            finish[member] += (time + 0.5 * length) * (length / demand[member])
            time += length
            left[member] -= length
            if not left[member]:
                size -= 1
                moved, at, child = heap[size], 0, 1
                while child < size:
                    child += ratio[heap[child + 1]] > ratio[heap[child]]
                    if ratio[heap[child]] <= ratio[moved]:
                        break
                    heap[at] = heap[child]
                    at, child = child, 2 * child + 1
                heap[at] = moved
