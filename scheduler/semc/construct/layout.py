"""The arrays that the loops of `placing` work on."""

from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.capacity import capacity_of
from scheduler.semc.instance import Instance
from scheduler.semc.rules import Rules
from scheduler.semc.runs import Flags, Floats, Ints, Runs, ints, offsets_of, ranges

MODULUS = 2**31 - 1  # Of Lehmer's generator, whose state is a `seed`.


class PortSchedule(NamedTuple):
    """A colouring that changes, with the `Capacity` that it leaves.

    Vertex `v` has `first[v]:last[v]` of `time` and `free`, and moves to `top[0]`, their unused part, when it reaches
    `limit[v]`. Edge `e` has `at[e]:stop[e]` of `start` and `end`, whose unused part begins at `top[1]`.
    """

    first: Ints
    last: Ints
    limit: Ints
    time: Ints
    free: Ints
    at: Ints
    stop: Ints
    start: Ints
    end: Ints
    top: Ints
    work: Ints  # Done so far.

    @classmethod
    def of(cls, instance: Instance, rules: Rules, colouring: Runs, spare: int) -> Self:
        """Has room for about `spare` more runs."""
        offsets, time, free = capacity_of(instance, rules, colouring)
        top = ints([len(time), len(colouring.start)])
        stretches, runs = np.empty((2, 4 * top[0] + 8 * spare), np.int64), np.empty((2, 2 * top[1] + spare), np.int64)
        stretches[:, : top[0]], runs[:, : top[1]] = (time, free), (colouring.start, colouring.end)
        first, last, limit = offsets[:-1].copy(), offsets[1:].copy(), offsets[1:].copy()
        at, stop = colouring.offsets[:-1].copy(), colouring.offsets[1:].copy()
        return cls(first, last, limit, stretches[0], stretches[1], at, stop, runs[0], runs[1], top, ints([0]))

    def colouring(self) -> Runs:
        picks = ranges(self.at, self.stop - self.at)
        return Runs(offsets_of(self.stop - self.at), self.start[picks], self.end[picks])


class Neighbours(NamedTuple):
    """The edges at each vertex, and the followers of each edge.

    The edges at vertex `v` are `queued[queues[v]:queues[v + 1]]`, by time. `place` is where each of `Rules.ends` stands
    there. The edges in `follower[offsets[e]:offsets[e + 1]]` wait for `e`.
    """

    queues: Ints
    queued: Ints
    place: Ints
    offsets: Ints
    follower: Ints

    @classmethod
    def of(cls, instance: Instance, rules: Rules, time: Ints) -> Self:
        edge, ends = rules.ends(instance)
        order = np.lexsort((time[edge], ends))
        queues = offsets_of(np.bincount(ends, minlength=instance.vertices))
        return cls(queues, edge[order], np.argsort(order), *rules.awaiting())


class Acceptance(NamedTuple):
    """How a move is judged: by Metropolis's rule, with a price on lateness for each unit of weight."""

    heat: float
    fine: float  # For being late at all,
    slope: float  # and for each colour of that.


class LocalMove(NamedTuple):
    """The edges of one local move, in their new order, with their keys and the runs that they had."""

    edges: Ints
    key: Floats
    at: Ints
    stop: Ints
    lifted: Flags  # For every edge of the instance: whether it has no colours now.
    finish: Ints  # Of every group.
    seed: Ints

    @classmethod
    def of(cls, edges: int, most: int, finish: Ints, random: np.random.Generator) -> Self:
        (chosen, at, stop), seed = np.zeros((3, most), np.int64), random.integers(1, MODULUS, 1)
        return cls(chosen, np.zeros(most), at, stop, np.zeros(edges, np.bool_), finish, seed)


class OrderState(NamedTuple):
    """An order of first fit under way. A sweep has come to the place `done[0]`."""

    order: Ints
    place: Ints  # Of each edge.
    finish: Ints
    best: Ints  # Each edge's place in the best order so far.
    score: Floats  # The late weight and the cost of this order, and then of the best, less those of the first.
    trial: Ints
    moved: Flags
    done: Ints
    seed: Ints

    @classmethod
    def of(cls, order: Ints, finish: Ints, random: np.random.Generator) -> Self:
        place, moved, seed = np.argsort(order), np.zeros(len(order), np.bool_), random.integers(1, MODULUS, 1)
        return cls(order, place, finish, place.copy(), np.zeros(4), order.copy(), moved, ints([0]), seed)
