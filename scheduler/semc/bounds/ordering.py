"""The bound of the ordering LP, for groups, by ascent on its Lagrangian dual.

A row is a clique and a time that is not after a group's release. The group ends no sooner than that time plus the work
that the clique must have left then, of the group itself and of all that end before it. Each group shares its weight
among a few rows. Of two groups one ends first, so whatever the shares, each pair costs at least the cheaper of its two
orders. Unlike the split bound, this sees that the order is the same in all cliques.
"""

import math
from typing import NamedTuple

import numpy as np

from scheduler.semc.jit import kernel, subroutine
from scheduler.semc.model import Model
from scheduler.semc.runs import Floats, Ints, offsets_of, owners_of

MOST_GROUPS = 2500  # The memory goes with their square.
_ROWS = 32  # For each group.
_FIRST_STEP, _LAST_STEP = 3.0, 0.05
_RECENT, _SETTLED = 0.25, 0.03  # What the newest step counts for in a short mean and in a long one.
_NEW_SHARE, _LEAST_SHARE = 0.01, 1e-7
_TURNS = 8  # Each group looks for a better row once in so many steps.
_GENERATING = 0.7  # The progress after which the rows stay as they are.


class _Cliques(NamedTuple):
    """The loads of the cliques that have several, in colours of the whole clique. The last clique has none.

    Served alone, a load would run from one of its two events to the other. Those of clique `c` are the events
    `2 * offsets[c]:2 * offsets[c + 1]`, by time.
    """

    offsets: Ints
    group: Ints
    length: Floats
    end: Floats  # The release plus the length.
    event_time: Floats
    event_group: Ints
    event_step: Floats  # 1 or -1.


class _Rows(NamedTuple):
    """The rows of each group. Its first is its earliest finish, in the clique that has no loads."""

    clique: Ints
    time: Floats
    share: Floats
    value: Floats  # The finish that the row gives under the recent orders.


def step_work(model: Model) -> int:
    groups, sizes = len(model.groups.weight), np.diff(model.loads.offsets)
    return int(groups * (groups + sizes.sum() / _TURNS + _ROWS * (sizes @ sizes) / sizes.sum()) / 5)


