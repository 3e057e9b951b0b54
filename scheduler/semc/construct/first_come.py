"""First come, first served: what a plain queue would do, to set beside a plan."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine, trailing_zeros, variable
from scheduler.semc.model import Model
from scheduler.semc.rules import Rules
from scheduler.semc.runs import Floats, Ints, Runs, offsets_of

_FREED = -1  # In place of an event's edge.


class _Queues(NamedTuple):
    """The queue of edges at each vertex.

    The places `offsets[v]:offsets[v + 1]` hold the edges at `v`, in order; `other` is one more vertex of each. Edge `e`
    stands at the places `place[ends[e]:ends[e + 1]]`.
    """

    offsets: Ints
    vertex: Ints
    edge: Ints
    other: Ints
    ends: Ints
    place: Ints
    ready: Ints  # One bit for each place: the edge waits for nothing but ports.
    head: Ints  # No ready place of a vertex lies before this.
    free: Ints  # Ports.


class _Waiting(NamedTuple):
    """The edges in `follower[offsets[e]:offsets[e + 1]]` wait for `e` to end, and `twin[e]` for it to start."""

    offsets: Ints
    follower: Ints
    twin: Ints
    waits: Ints  # For how many edges each still waits.


def first_come_first_served(model: Model, key: Floats | None = None) -> Runs:
    """Starts an edge whenever it may and has its ports, the lowest numbered or lowest `key` first. Breaks none.

    >>> first_come_first_served(Model.of(Instance.of([0, 1, 2], [1, 2, 3], [3, 1, 2]))).sets()
    [[(0, 3)], [(3, 4)], [(0, 2)]]
    """
    if key is None:
        return _queued(model.instance, model.rules)
    order = np.argsort(key, kind="stable")
    return _queued(model.instance.reordered(order), model.rules.renumbered(order)).take(np.argsort(order))


def _queued(instance: Instance, rules: Rules) -> Runs:
    edge, vertex = rules.ends(instance)
    by_edge = np.argsort(edge, kind="stable")
    order = np.argsort(vertex[by_edge], kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    edge, vertex = edge[by_edge[order]], vertex[by_edge[order]]
    offsets = offsets_of(np.bincount(vertex, minlength=instance.vertices))
    other = np.where(instance.u[edge] == vertex, instance.v[edge], instance.u[edge])
    ends, ready = rules.crossings + 2 * np.arange(instance.edges + 1), np.zeros(len(edge) // 64 + 1, np.int64)
    free = rules.ports - np.bincount(rules.held_at, minlength=instance.vertices)
    queues = _Queues(offsets, vertex, edge, other, ends, place, ready, offsets[1:].copy(), free)

    waits = np.diff(rules.offsets)
    twin = _twins(instance, waits)
    waits[twin[twin >= 0]] = 1
    leaders = np.flatnonzero(waits == 0)
    leaders = leaders[np.argsort(instance.release[leaders], kind="stable")]
    held = np.argsort(rules.held_until)  # A sorted list is a heap.
    events = np.empty((len(held) + len(edge) + instance.edges + 1, 3), np.int64)
    events[: len(held)] = np.column_stack((rules.held_until[held], np.full(len(held), _FREED), rules.held_at[held]))
    start = instance.release.copy()
    _serve(instance, queues, _Waiting(*rules.awaiting(), twin, waits), leaders, events, len(held), start)
    return Runs(np.arange(instance.edges + 1), start, start + instance.demand)


def _twins(instance: Instance, waits: Ints) -> Ints:
    """For each edge the next that is like it, or -1. A vertex then looks at one of them and not at all."""
    windows = np.diff(instance.blocked.offsets)
    length = instance.demand * (windows[instance.u] + windows[instance.v] > 0)
    pair = np.where(waits > 0, -np.cumsum(waits), instance.u * instance.vertices + instance.v)
    kind = np.stack((pair, instance.release, length))
    order = np.lexsort(kind)
    alike = ~np.diff(kind[:, order]).any(axis=0)
    twin = np.full(instance.edges, -1)
    twin[order[:-1][alike]] = order[1:][alike]
    return twin


@kernel(lambda instance, *_: 70 * instance.edges)
def _serve(
    instance: Instance, queues: _Queues, waiting: _Waiting, leaders: Ints, events: Ints, size: int, start: Ints
) -> None:
    """An event is a time, an edge, and the place from which it is offered; or -1, if the edge becomes ready then.

    In place of those two, `_FREED` and a vertex give that vertex a port back, and make it look at its whole queue.
    """
    arrived, nowhere, free = variable(0), variable(-1), queues.free
    while size or arrived < len(leaders):
        edge = leaders[arrived] if arrived < len(leaders) else nowhere
        time, at = instance.release[edge], nowhere
        if edge >= 0 and (not size or (time, edge) <= (events[0, 0], events[0, 1])):
            arrived += 1
        else:
            time, edge, at = events[0, 0], events[0, 1], events[0, 2]
            size = _pop(events, size)
        if edge == _FREED:
            vertex = at
            free[vertex] += 1
            at = queues.head[vertex] = _next_ready(queues, queues.head[vertex], queues.offsets[vertex + 1])
        else:
            if at < 0:
                _flip(queues, edge)
            if _is_ready(queues, queues.place[queues.ends[edge]]) and _has_ports(queues, edge):
                _flip(queues, edge)
                demand = instance.demand[edge]
                start[edge] = _clear_from(instance.blocked, instance.u[edge], instance.v[edge], time, demand)
                if start[edge] > time:
                    size = _push(events, size, start[edge], edge, nowhere)
                else:
                    size = _begin(queues, waiting, events, size, edge, time + demand, start)
            vertex, at = queues.vertex[at] if at >= 0 else nowhere, at + 1
        if vertex >= 0 and free[vertex] > 0:
            last = queues.offsets[vertex + 1]
            while True:
                at = _next_ready(queues, at, last)
                if at == last or (free[queues.other[at]] > 0 and _has_ports(queues, queues.edge[at])):
                    break
                at += 1
            if at < last:
                size = _push(events, size, time, queues.edge[at], at)


@subroutine
def _begin(queues: _Queues, waiting: _Waiting, events: Ints, size: int, edge: int, end: int, start: Ints) -> int:
    """Takes the edge's ports, and makes the events that follow from its start."""
    for k in range(queues.ends[edge], queues.ends[edge + 1]):
        vertex = queues.vertex[queues.place[k]]
        queues.free[vertex] -= 1
        size = _push(events, size, end, variable(_FREED), vertex)
    for k in range(waiting.offsets[edge], waiting.offsets[edge + 1]):
        follower = waiting.follower[k]
        waiting.waits[follower] -= 1
        start[follower] = max(start[follower], end)
        if not waiting.waits[follower]:
            size = _push(events, size, start[follower], follower, variable(-1))
    if waiting.twin[edge] >= 0:
        size = _push(events, size, start[edge], waiting.twin[edge], variable(-1))
    return size


