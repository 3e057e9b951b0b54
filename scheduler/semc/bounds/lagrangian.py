"""A lower bound by Lagrangian relaxation of the ports.

Each vertex has a multiplier for a port, by period. An edge alone then takes the colours that cost it least in
multipliers and weight together. That sum, less the multipliers of all ports, is a lower bound for any multipliers.
Unlike the split bound it sees that an edge needs the same colours at both ends, one port at a time, and in one run if
it is unbroken.
"""

import math

import numpy as np

from scheduler.semc.bounds.shares import Precedences, Shares
from scheduler.semc.bounds.split import SplitBound
from scheduler.semc.capacity import Capacity, capacity_of
from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine
from scheduler.semc.model import Model
from scheduler.semc.rules import Rules
from scheduler.semc.runs import Floats, owners_of

_FIRST_STEP, _LAST_STEP = 1.0, 0.02
_SHARE_STEP = 0.5  # Of the step for multipliers.
_RECENT, _SETTLED = 0.1, 0.02  # What the newest step counts for in a short mean and in a long one.


class LagrangianBound:
    """Supergradient ascent from the split bound's shares, for a model without groups."""

    def __init__(self, model: Model, split: SplitBound, horizon: int, periods: int) -> None:
        """There are multipliers for about so many periods, up to the colour `horizon`."""
        instance, rules, loads = model.instance, model.rules, model.loads
        self._instance, self._rules = instance, rules
        capacity, precedences = capacity_of(instance, rules), Precedences.of(model)
        self._grid = grid = _grid(instance, capacity, horizon, periods)
        self._supply = _supply(capacity, grid)
        own = np.bincount(loads.group, split.share).astype(np.float64)
        self._shares = Shares(instance.weight, np.arange(model.edges), own, precedences, split.awaited)
        # The multipliers at which the split bound's orders are each edge's own choice.
        vertex, charged = loads.vertex[owners_of(loads.offsets)], np.zeros_like(self._supply)
        period = np.searchsorted((grid[:-1] + grid[1:]) / 2, split.finish - instance.demand / 2) - 1
        charge = split.share * (self._shares.weights() / self._shares.own)[loads.group] / loads.ports * (vertex >= 0)
        np.add.at(charged, (vertex, np.clip(period, 0, len(grid) - 3)[loads.group]), charge)
        edge, ends = rules.ends(instance)
        degree = np.bincount(ends)
        self._multiplier = np.cumsum(charged[:, ::-1], axis=1)[:, ::-1] * (degree > rules.ports)[:, None]
        self._drift = np.zeros_like(self._multiplier)
        self._stride = (np.bincount(ends, instance.weight[edge]) / degree / rules.ports)[:, None] / np.diff(grid)
        self._stride[:, -1] = 0
        self._slack = (8 * len(grid) + instance.edges + len(rules.before) + len(capacity.time)) * 2.0**-50
        self._recent = split.finish.copy()
        self.finish = split.finish.copy()  # In the relaxation, averaged over the last steps.
        self.bound = 0

    def step(self, progress: float) -> None:
        """Evaluates the multipliers and moves them; by less as `progress` goes from 0 to 1."""
        instance, grid, multiplier, weight = self._instance, self._grid, self._multiplier, self._shares.weights()
        used, (finish, paid) = np.zeros_like(multiplier), np.empty((2, instance.edges))
        _choose(instance, self._rules, weight, grid, multiplier, used, finish, paid, np.empty((3, len(grid))))
        chains = (self._shares.means(np.zeros(instance.edges)) * instance.weight).sum()
        whole, collected = (multiplier * np.diff(grid)).sum(axis=1), (multiplier * self._supply).sum()
        # No sum has a term above `size`, so `slack` times that covers all rounding.
        size = weight.sum() * grid[-1] + whole[self._rules.ends(instance)[1]].sum() + chains + collected
        self.bound = max(self.bound, math.ceil(paid.sum() + chains - collected - self._slack * size))

        stride = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        self._drift += (used - self._supply - self._drift) * _RECENT
        np.maximum(multiplier + stride * self._stride * self._drift, 0, out=multiplier)
        self._recent += (finish - self._recent) * _RECENT
        self.finish += (finish - self.finish) * _SETTLED
        if len(self._shares.awaited):
            self._shares.move(self._recent, self._shares.means(self._recent), _SHARE_STEP * stride)


def _grid(instance: Instance, capacity: Capacity, horizon: int, periods: int) -> Floats:
    """The borders of periods, which lengthen with time. The last has multipliers of 0, and room for any edge."""
    short = max(float(np.median(instance.demand)), horizon / 50)
    borders = np.geomspace(short, horizon + short, periods).round() - round(short)
    changes = np.unique(capacity.time)[:periods]
    grid = np.unique(np.concatenate((borders, changes[changes < horizon], [horizon])).clip(0, horizon))
    return np.append(grid, horizon + instance.demand.max() + 1)


