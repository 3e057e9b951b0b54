"""Simulated annealing over first-fit orders, which places again only the edges that a move disturbs.

Edge `e` has the ends `2e` and `2e + 1`. The ends at a vertex form a ring in the order of their edges' keys, and each
remembers which colours the vertex still has free after it. An edge's colours follow from what the two ends before
its own remember, so a disturbance stops at any end whose memory it leaves as it was.
"""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine
from scheduler.semc.runs import Flags, Floats, Ints, offsets_of
from scheduler.semc.search.regions import Region

_NEVER = 2**62
_ONWARD = 0.2  # The chance that a move passes one more neighbour.
_PATIENCE = 0.5  # A disturbance is given up once it costs this much too much, in units of the move's scale.
_SLICE_COST = 2.0**-10  # Small enough to decide little but ties.


class TooFragmented(Exception):
    """The free colours after each end are too many to remember."""


class _OrderLists(NamedTuple):
    """The edges at each vertex in order, as circular linked lists. Node `2m + v` heads that of vertex `v`."""

    key: Floats
    before: Ints
    after: Ints
    free: (
        Ints  # Where each node's free runs begin in `marks`: start, end, ..., start, never. Or -1, if none reads them.
    )
    marks: Ints
    cost: Floats


class _Scratch(NamedTuple):
    """Working memory for a move, and for undoing it."""

    queue: Ints  # The disturbed edges, the lowest key last.
    queued: Flags
    slices: Ints
    undo_edge: Ints
    undo_free: Ints
    undo_cost: Floats


class Annealer:
    """A single chain of simulated annealing over first-fit orders."""

    def __init__(self, instance: Instance, random: np.random.Generator, halt: Flags, room: int) -> None:
        """Another thread sets `halt[0]` to end a run early. The free lists may grow to about `room` marks."""
        self._instance, self._random, self._halt, self._room = instance, random, halt, room
        self._half = 24 * instance.edges + 4 * (instance.vertices + len(instance.blocked.start)) + 16384
        self._vertex = np.concatenate((np.column_stack((instance.u, instance.v)).ravel(), np.arange(instance.vertices)))

    def run(self, key: Floats, region: Region, heat: float, work: int) -> tuple[Floats, float]:
        """Searches in a region, starting from distinct keys. Returns the new keys and their cost.

        Where two edges meet, the scale of costs is what one loses by waiting for the other; `heat` is a part of that.
        """
        while True:
            rings, top = self._rings(key)
            edges = self._instance.edges
            scratch = _Scratch(
                np.argsort(key)[::-1].copy(),
                np.ones(edges, np.bool_),
                np.empty(self._half, np.int64),
                np.empty(edges, np.int64),
                np.empty(2 * edges, np.int64),
                np.empty(edges),
            )
            turn = np.roll(region.movable, self._random.integers(len(region.movable) + 1))
            seed = self._random.integers(1, 2**63, dtype=np.uint64)
            if _anneal(self._instance, rings, scratch, Region(turn, region.open), top, heat, work, seed, self._halt):
                return rings.key, float(rings.cost.sum())
            if self._half >= self._room:
                raise TooFragmented
            self._half = min(3 * self._half, self._room)
            key = rings.key

    def _rings(self, key: Floats) -> tuple[_OrderLists, int]:
        instance, vertex = self._instance, self._vertex
        nodes = np.lexsort((np.concatenate((np.repeat(key, 2), np.full(instance.vertices, -np.inf))), vertex))
        offsets = offsets_of(np.bincount(vertex))
        following = np.roll(nodes, -1)
        following[offsets[1:] - 1] = nodes[offsets[:-1]]
        before, after = np.empty((2, len(nodes)), np.int64)
        after[nodes], before[following] = following, nodes

        blocked = instance.blocked
        heads = 2 * (blocked.offsets + np.arange(instance.vertices + 1))
        marks = np.empty(2 * self._half, np.int64)
        marks[heads[:-1]], marks[heads[1:] - 1] = 0, _NEVER
        inner = 2 * (np.arange(len(blocked.start)) + blocked.owners())
        marks[inner + 1], marks[inner + 2] = blocked.start, blocked.end
        free = np.concatenate((np.full(2 * instance.edges, -1), heads[:-1]))
        return _OrderLists(key.copy(), before, after, free, marks, np.zeros(instance.edges)), int(heads[-1])