class OrderingBound:
    """Multiplicative ascent on the shares, with rows that are generated as they are needed."""

    def __init__(self, model: Model) -> None:
        loads, groups = model.loads, len(model.groups.weight)
        self._cliques, self._weight = _cliques(model), model.groups.weight.astype(np.float64)
        self._release = model.groups.latest(model.instance.release).astype(np.float64)
        self.finish = np.zeros(groups)  # In the relaxation, averaged over the last steps.
        np.maximum.at(self.finish, loads.group, loads.release + loads.demand / loads.width)
        time, share = np.tile(self.finish[:, None], _ROWS), np.full((groups, _ROWS), _LEAST_SHARE)
        share[:, 0] = _NEW_SHARE
        self._rows = _Rows(np.full(time.shape, len(self._cliques.offsets) - 2), time, share, time.copy())
        # For each group, how often each other has lately ended before it, and what that costs it.
        self._ahead, self._delay = 0.5 * (1 + np.eye(groups)), np.zeros((groups, groups))
        # No term is negative, and none but those of `_left` is a difference.
        self._error = 8 * 2.0**-53 * (groups**2 + _ROWS) * float(self._weight.sum()) * (self.finish.max() + 1)
        self._steps, self.work, self.bound = 0, step_work(model), 0

    def step(self, progress: float) -> None:
        """Evaluates the shares and moves them; by less as `progress` goes from 0 to 1."""
        rows, turns, share = self._rows, min(_TURNS, 1 + self._steps // _TURNS), self._rows.share
        if progress < _GENERATING:
            _generate(self._cliques, rows, self._ahead, self._release, self._steps % turns, turns)
        share /= share.sum(axis=1, keepdims=True)
        value = _evaluate(self._cliques, rows, self._weight, self._ahead, self._delay)
        self.bound, self._steps = max(self.bound, math.ceil(value - self._error)), self._steps + 1
        mean = np.maximum((share * rows.value).sum(axis=1), rows.value[:, 0])
        self.finish += (mean - self.finish) * max(_SETTLED, 1 / self._steps)
        excess = ((rows.value - mean[:, None]) / np.maximum(mean - self._release, 1)[:, None]).clip(-1, 1)
        stride = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        np.maximum(share * np.exp(stride * excess), _LEAST_SHARE, out=share)


def _cliques(model: Model) -> _Cliques:
    loads, sizes = model.loads, np.diff(model.loads.offsets)
    kept = np.flatnonzero(sizes[owners_of(loads.offsets)] > 1)
    offsets, group = offsets_of(np.append(sizes[sizes > 1], 0)), loads.group[kept]
    length, release = (loads.demand / loads.ports)[kept], loads.release[kept]
    time, step = np.concatenate((release, release + length), dtype=np.float64), np.repeat([1.0, -1.0], len(kept))
    order = np.lexsort((time, np.tile(owners_of(offsets), 2)))
    return _Cliques(offsets, group, length, release + length, time[order], np.tile(group, 2)[order], step[order])


@kernel(lambda cliques, rows, *_: 3 * len(rows.time) * len(cliques.group))
def _evaluate(cliques: _Cliques, rows: _Rows, weight: Floats, ahead: Floats, delay: Floats) -> float:
    """Returns the bound of the shares. Moves `ahead` toward each pair's cheaper order, and gives the rows' values."""
    total = 0.0
    for group in range(len(weight)):
        for other in range(len(weight)):
            delay[group, other] = 0
        for row in range(_ROWS):
            clique, time, part = rows.clique[group, row], rows.time[group, row], rows.share[group, row] * weight[group]
            total += part * time
            for load in range(cliques.offsets[clique], cliques.offsets[clique + 1]):
                delay[group, cliques.group[load]] += part * _left(cliques, load, time)
        total += delay[group, group]
        for other in range(group):
            mine, its = delay[group, other], delay[other, group]
            total += min(mine, its)
            if mine != its:
                ahead[group, other] += _RECENT * ((mine < its) - ahead[group, other])
                ahead[other, group] = 1 - ahead[group, other]
    for group in range(len(weight)):
        for row in range(_ROWS):
            clique, value = rows.clique[group, row], rows.time[group, row]
            for load in range(cliques.offsets[clique], cliques.offsets[clique + 1]):
                value += ahead[group, cliques.group[load]] * _left(cliques, load, rows.time[group, row])
            rows.value[group, row] = value
    return total


@subroutine
def _left(cliques: _Cliques, load: int, time: float) -> float:
    return float(max(0.0, min(cliques.length[load], cliques.end[load] - time)))


@kernel(lambda cliques, rows, *_: len(rows.time) * len(cliques.group))
def _generate(cliques: _Cliques, rows: _Rows, ahead: Floats, release: Floats, first: int, stride: int) -> None:
    """For some groups, puts the row of highest value that they lack in the place of that of least share."""
    for group in range(first, len(release), stride):
        best, best_clique, best_time, weakest = 0.0, -1, 0.0, 1
        for row in range(1, _ROWS):
            weakest = row if rows.share[group, row] < rows.share[group, weakest] else weakest
        for clique in range(len(cliques.offsets) - 2):
            value, time = _highest(cliques, clique, ahead[group], release[group])
            if value > best:
                known = False
                for row in range(1, _ROWS):
                    known |= rows.clique[group, row] == clique and rows.time[group, row] == time
                if not known:
                    best, best_clique, best_time = value, clique, time
        if best > rows.value[group, weakest] and best > rows.value[group, 0]:
            rows.clique[group, weakest], rows.time[group, weakest] = best_clique, best_time
            rows.share[group, weakest] = _NEW_SHARE


@subroutine
def _highest(cliques: _Cliques, clique: int, ahead: Floats, release: float) -> tuple[float, float]:
    """The highest value of a row of the clique, and its time. The value is linear between two events."""
    value = now = running = 0.0
    for load in range(cliques.offsets[clique], cliques.offsets[clique + 1]):
        value += ahead[cliques.group[load]] * cliques.length[load]
    best, time = value, now
    for event in range(2 * cliques.offsets[clique], 2 * cliques.offsets[clique + 1] if release else 0):
        until = min(cliques.event_time[event], release)
        value, now = value + (1 - running) * (until - now), until
        if value > best:
            best, time = value, now
        if now == release:
            break
        running += cliques.event_step[event] * ahead[cliques.event_group[event]]
    return best, time
