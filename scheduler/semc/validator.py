"""An independent check of a colouring: it shares no code with the solvers."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Runs


class Violation(NamedTuple):
    """What is wrong with an edge. `other` and `vertex` are set for a clash; `other` stays None for a blocked run."""

    edge: int
    problem: str
    other: int | None = None
    vertex: int | None = None


def first_fault(instance: Instance, colouring: Runs) -> Violation | None:
    """Returns a reason why the colouring is not valid, or None if it is."""
    offsets, start, end = colouring
    counts = np.diff(offsets)
    if (counts <= 0).any():
        return Violation(int(np.argmax(counts <= 0)), "has no slices")
    if not instance.edges:
        return None
    edge = np.repeat(np.arange(instance.edges), counts)
    disorder = end <= start
    disorder[1:] |= (edge[1:] == edge[:-1]) & (start[1:] <= end[:-1])
    if disorder.any():
        return Violation(int(edge[np.argmax(disorder)]), "has slices that are empty, unsorted or touching")
    for wrong, problem in (
        (start[offsets[:-1]] < instance.release, "starts before its release"),
        (np.add.reduceat(end - start, offsets[:-1]) != instance.demand, "gets the wrong amount of time"),
        (instance.unbroken & (counts > 1), "is split, though it must not be"),
    ):
        if wrong.any():
            return Violation(int(np.argmax(wrong)), problem)

    blocked = instance.blocked
    closed = np.repeat(np.arange(instance.vertices), np.diff(blocked.offsets))
    vertex = np.concatenate((instance.u[edge], instance.v[edge], closed))
    user = np.concatenate((edge, edge, np.full(len(closed), -1)))
    start, end = np.concatenate((start, start, blocked.start)), np.concatenate((end, end, blocked.end))
    order = np.lexsort((start, vertex))
    before, after = order[:-1], order[1:]
    clash = (vertex[before] == vertex[after]) & (start[after] < end[before])
    if not clash.any():
        return None
    at = np.argmax(clash)
    low, high = sorted((int(user[before[at]]), int(user[after[at]])))
    if low < 0:
        return Violation(high, "runs in an unavailable window", None, int(vertex[before[at]]))
    return Violation(low, "overlaps", high, int(vertex[before[at]]))
