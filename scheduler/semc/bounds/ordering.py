"""The bound of the ordering LP, for groups, by ascent on its Lagrangian dual.

Take a clique and a time that is not after a group's release. The group ends no sooner than that time plus the work
that the clique must have left then, of the group itself and of all that end before it. Each group shares its weight
among such rows. Of two groups one ends first, so whatever the shares, each pair costs at least the cheaper of its two
orders. Unlike the split bound, this sees that the order is the same in all cliques.
"""

import math

import numpy as np

from scheduler.semc.model import Model
from scheduler.semc.runs import Floats, owners_of

_FIRST_STEP, _LAST_STEP = 5.0, 0.05
_RECENT, _SETTLED = 0.25, 0.03  # What the newest step counts for in a short mean and in a long one.
_LEAST_SHARE = 1e-7
_MOST_CELLS = 4_000_000  # Bounds the memory.
_PRODUCTS_A_WORK = 100  # Matrices multiply this much faster than the kernels work.


def step_work(groups: int, rows: int) -> int:
    return groups * (groups + rows) // 2 + groups * groups * rows // _PRODUCTS_A_WORK


def times_for(model: Model, work: int) -> int:
    """How many times the rows can have, if a step may take so much work. At 0 the bound is out of reach."""
    groups, cliques = len(model.groups.weight), max(1, int((np.diff(model.loads.offsets) > 1).sum()))
    if groups**2 > _MOST_CELLS:
        return 0
    return min(_MOST_CELLS // (groups * cliques), work // step_work(groups, cliques))


class OrderingBound:
    """Multiplicative ascent on the shares."""

    def __init__(self, model: Model, times: int) -> None:
        loads, self._weight = model.loads, model.groups.weight.astype(np.float64)
        clique, groups = owners_of(loads.offsets), len(self._weight)
        earliest = np.zeros(groups)
        np.maximum.at(earliest, loads.group, loads.release + loads.demand / loads.width)
        shared = np.flatnonzero(np.diff(loads.offsets)[clique] > 1)
        column = np.unique(clique[shared], return_inverse=True)[1]
        length, release = np.zeros((2, groups, column.max(initial=-1) + 1))
        length[loads.group[shared], column] = (loads.demand / loads.ports)[shared]
        release[loads.group[shared], column] = loads.release[shared]
        self._release = model.groups.latest(model.instance.release)
        starts = np.unique(loads.release)
        starts = starts[np.arange(min(times, len(starts))) * len(starts) // min(times, len(starts))]
        # The first row is the group's earliest finish. Times count from its release, which keeps the steps in scale.
        self._left = np.hstack([np.zeros((groups, 1)), *((length - (t - release).clip(0)).clip(0) for t in starts)])
        self._head = np.append(0, np.repeat(starts, length.shape[1])) - self._release[:, None].astype(np.float64)
        self._floor = _LEAST_SHARE * (self._head <= 0)
        self._head[:, 0] = self._shortest = earliest - self._release
        own = (self._head + self._left).clip(0) / self._shortest[:, None]
        self._share = self._floor * (0.01 + own) ** 2
        self._ahead = np.full((groups, groups), 0.5)  # How often the row's group has lately been before the column's.
        self._slack = 4 * (groups**2 + self._left.shape[1] + 8) * 2.0**-53
        self.work = step_work(groups, self._left.shape[1])
        self.finish = earliest  # In the relaxation, averaged over the last steps.
        self.bound = 0

    def step(self, progress: float) -> None:
        """Evaluates the shares and moves them; by less as `progress` goes from 0 to 1."""
        share, weight = self._share / self._share.sum(axis=1, keepdims=True), self._weight
        delay = self._left @ (share * weight[:, None]).T  # What the row's group costs the column's by ending first.
        pairs, heads = (np.minimum(delay, delay.T).sum() + delay.trace()) / 2, (share * self._head).sum(axis=1)
        size = pairs + weight @ (2 * self._release + self._shortest)  # No sum has a larger term.
        self.bound = max(self.bound, math.ceil(pairs + weight @ (heads + self._release) - self._slack * size))

        self._ahead += _RECENT * ((1 + np.sign(delay.T - delay)) / 2 - self._ahead)
        np.fill_diagonal(self._ahead, 1)
        value: Floats = self._head + self._ahead.T @ self._left
        mean = np.maximum((share * value).sum(axis=1), self._shortest)
        self.finish = self.finish + _SETTLED * (mean + self._release - self.finish)
        stride = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        self._share = np.maximum(share * np.exp(stride * (value / mean[:, None] - 1).clip(-1, 1)), self._floor)
