"""What a colouring is judged by: the finishes of groups of edges (coflows), and their deadlines."""

import operator
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.runs import NEVER, Ints, offsets_of


class Groups(NamedTuple):
    """A partition of the edges. A group counts once, when its last edge ends.

    Edge `e` is in the group `label[e]`, and group `g` has the edges `member[offsets[g]:offsets[g + 1]]`. Groups are
    numbered in the order of their first edges, so where each edge is alone, it has its group's number.
    """

    label: Ints
    offsets: Ints
    member: Ints
    weight: Ints
    deadline: Ints  # The last finish that is not late; or NEVER.

    @classmethod
    def of(cls, weight: Ints, label: Ints | None = None, deadline: Ints | None = None) -> Self:
        """From values for each edge. A group has the largest weight and the earliest deadline of its edges.

        >>> groups = Groups.of(np.array([1, 5, 2]), np.array([0, 1, 0]), np.array([9, 9, 3]))
        >>> groups.cost(np.array([4, 1, 2])), groups.late_weight(np.array([4, 1, 2]))
        (13, 2)
        """
        label = np.arange(len(weight)) if label is None else label
        deadline = np.full(len(weight), NEVER) if deadline is None else deadline
        offsets, member = offsets_of(np.bincount(label)), np.argsort(label, kind="stable")
        first = offsets[:-1]
        weight, deadline = np.maximum.reduceat(weight[member], first), np.minimum.reduceat(deadline[member], first)
        return cls(label, offsets, member, weight, deadline)

    def latest(self, time: Ints) -> Ints:
        """For each group, the largest value among its edges."""
        return np.maximum.reduceat(time[self.member], self.offsets[:-1])

    def cost(self, finish: Ints) -> int:
        """The exact cost of these finishes of the edges, which may not fit 64 bits."""
        return int(sum(map(operator.mul, self.weight.tolist(), self.latest(finish).tolist())))

    def late_weight(self, finish: Ints) -> int:
        return int(sum(self.weight[self.latest(finish) > self.deadline].tolist()))