@subroutine
def _has_ports(queues: _Queues, edge: int) -> bool:
    for k in range(queues.ends[edge], queues.ends[edge + 1]):  # noqa: SIM110
        if queues.free[queues.vertex[queues.place[k]]] <= 0:
            return False
    return True


@subroutine
def _flip(queues: _Queues, edge: int) -> None:
    for k in range(queues.ends[edge], queues.ends[edge + 1]):
        at = queues.place[k]
        queues.ready[at >> 6] ^= 1 << (at & 63)
        queues.head[queues.vertex[at]] = min(at, queues.head[queues.vertex[at]])


@subroutine
def _is_ready(queues: _Queues, at: int) -> bool:
    return bool(queues.ready[at >> 6] >> (at & 63) & 1)


@subroutine
def _next_ready(queues: _Queues, at: int, last: int) -> int:
    while at < last:
        word = queues.ready[at >> 6] >> (at & 63)
        if word:
            at += trailing_zeros(word)
            break
        at = (at | 63) + 1
    return at if at < last else last


@subroutine
def _clear_from(blocked: Runs, u: int, v: int, time: int, length: int) -> int:
    """The earliest start from `time` on of a run that neither vertex has blocked."""
    i, j = blocked.offsets[u], blocked.offsets[v]
    while True:
        if i < blocked.offsets[u + 1] and blocked.start[i] < time + length:
            time = max(time, blocked.end[i])
            i += 1
        elif j < blocked.offsets[v + 1] and blocked.start[j] < time + length:
            time = max(time, blocked.end[j])
            j += 1
        else:
            return time


@subroutine
def _push(events: Ints, size: int, time: int, edge: int, vertex: int) -> int:
    at = size
    while at:
        above = (at - 1) >> 1
        if events[above, 0] < time or (events[above, 0] == time and events[above, 1] <= edge):
            break
        events[at, 0], events[at, 1], events[at, 2] = events[above, 0], events[above, 1], events[above, 2]
        at = above
    events[at, 0], events[at, 1], events[at, 2] = time, edge, vertex
    return size + 1


@subroutine
def _pop(events: Ints, size: int) -> int:
    """Lets the hole at the top sink to a leaf, and pushes the last event from there."""
    size -= 1
    at = variable(0)
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += (events[child + 1, 0], events[child + 1, 1]) < (events[child, 0], events[child, 1])
        events[at, 0], events[at, 1], events[at, 2] = events[child, 0], events[child, 1], events[child, 2]
        at = child
    _push(events, at, events[size, 0], events[size, 1], events[size, 2])
    return size
