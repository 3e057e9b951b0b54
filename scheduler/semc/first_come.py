"""First come, first served: what a plain queue would do, to set beside a plan."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine, trailing_zeros, variable
from scheduler.semc.runs import Ints, Runs, offsets_of


class _EdgeQueues(NamedTuple):
    """The queue of edges at each vertex.

    The places `offsets[v]:offsets[v + 1]` hold the edges at `v`, in order; `other` is the far end of each.
    """

    offsets: Ints
    edge: Ints
    other: Ints
    place: Ints  # Of edge `e` at its two ends: `place[2 * e]` and `place[2 * e + 1]`.
    ready: Ints  # One bit for each place: the edge waits for nothing but its ends.
    head: Ints  # No ready place of a vertex lies before this.
    follower: Ints  # The next edge that is like this one, and so cannot start before it; or -1.


def first_come_first_served(instance: Instance) -> Runs:
    """Starts an edge whenever both of its ends are free, the lowest numbered first, and breaks none.

    >>> first_come_first_served(Instance.of([0, 1, 2], [1, 2, 3], [3, 1, 2])).sets()
    [[(0, 3)], [(3, 4)], [(0, 2)]]
    """
    ends = np.column_stack((instance.u, instance.v)).ravel()
    order = np.argsort(ends, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    offsets = offsets_of(np.bincount(ends, minlength=instance.vertices))
    follower = _followers(instance)
    ready = np.zeros(len(ends) // 64 + 1, np.int64)
    queues = _EdgeQueues(offsets, order // 2, ends[order ^ 1], place, ready, offsets[1:].copy(), follower)

    leaders = np.setdiff1d(np.arange(instance.edges), follower, assume_unique=True)
    leaders = leaders[np.argsort(instance.release[leaders], kind="stable")]
    start = np.empty(instance.edges, np.int64)
    events = np.empty((3 * instance.edges + 2 * instance.vertices + 1, 3), np.int64)
    _serve(instance, queues, leaders, events, np.zeros(instance.vertices, np.int64), start)
    return Runs(np.arange(instance.edges + 1), start, start + instance.demand)


def _followers(instance: Instance) -> Ints:
    """Chains parallel edges, so that a vertex looks at one of them and not at all."""
    windows = np.diff(instance.blocked.offsets)
    pair = np.minimum(instance.u, instance.v) * instance.vertices + np.maximum(instance.u, instance.v)
    kind = np.stack((pair, instance.release, instance.demand * (windows[instance.u] + windows[instance.v] > 0)))
    order = np.lexsort(kind)
    alike = ~np.diff(kind[:, order]).any(axis=0)
    follower = np.full(instance.edges, -1)
    follower[order[:-1][alike]] = order[1:][alike]
    return follower


@kernel(lambda instance, *_: 60 * instance.edges)
def _serve(instance: Instance, queues: _EdgeQueues, leaders: Ints, events: Ints, free: Ints, start: Ints) -> None:
    """An event is a time, an edge, and the vertex that offers the edge; or -1, if the edge becomes ready then.

    A vertex that has just become free offers the edge -1, which makes it look at its queue from the head.
    """
    size = arrived = variable(0)
    nobody = variable(-1)
    while size or arrived < len(leaders):
        edge = leaders[arrived] if arrived < len(leaders) else nobody
        time, vertex = instance.release[edge], nobody
        if edge >= 0 and (not size or (time, edge) <= (events[0, 0], events[0, 1])):
            arrived += 1
        else:
            time, edge, vertex = events[0, 0], events[0, 1], events[0, 2]
            size = _pop(events, size)
        if edge >= 0:
            u, v = instance.u[edge], instance.v[edge]
            if vertex < 0:
                _flip(queues, edge, u, v)
            if free[u] <= time and free[v] <= time and _is_ready(queues, queues.place[2 * edge]):
                _flip(queues, edge, u, v)
                start[edge] = _clear_from(instance.blocked, u, v, time, instance.demand[edge])
                if start[edge] > time:
                    size = _push(events, size, start[edge], edge, nobody)
                else:
                    free[u] = free[v] = time + instance.demand[edge]
                    size = _push(events, _push(events, size, free[u], nobody, u), free[v], nobody, v)
                    if queues.follower[edge] >= 0:
                        _flip(queues, queues.follower[edge], u, v)
        if vertex >= 0 and free[vertex] <= time:
            last = queues.offsets[vertex + 1]
            if edge < 0:
                at = queues.head[vertex] = _next_ready(queues, queues.head[vertex], last)
            else:
                at = queues.place[2 * edge + (instance.v[edge] == vertex)] + 1
            while True:
                at = _next_ready(queues, at, last)
                # If both ends have just become free, one offer is enough.
                if at == last or free[queues.other[at]] < time + (vertex < queues.other[at]):
                    break
                at += 1
            if at < last:
                size = _push(events, size, time, queues.edge[at], vertex)


@subroutine
def _is_ready(queues: _EdgeQueues, at: int) -> bool:
    return bool(queues.ready[at >> 6] >> (at & 63) & 1)


@subroutine
def _next_ready(queues: _EdgeQueues, at: int, last: int) -> int:
    while at < last:
        word = queues.ready[at >> 6] >> (at & 63)
        if word:
            at += trailing_zeros(word)
            break
        at = (at | 63) + 1
    return at if at < last else last


@subroutine
def _flip(queues: _EdgeQueues, edge: int, u: int, v: int) -> None:
    for side in range(2):
        at = queues.place[2 * edge + side]
        vertex = u if queues.offsets[u] <= at < queues.offsets[u + 1] else v
        queues.ready[at >> 6] ^= 1 << (at & 63)
        if at < queues.head[vertex]:
            queues.head[vertex] = at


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
