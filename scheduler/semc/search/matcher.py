"""Goes through time and keeps a heavy matching running, where first fit would keep a greedy one.

A colour is worth as much to an edge as it takes off the split bound of what is left: at each end, the shares of the
edge and of all that queue behind it. Whenever a vertex falls idle, a short search looks for an alternating path that
raises the worth of the matching. End `2e` of edge `e` is at `u[e]`, and end `2e + 1` at `v[e]`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine
from scheduler.semc.runs import Floats, Ints, Runs, ints, offsets_of

_NEVER = 2**62
_WORK_PER_CALL = 4_000_000  # The clock is looked at between calls.
_NOW, _IDLE, _WRITTEN, _SEARCH, WORK = range(5)  # Of `_Matching.counters`.


class _VertexQueues(NamedTuple):
    """The queue of unfinished edges at each vertex.

    The unfinished ends at vertex `v` are `end[first[v]:last[v]]`, in Smith's order of their shares.
    """

    first: Ints
    last: Ints
    total: Floats  # Their shares.
    end: Ints
    far: Ints  # Beside each of those, the vertex at the other end.
    place: Ints  # By end, as are the next two.
    vertex: Ints
    share: Floats
    worth: Floats  # By edge.
    left: Ints  # Its demand, as it was when last looked at.


class _Matching(NamedTuple):
    """The edges that are running.

    On a large graph a search waits mostly for memory, so what it asks of a running edge is kept at both vertices.
    """

    running: Ints  # By vertex: an end, or -1.
    worth: Floats  # Of that edge, or 0.
    beyond: Floats  # The total at its other vertex.
    passes: Ints  # When it will next move ahead in a queue.
    since: Ints
    due: Ints  # A tournament. Its leaves are the times at which the running edges finish, each at its vertex `u`.
    idle: Ints  # A stack of the vertices that have just fallen idle.
    written: Ints  # Rows of edge, start and end.
    finish: Ints
    counters: Ints


class _Paths(NamedTuple):
    """A tree of alternating paths. Its tips have lost their edges, and each offer in the heap gives a tip a new one."""

    seen: Ints  # By vertex: the last search that reached it.
    taken: Ints  # By tip: the end, at the tip before it, whose edge ousted its own.
    heap: Ints
    end: Ints
    far: Ints
    gain: Floats
    hope: Floats  # The gain, if the next tip could then start the first of its queue for nothing.


class SearchLimits(NamedTuple):
    """The limits of the search for an alternating path."""

    tips: int
    breadth: int  # The ends that it tries at each tip.
    least: float  # A smaller gain is not worth a break.
    doubt: float  # A path is followed only if its hope is within this of the best gain.


class Matcher(NamedTuple):
    """A colouring of a plain instance, made as far as some time."""

    queues: _VertexQueues
    clock: _Matching
    paths: _Paths
    reach: SearchLimits

    @classmethod
    def of(cls, instance: Instance, shares: Floats, reach: SearchLimits, discount: float) -> Self:
        """`shares` has a row for each edge, with the weights that it has at `u` and at `v`. All are positive.

        An edge's worth counts its own shares less this `discount`.
        """
        vertex, share, vertices = np.column_stack((instance.u, instance.v)).ravel(), shares.ravel(), instance.vertices
        end = np.lexsort((np.repeat(instance.demand, 2) / share, vertex))
        offsets, place = offsets_of(np.bincount(vertex, minlength=vertices)), np.empty_like(end)
        place[end] = np.arange(len(end))
        ahead = np.append(0, share[end].cumsum())
        worth = (ahead[offsets[1:][vertex]] - ahead[place] - discount * share).reshape(-1, 2).sum(axis=1)
        first, last, total = offsets[:-1].copy(), offsets[1:], np.diff(ahead[offsets])
        queues = _VertexQueues(
            first, last, total, end, vertex[end ^ 1], place, vertex, share, worth, instance.demand.copy()
        )
        clock = _Matching(
            running=np.full(vertices, -1),
            worth=np.zeros(vertices),
            beyond=np.zeros(vertices),
            passes=np.full(vertices, _NEVER),
            since=np.zeros(vertices, np.int64),
            due=np.full(2 * vertices, _NEVER),
            idle=np.arange(vertices),
            written=np.empty((4 * instance.edges, 3), np.int64),
            finish=np.zeros(instance.edges, np.int64),
            counters=ints([0, vertices, 0, 0, 0]),
        )
        offers = reach.tips * reach.breadth + 1
        paths = _Paths(*np.zeros((2, vertices), np.int64), *np.empty((3, offers), np.int64), *np.empty((2, offers)))
        return cls(queues, clock, paths, reach)

    def varied(self, change: Floats) -> "Matcher":
        """A copy, in which the worth of each edge differs by so much."""
        queues, clock = _VertexQueues(*_copies(self.queues)), _Matching(*_copies(self.clock))
        queues.worth[:] += change
        clock.worth[:] = queues.worth[clock.running >> 1] * (clock.running >= 0)
        return Matcher(queues, clock, self.paths._replace(seen=self.paths.seen.copy()), self.reach)

    def advanced(self, stop: Callable[[], bool], until: int = _NEVER) -> "Matcher | None":
        """Goes on in place, up to the first finish from `until` on; or gives up."""
        queues, clock, paths, reach = self
        while not _advance(queues, clock, paths, reach, until, int(clock.counters[WORK]) + _WORK_PER_CALL):
            if stop():
                return None
            if clock.counters[_WRITTEN] + reach.tips + 1 >= len(clock.written):
                clock = clock._replace(
                    written=np.pad(clock.written, ((0, len(clock.written) // 2 + reach.tips), (0, 0)))
                )
        return self._replace(clock=clock)

    def colouring(self) -> Runs:
        return Runs.joined(len(self.clock.finish), *self.clock.written[: self.clock.counters[_WRITTEN]].T)


def _copies(arrays: Iterable[np.ndarray]) -> list[np.ndarray]:
    return [array.copy() for array in arrays]


@kernel(lambda queues, clock, paths, reach, *_: len(queues.end) * reach.tips * reach.breadth)
def _advance(
    queues: _VertexQueues, clock: _Matching, paths: _Paths, reach: SearchLimits, until: int, work: int
) -> bool:
    """False means that the count of work has reached `work`, or that `written` is nearly full."""
    counters, due, running = clock.counters, clock.due, clock.running
    while counters[WORK] < work and counters[_WRITTEN] + reach.tips + 1 < len(clock.written):
        if due[1] == counters[_NOW] or not counters[_IDLE]:
            if due[1] >= until:
                return True
            counters[_NOW], node = due[1], 1
            while node < len(running):
                node = 2 * node + (due[2 * node] != due[1])
            end = running[node - len(running)]
            _pause(queues, clock, end)  # With nothing left, it is now first in both queues.
            clock.finish[end >> 1] = counters[_NOW]
            for side in range(2):
                vertex = clock.idle[counters[_IDLE]] = queues.vertex[end ^ side]
                queues.first[vertex] += 1
                queues.total[vertex] -= queues.share[end ^ side]
                counters[_IDLE] += 1
            continue
        counters[_IDLE] -= 1
        root = clock.idle[counters[_IDLE]]
        end = _best_path(queues, clock, paths, reach, root) if running[root] < 0 else -1
        while end >= 0:
            for side in range(2):
                vertex = queues.vertex[end ^ side]
                if running[vertex] >= 0:
                    if side:  # Only the last edge of the path finds its far end busy.
                        clock.idle[counters[_IDLE]] = queues.vertex[running[vertex] ^ 1]
                        counters[_IDLE] += 1
                    _pause(queues, clock, running[vertex])
                running[vertex], clock.since[vertex] = end ^ side, counters[_NOW]
            _set_due(clock, queues.vertex[end & ~1], counters[_NOW] + queues.left[end >> 1])
            _catch_up(queues, clock, end)
            end = paths.taken[queues.vertex[end]]
    return False


@subroutine
def _best_path(queues: _VertexQueues, clock: _Matching, paths: _Paths, reach: SearchLimits, root: int) -> int:
    """The last end of the best path from an idle vertex that a best-first search finds, or -1 if none gains."""
    seen, search, now = paths.seen, clock.counters[_SEARCH] + 1, clock.counters[_NOW]
    clock.counters[_SEARCH], seen[root], paths.taken[root] = search, search, -1
    tip, gain, offers, size, best, best_gain, tried = root, 0.0, 0, 0, -1, reach.least, 0
    for _ in range(reach.tips):
        for place in range(queues.first[tip], min(queues.last[tip], queues.first[tip] + reach.breadth)):
            end, far = queues.end[place], queues.far[place]
            tried += 1
            if seen[far] == search:
                continue
            if clock.passes[far] <= now:
                _catch_up(queues, clock, clock.running[far])
            total = gain + queues.worth[end >> 1] - clock.worth[far]
            if total > best_gain:
                best, best_gain = end, total
            if clock.beyond[far] and total + clock.beyond[far] + reach.doubt > best_gain:
                paths.end[offers], paths.far[offers] = end, far
                paths.gain[offers], paths.hope[offers] = total, total + clock.beyond[far]
                _rise(paths, offers, size)
                offers, size = offers + 1, size + 1
        while size and seen[paths.far[paths.heap[0]]] == search:
            size -= 1
            _pop(paths, size)
        if not size or paths.hope[paths.heap[0]] + reach.doubt <= best_gain:
            break
        end, far, gain = paths.end[paths.heap[0]], paths.far[paths.heap[0]], paths.gain[paths.heap[0]]
        tip = queues.vertex[clock.running[far] ^ 1]
        seen[far], seen[tip], paths.taken[tip] = search, search, end
    clock.counters[WORK] += 16 + tried + offers
    return best


@subroutine
def _rise(paths: _Paths, offer: int, at: int) -> None:
    """Puts an offer into the heap, at the given place or above it."""
    while at and paths.hope[paths.heap[(at - 1) >> 1]] < paths.hope[offer]:
        paths.heap[at] = paths.heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    paths.heap[at] = offer


@subroutine
def _pop(paths: _Paths, size: int) -> None:
    """Drops the top of a heap, which leaves `size` offers."""
    heap, at = paths.heap, 0
    while 2 * at + 1 < size:
        child = 2 * at + 1 + (paths.hope[heap[2 * at + 2]] > paths.hope[heap[2 * at + 1]] and 2 * at + 2 < size)
        heap[at], at = heap[child], child
    _rise(paths, heap[size], at)


@subroutine
def _catch_up(queues: _VertexQueues, clock: _Matching, end: int) -> None:
    """Moves a running edge ahead in both of its queues, as far as its progress has earned."""
    edge, due = end >> 1, clock.due[len(clock.running) + queues.vertex[end & ~1]]
    left = queues.left[edge] = due - clock.counters[_NOW]
    passing = 0.0  # The demand at which it will pass the next.
    for side in range(2):
        mine = end ^ side
        place, share = queues.place[mine], queues.share[mine]
        while place > queues.first[queues.vertex[mine]]:
            other = queues.end[place - 1]
            level = share * queues.left[other >> 1] / queues.share[other]
            if left > level:
                passing = max(passing, level)
                break
            queues.end[place], queues.far[place], queues.place[other] = other, queues.far[place - 1], place
            queues.worth[edge] += queues.share[other]
            queues.worth[other >> 1] -= share
            place -= 1
        queues.end[place], queues.far[place], queues.place[mine] = mine, queues.vertex[mine ^ 1], place
    for side in range(2):
        vertex = queues.vertex[end ^ side]
        clock.worth[vertex], clock.passes[vertex] = queues.worth[edge], due - int(passing)
        clock.beyond[vertex] = queues.total[queues.vertex[end ^ side ^ 1]]


@subroutine
def _pause(queues: _VertexQueues, clock: _Matching, end: int) -> None:
    _catch_up(queues, clock, end)
    u, v, now, row = queues.vertex[end & ~1], queues.vertex[end | 1], clock.counters[_NOW], clock.counters[_WRITTEN]
    if clock.since[u] < now:
        clock.written[row, 0], clock.written[row, 1], clock.written[row, 2] = end >> 1, clock.since[u], now
        clock.counters[_WRITTEN] += 1
    clock.running[u] = clock.running[v] = -1
    clock.worth[u] = clock.worth[v] = clock.beyond[u] = clock.beyond[v] = 0.0
    clock.passes[u] = clock.passes[v] = _NEVER
    _set_due(clock, u, _NEVER)


@subroutine
def _set_due(clock: _Matching, vertex: int, time: int) -> None:
    due, node = clock.due, len(clock.running) + vertex
    while node and due[node] != time:
        due[node] = time
        time, node = min(time, due[node ^ 1]), node >> 1