@kernel(lambda instance, *rest: 30 * instance.edges + rest[5])
def _anneal(
    instance: Instance,
    rings: _OrderLists,
    scratch: _Scratch,
    region: Region,
    top: int,
    heat: float,
    work: int,
    random: np.uint64,
    halt: Flags,
) -> bool:
    """Places the queued edges, and then tries moves until `work` is spent. False means that `marks` is too short."""
    key, before, after, free, marks, cost = rings
    movable = region.movable
    queue, queued, slices = scratch.queue, scratch.queued, scratch.slices
    ends, half = 2 * len(key), len(marks) // 2
    limit, size, spent, cursor = half, len(key), 0, 0
    moved, old_key, allowed, patience, settled = -1, 0.0, np.inf, np.inf, 0.0
    while True:
        change, placed, old_top, full = 0.0, 0, top, False
        while size:
            edge = queue[size - 1]
            if (change > patience and key[edge] > settled) or (moved >= 0 and not region.open[edge]):
                break
            count = _fit(instance, edge, marks, free[before[2 * edge]], free[before[2 * edge + 1]], slices)
            size -= 1
            queued[edge] = False
            scratch.undo_edge[placed], scratch.undo_cost[placed] = edge, cost[edge]
            now = float(instance.weight[edge]) * slices[count - 1] + _SLICE_COST * count
            change += now - cost[edge]
            cost[edge] = now
            for side in range(2):
                end = 2 * edge + side
                scratch.undo_free[2 * placed + side] = free[end]
                if after[end] >= ends:
                    free[end] = -1
                    continue
                length = _subtract(marks, free[before[end]], slices, count, top, limit)
                spent += length
                if not length:
                    full = True
                elif not _same(marks, free[end], top, length):
                    free[end] = top
                    top += length
                    size = _enqueue(scratch, size, key, after[end] >> 1)
            placed += 1
            spent += 12
            if full:
                break

        if size or full or change > allowed:
            if moved < 0:
                return False
            for k in range(size):
                queued[queue[k]] = False
            for k in range(placed):
                edge = scratch.undo_edge[k]
                cost[edge] = scratch.undo_cost[k]
                free[2 * edge], free[2 * edge + 1] = scratch.undo_free[2 * k], scratch.undo_free[2 * k + 1]
            _rekey(rings, moved, old_key)
            size, top = 0, old_top
        if spent >= work or halt[0] or not len(movable):
            return True
        if full:
            limit = 3 * half - limit
            top = _collect(rings, limit - half)
            spent += ends
            if limit - top < half // 4:
                return False

        # The move: an edge passes one or a few of its neighbours at one end.
        while not size and spent < work:
            spent += 12
            random = _shuffled(random)
            # Going through the edges in turn keeps their neighbours in the cache.
            cursor += bool(np.int64(random) & 4)
            cursor = cursor if cursor < len(movable) else 0
            moved = movable[cursor]
            later = np.int64(random) & 1
            onward = after if later else before
            passed = onward[2 * moved + (np.int64(random) >> 1 & 1)]
            if passed >= ends:
                continue
            random = _shuffled(random)
            while onward[passed] < ends and _uniform(random) < _ONWARD:
                passed = onward[passed]
                random = _shuffled(random)
            other = passed >> 1
            near = key[other]
            far = key[onward[passed] >> 1] if onward[passed] < ends else near + (2 * later - 1) * 0.1 * len(key)
            random = _shuffled(random)
            new_key, old_key = near + (far - near) * _uniform(random), key[moved]
            for side in range(2):
                if after[2 * moved + side] < ends:
                    size = _enqueue(scratch, size, key, after[2 * moved + side] >> 1)
            allowed = -np.inf if _rekey(rings, moved, new_key) else 0.0
            size = _enqueue(scratch, size, key, moved)
            for side in range(2):
                end = 2 * moved + side
                if after[end] < ends:
                    size = _enqueue(scratch, size, key, after[end] >> 1)
                if free[before[end]] < 0:
                    size = _enqueue(scratch, size, key, before[end] >> 1)
            one = float(instance.weight[moved]) * instance.demand[other]
            two = float(instance.weight[other]) * instance.demand[moved]
            scale = np.sqrt(one * two)
            random = _shuffled(random)
            allowed -= heat * scale * np.log(_uniform(random))
            patience, settled = allowed + _PATIENCE * scale, max(old_key, new_key) if allowed >= 0 else -np.inf


