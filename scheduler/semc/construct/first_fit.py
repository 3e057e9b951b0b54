"""First fit: each edge in turn takes the earliest colours that are free at both of its ends."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine
from scheduler.semc.runs import Ints, Runs, ints

SINGLE_COLOURS = 61  # As the bits of a block: no colour has more.
_NEVER = 2**62


class _Timelines(NamedTuple):
    """The busy colours of each vertex.

    The colours at which each vertex turns busy and free, in turn, are `marks[first[v]:last[v]]`. A list that reaches
    `limit[v]` moves to `top[0]`, where the unused part of `marks` begins.
    """

    first: Ints
    last: Ints
    limit: Ints
    top: Ints
    marks: Ints


class _GapCache(NamedTuple):
    """Ranges that are known to have no gap that is wide enough.

    Parallel edges that need gaps of one size are of a kind, and none of them fits in `low[kind]:high[kind]`.
    """

    kind: Ints
    low: Ints
    high: Ints


def first_fit(instance: Instance, order: Ints, bits: int = SINGLE_COLOURS) -> Runs:
    """Colours the edges in the given order. With `bits`, each goes on to the end of its block, as in `ptas/blocks.py`.

    >>> first_fit(Instance.of([0, 2, 1], [1, 3, 2], [1, 2, 4]), ints([0, 2, 1])).sets()
    [[(0, 1)], [(0, 1), (5, 6)], [(1, 5)]]
    """
    return refit(instance, Runs.empty(instance.edges), order, bits)


def refit(instance: Instance, colouring: Runs, order: Ints, bits: int = SINGLE_COLOURS) -> Runs:
    """Each edge in turn gives up what it has in `colouring` and takes the earliest colours that are then free."""
    order = ints(order)
    lines, memory = _timelines(instance, colouring), _memory(instance)
    placed = Runs(np.zeros(instance.edges + 1, np.int64), *np.empty((2, 2 * instance.edges), np.int64))
    done = 0
    while (done := _refit(instance, colouring, order, lines, memory, placed, bits, done)) < len(order):
        if len(lines.marks) - lines.top[0] < 8 * (len(placed.start) - placed.offsets[done]):
            lines = lines._replace(marks=_grown(lines.marks, 64))
        else:
            placed = Runs(placed.offsets, _grown(placed.start, 8), _grown(placed.end, 8))
    turn = np.empty_like(order)
    turn[order] = np.arange(len(order))
    return placed.take(turn)


def _timelines(instance: Instance, colouring: Runs) -> _Timelines:
    edge, blocked = colouring.owners(), instance.blocked
    vertex = np.concatenate((instance.u[edge], instance.v[edge], blocked.owners()))
    start = np.concatenate((colouring.start, colouring.start, blocked.start))
    end = np.concatenate((colouring.end, colouring.end, blocked.end))
    busy = Runs.joined(instance.vertices, vertex, start, end)
    marks = np.column_stack((busy.start, busy.end)).ravel()
    first, last = 2 * busy.offsets[:-1], 2 * busy.offsets[1:]
    return _Timelines(first, last, last.copy(), ints([len(marks)]), _grown(marks, 8 * instance.edges))


def _memory(instance: Instance) -> _GapCache:
    pair = np.minimum(instance.u, instance.v) * instance.vertices + np.maximum(instance.u, instance.v)
    kind = np.unique(pair, return_inverse=True)[1]
    if instance.unbroken.any():
        gap = np.unique(instance.demand * instance.unbroken, return_inverse=True)[1]
        kind = np.unique(kind * instance.edges + gap, return_inverse=True)[1]
    return _GapCache(ints(kind), np.zeros(instance.edges, np.int64), np.zeros(instance.edges, np.int64))


def _grown(array: Ints, extra: int) -> Ints:
    larger = np.empty(2 * len(array) + extra, np.int64)
    larger[: len(array)] = array
    return larger


@kernel(lambda instance, *_: 30 * instance.edges)
def _refit(
    instance: Instance, old: Runs, order: Ints, lines: _Timelines, memory: _GapCache, placed: Runs, bits: int, done: int
) -> int:
    """Goes on from `order[done]`, and returns how far it came before an array was full."""
    first, last, marks = lines.first, lines.last, lines.marks
    for turn in range(done, len(order)):
        edge = order[turn]
        u, v = instance.u[edge], instance.v[edge]
        count = placed.offsets[turn]
        needed = last[u] - first[u] + last[v] - first[v] + 4 * (old.offsets[edge + 1] - old.offsets[edge]) + 8
        if lines.top[0] + 8 * needed > len(marks) or count + needed > len(placed.start):
            return turn
        _flip_runs(lines, u, v, old, edge)
        time, left = instance.release[edge], instance.demand[edge]
        i, j, kind = first[u], first[v], memory.kind[edge]
        low, high, least = memory.low[kind], memory.high[kind], left if instance.unbroken[edge] else 1
        while left > 0:
            if low <= time < high:
                time = high
            i, j = _after(marks, i, last[u], time), _after(marks, j, last[v], time)
            if (i - first[u]) & 1:
                i = _gap(marks, i, last[u], least)
                time = marks[i]
            elif (j - first[v]) & 1:
                j = _gap(marks, j, last[v], least)
                time = marks[j]
            else:
                spare = 0
                while (time + left) >> bits > 2 * spare + 1:
                    spare = 2 * spare + 1
                end = min(
                    (time + left + spare) & ~spare,
                    marks[i] if i < last[u] else _NEVER,
                    marks[j] if j < last[v] else _NEVER,
                )
                if end - time >= least:
                    placed.start[count], placed.end[count] = time, end
                    count += 1
                    left -= end - time
                time = end
        placed.offsets[turn + 1] = count
        if time >= high and not len(old.start):  # Colours that are given up would make the memory false.
            memory.high[kind] = time
            if not low <= instance.release[edge] <= high:
                memory.low[kind] = instance.release[edge]
        _flip_runs(lines, u, v, placed, turn)
    return len(order)


@subroutine
def _after(marks: Ints, low: int, high: int, time: int) -> int:
    """The first place in `low:high` whose mark is above `time`, found by galloping."""
    step = 1
    while low < high and marks[low] <= time:
        if low + step < high and marks[low + step] <= time:
            low += step
            step *= 2
        elif step > 1:
            step //= 2
        else:
            low += 1
    return low


@subroutine
def _gap(marks: Ints, at: int, last: int, least: int) -> int:
    """From the start of a gap, on to that of the first with `least` colours."""
    while at + 1 < last and marks[at + 1] - marks[at] < least:
        at += 2
    return at


@subroutine
def _flip_runs(lines: _Timelines, u: int, v: int, runs: Runs, owner: int) -> None:
    """Turns the owner's runs from free to busy, or back, at both vertices."""
    marks = lines.marks
    for side in range(2):
        vertex = v if side else u
        first, last = lines.first[vertex], lines.last[vertex]
        size = last - first + 2 * (runs.offsets[owner + 1] - runs.offsets[owner])
        if first + size > lines.limit[vertex]:
            top = lines.top[0]
            for k in range(last - first):
                marks[top + k] = marks[first + k]
            first, last = top, top + last - first
            lines.first[vertex] = first
            lines.limit[vertex] = lines.top[0] = top + 2 * size
        at = first
        for run in range(runs.offsets[owner], runs.offsets[owner + 1]):
            start, end = runs.start[run], runs.end[run]
            # No mark lies inside the run. One on its border goes, and a border without one gains it.
            at = _after(marks, max(first, at - 1), last, start - 1)
            rest = at
            opens = at == last or marks[at] != start
            rest += not opens
            closes = rest == last or marks[rest] != end
            rest += not closes
            tail = marks[rest:last]
            if opens and closes:
                moved = marks[rest + 2 : last + 2]
                for k in range(len(tail)):
                    back = np.uint64(len(tail) - 1 - k)
                    moved[back] = tail[back]
                marks[at], marks[at + 1] = start, end
                last += 2
            elif opens or closes:
                marks[at] = start if opens else end
            else:
                moved = marks[at:last]
                for k in range(len(tail)):
                    moved[k] = tail[k]
                last -= 2
        lines.last[vertex] = last
