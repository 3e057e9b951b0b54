"""First fit with ports: each edge in turn takes the earliest colours at which both of its ends have a port free."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine
from scheduler.semc.ports.capacity import capacity_of
from scheduler.semc.ports.chains import order_by
from scheduler.semc.ports.rules import Rules
from scheduler.semc.runs import Floats, Ints, Runs, ints


class _Profiles(NamedTuple):
    """A `Capacity` that changes. Vertex `v` has `first[v]:last[v]`; at `limit[v]` it moves to the unused `top[0]`."""

    first: Ints
    last: Ints
    limit: Ints
    top: Ints
    time: Ints
    free: Ints


class Fitter:
    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules = instance, rules
        self._capacity = capacity_of(instance, rules)
        self._room = 2 * instance.edges + 2 * len(self._capacity.time)  # For runs. It doubles when it must.

    def fit(self, key: Floats) -> Runs:
        """Colours the edges in the order of their keys, as far as their waiting allows."""
        instance, order = self._instance, order_by(self._rules, key)
        finish = np.empty(instance.edges, np.int64)
        while True:
            placed = Runs(np.zeros(instance.edges + 1, np.int64), *np.empty((2, self._room), np.int64))
            if _fit(instance, self._rules, order, self._profiles(), placed, finish):
                return placed.take(np.argsort(order))
            self._room *= 2

    def _profiles(self) -> _Profiles:
        offsets, time, free = self._capacity
        arena = np.empty((2, 6 * self._room), np.int64)
        arena[:, : len(time)] = time, free
        return _Profiles(offsets[:-1].copy(), offsets[1:].copy(), offsets[1:].copy(), ints([len(time)]), *arena)


@kernel(lambda instance, *_: 40 * instance.edges)
def _fit(instance: Instance, rules: Rules, order: Ints, lines: _Profiles, placed: Runs, finish: Ints) -> bool:
    """Returns False if an array was too short. The runs are those of `order[0]`, `order[1]` and so on."""
    for turn in range(len(order)):
        count = _place(instance, rules, order[turn], lines, placed, placed.offsets[turn], finish)
        if count < 0:
            return False
        placed.offsets[turn + 1] = count
    return True


@subroutine
def _place(instance: Instance, rules: Rules, edge: int, lines: _Profiles, placed: Runs, base: int, finish: Ints) -> int:
    """Writes the edge's runs from `base` on and takes their ports. Returns where they end, or -1 if out of room."""
    time, free = lines.time, lines.free
    u, v, now, left = instance.u[edge], instance.v[edge], instance.release[edge], instance.demand[edge]
    for k in range(rules.offsets[edge], rules.offsets[edge + 1]):
        now = max(now, finish[rules.before[k]])
    i, j, count = lines.first[u], lines.first[v], base
    while left:
        i, j = _seek(time, i, lines.last[u], now), _seek(time, j, lines.last[v], now)
        if free[i] and free[j]:
            if count == base or placed.end[count - 1] < now:
                if count == len(placed.start):
                    return -1
                placed.start[count] = now
                count += 1
            end = min(now + left, time[i + 1], time[j + 1])
            left -= end - now
            now = placed.end[count - 1] = end
        else:
            now = max(0 if free[i] else time[i + 1], 0 if free[j] else time[j + 1])
            if instance.unbroken[edge]:
                count, left = base, instance.demand[edge]
    finish[edge] = now
    for side in range(2):
        if not _take(lines, v if side else u, placed, base, count):
            return -1
    return count


@subroutine
def _seek(time: Ints, at: int, last: int, now: int) -> int:
    """The last place from `at` on whose time is at most `now`, found by galloping."""
    step = 1
    while time[at + 1] <= now:
        if at + step < last and time[at + step] <= now:
            at += step
            step *= 2
        else:
            step //= 2
    return at


@subroutine
def _take(lines: _Profiles, vertex: int, placed: Runs, base: int, count: int) -> bool:
    """Takes a port for each of some runs, and joins stretches that become alike, so that they are soon passed."""
    time, free, first, last = lines.time, lines.free, lines.first[vertex], lines.last[vertex]
    size = last - first + 2 * (count - base)
    if first + size > lines.limit[vertex]:
        top = lines.top[0]
        if top + 2 * size > len(time):
            return False
        for k in range(last - first):
            time[top + k], free[top + k] = time[first + k], free[first + k]
        first, last = top, top + last - first
        lines.first[vertex] = first
        lines.limit[vertex] = lines.top[0] = top + 2 * size
    at = first
    for mark in range(2 * base, 2 * count):
        now, change = (placed.end[mark >> 1], 1) if mark & 1 else (placed.start[mark >> 1], -1)
        if mark & 1:
            while time[at + 1] < now:
                at += 1
                free[at] -= 1
            at += time[at + 1] == now
        else:
            at = _seek(time, at, last, now)
        if time[at] < now:
            for k in range(last, at + 1, -1):
                time[k], free[k] = time[k - 1], free[k - 1]
            at, last = at + 1, last + 1
            time[at], free[at] = now, free[at - 1] + change
        else:
            free[at] += min(change, 0)
            if at > first and free[at] == free[at - 1]:
                for k in range(at + 1, last):
                    time[k - 1], free[k - 1] = time[k], free[k]
                at, last = at - 1, last - 1
    lines.last[vertex] = last
    return True