@subroutine
def _fit(instance: Instance, edge: int, marks: Ints, i: int, j: int, slices: Ints) -> int:
    """Writes the starts and ends of the earliest colours that are in both free lists, and returns how many."""
    left, release, count = instance.demand[edge], instance.release[edge], 0
    least = left if instance.unbroken[edge] else 1
    while True:
        start, end = max(marks[i], marks[j], release), min(marks[i + 1], marks[j + 1])
        if end - start >= least:
            slices[count] = start
            count += 2
            if end - start >= left:
                slices[count - 1] = start + left
                return count
            slices[count - 1] = end
            left -= end - start
        i += 2 * (marks[i + 1] == end)
        j += 2 * (marks[j + 1] == end)


@subroutine
def _subtract(marks: Ints, source: int, slices: Ints, count: int, top: int, limit: int) -> int:
    """Writes a free list less the slices at `top`, and returns its length; or 0, if it would pass `limit`."""
    at, k = top, 0
    while at + count + 2 <= limit:
        start, end = marks[source], marks[source + 1]
        while k < count and slices[k] < end:
            marks[at], marks[at + 1] = start, slices[k]
            at += 2 * (start < slices[k])
            start = slices[k + 1]
            k += 2
        marks[at], marks[at + 1] = start, end
        at += 2 * (start < end)
        if end == _NEVER:
            return int(at - top)
        source += 2
    return 0


@subroutine
def _same(marks: Ints, old: int, new: int, length: int) -> bool:
    if old < 0:
        return False
    k = 0
    while k < length and marks[old + k] == marks[new + k]:
        k += 1
    return k == length


@subroutine
def _enqueue(scratch: _Scratch, size: int, key: Floats, edge: int) -> int:
    if scratch.queued[edge]:
        return size
    scratch.queued[edge] = True
    at = size
    while at and key[scratch.queue[at - 1]] < key[edge]:
        scratch.queue[at] = scratch.queue[at - 1]
        at -= 1
    scratch.queue[at] = edge
    return size + 1


@subroutine
def _rekey(rings: _OrderLists, edge: int, new: float) -> bool:
    """Moves the edge's ends to their new places. Returns whether a neighbour has the same key, which is not allowed."""
    key, before, after = rings.key, rings.before, rings.after
    ends, tied = 2 * len(key), False
    key[edge] = new
    for end in range(2 * edge, 2 * edge + 2):
        low, high = before[end], after[end]
        after[low], before[high] = high, low
        while low < ends and key[low >> 1] >= new:
            low, high = before[low], low
        while high < ends and key[high >> 1] < new:
            low, high = high, after[high]
        tied |= high < ends and key[high >> 1] == new
        after[low], before[end], after[end], before[high] = end, low, high, end
    return tied


@subroutine
def _collect(rings: _OrderLists, top: int) -> int:
    """Copies the free lists that are in use to the other half of the arena."""
    free, marks = rings.free, rings.marks
    for node in range(len(free)):
        at = free[node]
        if at >= 0:
            free[node] = top
            while marks[at] != _NEVER:
                marks[top] = marks[at]
                at, top = at + 1, top + 1
            marks[top] = _NEVER
            top += 1
    return top


@subroutine
def _shuffled(random: np.uint64) -> np.uint64:
    """Marsaglia's xorshift: numba's own generator belongs to a thread, not to a search."""
    random ^= random << np.uint64(13)
    random ^= random >> np.uint64(7)
    return random ^ (random << np.uint64(17))


@subroutine
def _uniform(random: np.uint64) -> float:
    return (np.float64(random >> np.uint64(12)) + 0.5) * 2.0**-52