def _supply(capacity: Capacity, grid: Floats) -> Floats:
    """For each vertex and period, the free ports summed over its colours."""
    vertex = owners_of(capacity.offsets)
    supply, open_ = np.zeros((len(capacity.offsets) - 1, len(grid) - 1)), np.flatnonzero(capacity.free)
    overlap = np.diff(np.clip(grid, capacity.time[open_, None], capacity.time[open_ + 1, None]))
    np.add.at(supply, vertex[open_], overlap * capacity.free[open_, None])
    return supply


@kernel(lambda instance, rules, weight, grid, *_: 3 * instance.edges * len(grid))
def _choose(
    instance: Instance,
    rules: Rules,
    weight: Floats,
    grid: Floats,
    multiplier: Floats,
    used: Floats,
    finish: Floats,
    paid: Floats,
    scratch: Floats,
) -> None:
    """Finds each edge's cheapest finish and what it pays then, and adds the colours that it takes to `used`."""
    rate, taken = scratch[0], scratch[1]
    for edge in range(len(weight)):
        u, v = instance.u[edge], instance.v[edge]
        release, demand = float(instance.release[edge]), float(instance.demand[edge])
        first = 0
        for p in range(len(grid) - 1):
            rate[p] = multiplier[u, p] + multiplier[v, p]
            first += grid[p + 1] <= release
        for k in range(rules.crossings[edge], rules.crossings[edge + 1]):
            for p in range(len(grid) - 1):
                rate[p] += multiplier[rules.link[k], p]
        if instance.unbroken[edge]:
            paid[edge], finish[edge] = _cheapest_run(grid, rate, first, release, demand, weight[edge])
            release, highest = finish[edge] - demand, np.inf
        else:
            paid[edge], finish[edge], highest = _cheapest_set(grid, scratch, first, release, demand, weight[edge])
        last, tied = first, 0.0
        while grid[last] < finish[edge]:
            width = min(finish[edge], grid[last + 1]) - max(release, grid[last])
            taken[last] = width if width > 0 and rate[last] <= highest else 0.0
            demand -= taken[last] * (rate[last] < highest)
            tied += taken[last] * (rate[last] == highest)
            last += 1
        for p in range(first, last):
            if taken[p]:
                amount = taken[p] * demand / tied if rate[p] == highest else taken[p]
                used[u, p] += amount
                used[v, p] += amount
                for k in range(rules.crossings[edge], rules.crossings[edge + 1]):
                    used[rules.link[k], p] += amount


@subroutine
def _cheapest_run(
    grid: Floats, rate: Floats, p: int, start: float, demand: float, weight: float
) -> tuple[float, float]:
    """The least cost and its finish. The run slides from border to border, from period `p` to period `q`."""
    q, end = p, start + demand
    cost = weight * end
    while grid[q + 1] <= end:
        cost += rate[q] * (grid[q + 1] - max(grid[q], start))
        q += 1
    cost += rate[q] * (end - max(grid[q], start))
    best, finish = cost, end
    while p < len(grid) - 2 and weight * end < best:
        shift = min(grid[p + 1] - start, grid[q + 1] - end)
        cost += shift * (weight + rate[q] - rate[p])
        start, end = start + shift, end + shift
        p, q = p + (start == grid[p + 1]), q + (end == grid[q + 1])
        if cost < best:
            best, finish = cost, end
    return best, finish


@subroutine
def _cheapest_set(
    grid: Floats, scratch: Floats, first: int, release: float, demand: float, weight: float
) -> tuple[float, float, float]:
    """The least cost, its finish, and the highest rate paid.

    It holds the cheapest colours so far, `held[k]` of them at `price[k]` with the dearest at `head`, and gives those
    up as cheaper ones come. Between two such steps the cost is linear in the finish.
    """
    rate, held, price = scratch[0], scratch[1], scratch[2]
    head = tail = 0
    multiplier, lacking, best, finish, highest = 0.0, demand, np.inf, 0.0, 0.0
    for p in range(first, len(grid) - 1):
        now = max(grid[p], release)
        if weight * now >= best:
            break
        at = tail
        while at > head and price[at - 1] < rate[p]:
            held[at], price[at] = held[at - 1], price[at - 1]
            at -= 1
        held[at], price[at], tail = 0.0, rate[p], tail + 1
        while now < grid[p + 1] and (lacking or head < at):
            amount = min(grid[p + 1] - now, lacking if lacking else held[head])
            now, multiplier, held[at] = now + amount, multiplier + amount * rate[p], held[at] + amount
            if lacking:
                lacking -= amount
            else:
                multiplier, held[head] = multiplier - amount * price[head], held[head] - amount
                head += not held[head]
            if not lacking and multiplier + weight * now < best:
                best, finish, highest = multiplier + weight * now, now, price[head]
    return best, finish, highest
