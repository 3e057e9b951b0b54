"""First come, first served, with ports and waiting: what a plain queue would do, to set beside a plan."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine, variable
from scheduler.semc.ports.rules import Rules
from scheduler.semc.runs import Floats, Ints, Runs


class _Links(NamedTuple):
    """The edges that wait for each edge.

    The edges in `follower[offsets[e]:offsets[e + 1]]` wait for `e` to end, and `twin[e]` for it to start.
    """

    offsets: Ints
    follower: Ints
    twin: Ints
    waits: Ints  # For how many each edge still waits.


class _Events(NamedTuple):
    """Nodes of heaps, which order them by time and then by number.

    First come the freeing of each edge's port at `u`, of that at `v`, and of the held ports; then each edge's offer.
    """

    time: Ints
    vertex: Ints  # Whose queue is next looked at; or -1.
    left: Ints
    right: Ints


def queued(instance: Instance, rules: Rules) -> Runs:
    """Starts an edge whenever it may and both of its ends have a port free, the lowest numbered first. Breaks none."""
    waits = np.diff(rules.offsets)
    twin = _twins(instance, waits)
    waits[twin[twin >= 0]] = 1
    links = _Links(*rules.awaiting(), twin, waits)
    time = np.concatenate((np.zeros(2 * instance.edges, np.int64), rules.held_until, instance.release))
    vertex = np.concatenate((instance.u, instance.v, rules.held_at, np.full(instance.edges, -1)))
    free = rules.ports - np.bincount(rules.held_at, minlength=instance.vertices)
    events = _Events(time, vertex, *np.full((2, len(time)), -1))
    _serve(instance, links, events, free, np.full(instance.vertices, -1))
    end = time[: instance.edges].copy()
    return Runs(np.arange(instance.edges + 1), end - instance.demand, end)


def queued_by(instance: Instance, rules: Rules, key: Floats) -> Runs:
    """The same queue, with the lowest key first."""
    order = np.argsort(key, kind="stable")
    return queued(instance.take(order), rules.renumbered(order)).take(np.argsort(order))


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


@kernel(lambda instance, *_: 150 * instance.edges)
def _serve(instance: Instance, links: _Links, events: _Events, free: Ints, queue: Ints) -> None:
    """An edge that finds an end full queues there. A vertex with a port free offers its queue, one edge at a time."""
    time, edges, pending = events.time, len(instance.demand), variable(-1)
    offers = len(time) - edges
    for event in range(2 * edges, len(time)):
        if event < offers or not links.waits[event - offers]:
            pending = _meld(events, pending, event)
    while pending >= 0:
        event = pending
        now, vertex, edge = time[event], events.vertex[event], event - offers
        pending = _pop(events, event)
        if edge < 0:
            free[vertex] += 1
            for k in range(links.offsets[min(event, edges)], links.offsets[min(event + 1, edges)]):
                follower = links.follower[k]
                links.waits[follower] -= 1
                if not links.waits[follower]:
                    time[offers + follower] = max(now, instance.release[follower])
                    pending = _meld(events, pending, offers + follower)
        else:
            u, v, end = instance.u[edge], instance.v[edge], now + instance.demand[edge]
            if free[u] <= 0 or free[v] <= 0:
                full = u if free[u] <= 0 else v
                time[event], events.vertex[event] = 0, full
                queue[full] = _meld(events, queue[full], event)
            else:
                time[event] = max(_reopens(instance.blocked, u, now, end), _reopens(instance.blocked, v, now, end))
                if time[event] == now:
                    free[u] -= 1
                    free[v] -= 1
                    time[edge] = time[edges + edge] = end
                    pending = _meld(events, pending, _meld(events, edge, edges + edge))
                    event = offers + links.twin[edge] if links.twin[edge] >= 0 else -1
                    if event >= 0:
                        time[event] = now
                pending = _meld(events, pending, event)
        if vertex >= 0 and free[vertex] > 0 and queue[vertex] >= 0:
            event = queue[vertex]
            queue[vertex], time[event] = _pop(events, event), now
            pending = _meld(events, pending, event)


@subroutine
def _meld(events: _Events, one: int, other: int) -> int:
    """Joins two skew heaps, given by their roots, and returns the root of both."""
    root = parent = variable(-1)
    while one >= 0 or other >= 0:
        if one < 0 or (other >= 0 and (events.time[other], other) < (events.time[one], one)):
            one, other = other, one
        if parent < 0:
            root = one
        else:
            events.left[parent] = one
        if other < 0:
            break
        parent, one = one, events.right[one]
        events.right[parent] = events.left[parent]
    return root


@subroutine
def _pop(events: _Events, root: int) -> int:
    """Parts a root from its heap, and returns the root of the rest."""
    rest = _meld(events, events.left[root], events.right[root])
    events.left[root] = events.right[root] = -1
    return rest


@subroutine
def _reopens(blocked: Runs, vertex: int, start: int, end: int) -> int:
    """The end of the first blocked run that lies across `start:end`, or else `start`."""
    for k in range(blocked.offsets[vertex], blocked.offsets[vertex + 1]):
        if blocked.end[k] > start:
            return int(blocked.end[k]) if blocked.start[k] < end else start
    return start
