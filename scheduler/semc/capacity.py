"""How many ports each vertex has free at each colour."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.rules import Rules
from scheduler.semc.runs import NEVER, Ints, Runs, offsets_of


class Capacity(NamedTuple):
    """The free ports of each vertex over time.

    Vertex `v` has `free[k]` ports from `time[k]` to `time[k + 1]`, for `k` from `offsets[v]` on. Its times rise from 0
    to NEVER, which is at `offsets[v + 1] - 1`.
    """

    offsets: Ints
    time: Ints
    free: Ints


def capacity_of(instance: Instance, rules: Rules, colouring: Runs | None = None) -> Capacity:
    """What windows, held ports and a colouring leave free."""
    blocked, every = instance.blocked, np.arange(instance.vertices)
    closed = blocked.owners()
    changes: list[tuple[Ints, Ints | int, Ints | int]] = [
        (every, 0, rules.ports),
        (every, NEVER, -rules.ports),
        (closed, blocked.start, -rules.ports[closed]),
        (closed, blocked.end, rules.ports[closed]),
        (rules.held_at, 0, -1),
        (rules.held_at, rules.held_until, 1),
    ]
    if colouring is not None:
        edge, end = rules.ends(instance)
        runs = colouring.take(edge)
        changes += [(end[runs.owners()], runs.start, -1), (end[runs.owners()], runs.end, 1)]
    vertex, time, step = np.concatenate([np.broadcast_arrays(*change) for change in changes], axis=1)
    order = np.lexsort((time, vertex))
    vertex, time, free = vertex[order], time[order], np.maximum(step[order].cumsum(), 0)
    settled = np.append(np.diff(time) != 0, True)
    vertex, time, free = vertex[settled], time[settled], free[settled]
    new = (np.diff(free, prepend=0) != 0) | (time == 0) | (time == NEVER)
    return Capacity(offsets_of(np.bincount(vertex[new])), time[new], free[new])
