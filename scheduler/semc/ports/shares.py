"""The split bound with ports and waiting.

An edge's finish is at least each of several things: its earliest finish, its finish at either end if that end were
alone, and the finish of an edge that it waits for plus its own demand. So it is at least any mean of them, and ascent
looks for the shares that make the sum of those means highest. A share on an awaited edge adds to that edge's weight.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel
from scheduler.semc.ports.capacity import Capacity
from scheduler.semc.ports.rules import Rules
from scheduler.semc.runs import Floats, Ints, offsets_of

_FIRST_STEP = 2.0
_LEAST_SHARE = 1e-9
_MEMBER_WORK = 5


class Shares:
    """Shares of each edge among some rows of values of its own, and the edges that it waits for."""

    def __init__(self, instance: Instance, rules: Rules, own: Floats, awaited: Floats) -> None:
        self._instance, self._rules, self._follower = instance, rules, rules.followers()
        self._normalise(own, awaited)

    def _normalise(self, own: Floats, awaited: Floats) -> None:
        total = own.sum(axis=0) + np.bincount(self._follower, awaited, self._instance.edges)
        self.own, self.awaited = own / total, awaited / total[self._follower]

    def weights(self) -> Floats:
        """What each value of an edge's own counts for in the bound."""
        mass = self._instance.weight.astype(np.float64)
        if len(self.awaited):
            _hand_back(self._rules, self.awaited, mass)
        weights: Floats = self.own * mass
        return weights

    def means(self, values: Floats) -> Floats:
        mean: Floats = (self.own * values).sum(axis=0)
        if len(self.awaited):
            _hand_on(self._rules, self.awaited, self._instance.demand, mean)
        return mean

    def move(self, values: Floats, mean: Floats, size: float) -> None:
        """Shifts the shares toward what lies above the mean."""

        def grown(share: Floats, ratio: Floats) -> Floats:
            return np.maximum(share * np.exp(size * np.clip(ratio - 1, -1, 1)), _LEAST_SHARE)

        chained = mean[self._rules.before] + self._instance.demand[self._follower]
        self._normalise(grown(self.own, values / mean), grown(self.awaited, chained / mean[self._follower]))


@kernel(lambda rules, *_: len(rules.sequence) + len(rules.before))
def _hand_back(rules: Rules, share: Floats, mass: Floats) -> None:
    for turn in range(len(mass) - 1, -1, -1):
        edge = rules.sequence[turn]
        for k in range(rules.offsets[edge], rules.offsets[edge + 1]):
            mass[rules.before[k]] += share[k] * mass[edge]


@kernel(lambda rules, *_: len(rules.sequence) + len(rules.before))
def _hand_on(rules: Rules, share: Floats, demand: Ints, mean: Floats) -> None:
    for edge in rules.sequence:
        for k in range(rules.offsets[edge], rules.offsets[edge + 1]):
            mean[edge] += share[k] * (mean[rules.before[k]] + demand[edge])


class _Members(NamedTuple):
    """The ends of edges. Those at vertex `v` are `offsets[v]:offsets[v + 1]`, by release."""

    offsets: Ints
    demand: Ints
    release: Ints


class SharedBound:
    """Supergradient ascent on the split bound, for an instance whose releases are its earliest starts."""

    def __init__(self, instance: Instance, rules: Rules, capacity: Capacity) -> None:
        self._instance, self._capacity = instance, capacity
        ends = np.concatenate((instance.u, instance.v))
        self._order = np.lexsort((np.tile(instance.release, 2), ends))
        edge, sizes = self._order % instance.edges, np.bincount(ends, minlength=instance.vertices)
        self._members = _Members(offsets_of(sizes), instance.demand[edge], instance.release[edge])
        crowding = (sizes / rules.ports)[ends].reshape(2, -1) ** 2
        own = np.vstack((crowding, 0.1 * crowding.max(axis=0)))
        self.shares = Shares(instance, rules, own, crowding.max(axis=0)[rules.followers()])
        # No term is negative, so each rounding changes the sum by a fraction of at most 2⁻⁵³.
        self._slack = 16 * (instance.edges + len(rules.before) + len(capacity.time)) * 2.0**-53
        self.bound = 0
        self.finish = np.zeros(instance.edges)  # In the relaxation, averaged over the steps.

    def climb(self, steps: int, stop: Callable[[], bool]) -> None:
        """Takes from one to so many steps, each shorter than the last."""
        _smith.expect(steps * _MEMBER_WORK * len(self._order))
        for step, size in enumerate(np.geomspace(_FIRST_STEP, _FIRST_STEP / steps, steps)):
            self._step(size, 2 / (step + 2))
            if stop():
                return

    def _step(self, size: float, newness: float) -> None:
        instance, weights = self._instance, self.shares.weights()
        finish, ratio = np.empty(len(self._order)), weights[:2].ravel()[self._order] / self._members.demand
        _smith(self._members, self._capacity, ratio, finish, *np.empty((2, len(finish)), np.int64))
        values = np.empty((3, instance.edges))
        values.ravel()[self._order], values[2] = finish, instance.release + instance.demand
        mean = self.shares.means(values)
        self.bound = max(self.bound, math.ceil(float((mean * instance.weight).sum()) * (1 - self._slack)))
        self.finish += (mean - self.finish) * newness
        self.shares.move(values, mean, size)


@kernel(lambda members, *_: _MEMBER_WORK * len(members.demand))
def _smith(members: _Members, capacity: Capacity, ratio: Floats, finish: Floats, heap: Ints, left: Ints) -> None:
    """At each vertex, gives all free ports to the released member of highest ratio: no rule has lower mean colours.

    `finish` gets each member's mean colour plus half its demand. The present is `used` ports into the colour `now`.
    """
    demand, release = members.demand, members.release
    for vertex in range(len(members.offsets) - 1):
        waiting, last, at = members.offsets[vertex], members.offsets[vertex + 1], capacity.offsets[vertex]
        now = used = size = 0
        while size or waiting < last:
            if not size and release[waiting] > now:
                now, used = release[waiting], 0
            while capacity.time[at + 1] <= now or not capacity.free[at]:
                at += 1
                now = max(now, capacity.time[at])
            while waiting < last and release[waiting] <= now:
                left[waiting], finish[waiting] = demand[waiting], 0.5 * demand[waiting]
                hole = size
                while hole and ratio[heap[(hole - 1) >> 1]] < ratio[waiting]:
                    heap[hole] = heap[(hole - 1) >> 1]
                    hole = (hole - 1) >> 1
                heap[hole] = waiting
                size, waiting = size + 1, waiting + 1
            member, ports = heap[0], capacity.free[at]
            change = min(capacity.time[at + 1], release[waiting]) if waiting < last else capacity.time[at + 1]
            amount = min(left[member], min(change - now, left[member] // ports + 2) * ports - used)
            finish[member] += (now + (used + 0.5 * amount) / ports) * (amount / demand[member])
            now, used = now + (used + amount) // ports, (used + amount) % ports
            left[member] -= amount
            if not left[member]:
                size -= 1
                moved, hole, child = heap[size], 0, 1
                while child < size:
                    child += ratio[heap[child + 1]] > ratio[heap[child]]
                    if ratio[heap[child]] <= ratio[moved]:
                        break
                    heap[hole] = heap[child]
                    hole, child = child, 2 * child + 1
                heap[hole] = moved
