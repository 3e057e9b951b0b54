"""First come, first served, with ports and waiting: what a plain queue would do, to set beside a plan."""

from heapq import heappop, heappush

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine
from scheduler.semc.ports.capacity import NEVER
from scheduler.semc.ports.rules import Rules
from scheduler.semc.runs import Ints, Runs, offsets_of

_ENDS, _OFFERED = 0, 1  # At one time, all that ends goes first.


def queued(instance: Instance, rules: Rules) -> Runs:
    """Starts an edge whenever it may and both of its ends have a port free, the lowest numbered first. Breaks none."""
    waits = np.diff(rules.offsets)
    twin = _twins(instance, waits)
    waits[twin[twin >= 0]] = 1
    followers = rules.followers()[np.argsort(rules.before, kind="stable")]
    offsets = offsets_of(np.bincount(rules.before, minlength=instance.edges))
    start = np.empty(instance.edges, np.int64)
    _serve(instance, rules, offsets, followers, twin, waits, start)
    return Runs(np.arange(instance.edges + 1), start, start + instance.demand)


def _twins(instance: Instance, waits: Ints) -> Ints:
    """For each edge the next that is like it, and so need not queue before this one has started; or -1."""
    windows = np.diff(instance.blocked.offsets)
    length = instance.demand * (windows[instance.u] + windows[instance.v] > 0)
    kind = np.stack((instance.u, instance.v, instance.release, length, np.cumsum(waits) * (waits > 0)))
    order = np.lexsort(kind)
    alike = ~np.diff(kind[:, order]).any(axis=0)
    twin = np.full(instance.edges, -1)
    twin[order[:-1][alike]] = order[1:][alike]
    return twin


@kernel
def _serve(
    instance: Instance, rules: Rules, offsets: Ints, followers: Ints, twin: Ints, waits: Ints, start: Ints
) -> None:
    """An event is a time, what happens, an edge and a vertex; either of the last may be -1.

    An edge that finds an end full queues there. A vertex with a port free offers its queue, one edge after another.
    """
    free = rules.ports.copy()
    queues = [[NEVER] for _ in range(instance.vertices)]
    events = [(NEVER, _ENDS, -1, -1)]
    for edge in range(len(start)):
        if not waits[edge]:
            heappush(events, (instance.release[edge], _OFFERED, edge, -1))
    for k in range(len(rules.held_at)):
        free[rules.held_at[k]] -= 1
        heappush(events, (rules.held_until[k], _ENDS, -1, rules.held_at[k]))
    while len(events) > 1:
        now, what, edge, vertex = heappop(events)
        if what == _OFFERED:
            u, v, end = instance.u[edge], instance.v[edge], now + instance.demand[edge]
            opens = max(_reopens(instance.blocked, u, now, end), _reopens(instance.blocked, v, now, end))
            if free[u] <= 0 or free[v] <= 0:
                heappush(queues[u if free[u] <= 0 else v], edge)
            elif opens > now:
                heappush(events, (opens, _OFFERED, edge, -1))
            else:
                start[edge] = now
                free[u] -= 1
                free[v] -= 1
                heappush(events, (end, _ENDS, edge, u))
                heappush(events, (end, _ENDS, -1, v))
                if twin[edge] >= 0:
                    heappush(events, (now, _OFFERED, twin[edge], -1))
        else:
            free[vertex] += 1
            for k in range(offsets[max(edge, 0)], offsets[edge + 1]):
                waits[followers[k]] -= 1
                if not waits[followers[k]]:
                    heappush(events, (max(now, instance.release[followers[k]]), _OFFERED, followers[k], -1))
        if vertex >= 0 and free[vertex] > 0 and len(queues[vertex]) > 1:
            heappush(events, (now, _OFFERED, heappop(queues[vertex]), vertex))


@subroutine
def _reopens(blocked: Runs, vertex: int, start: int, end: int) -> int:
    """The end of the first blocked run that lies across `start:end`, or else `start`."""
    for k in range(blocked.offsets[vertex], blocked.offsets[vertex + 1]):
        if blocked.end[k] > start:
            return int(blocked.end[k]) if blocked.start[k] < end else start
    return start
