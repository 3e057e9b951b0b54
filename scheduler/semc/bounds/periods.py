"""Time as the priced bound sees it: periods that grow, so that a demand of 10⁹ costs what a demand of 10 does."""

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats, Ints

_MOST_PERIODS = 400


def short_demand(instance: Instance) -> float:
    return float(np.quantile(instance.demand, 0.25))


def period_grid(instance: Instance, growth: float, end: float) -> Floats:
    """Borders from 0 to past `end`, in whole colours: evenly spaced up to a short demand, and then geometrically."""
    short = short_demand(instance)
    growth = max(growth, np.log(end / short) / _MOST_PERIODS)
    grid = [0.0]
    while grid[-1] < end:
        grid.append(grid[-1] + max(1, round(growth * max(short, grid[-1]))))
    return np.array(grid)


def capacities(instance: Instance, vertex: Ints, grid: Floats) -> Floats:
    """For each of the vertices and each period, the colours that are not blocked. The vertex -1 has them all."""
    blocked = instance.blocked
    closed = np.zeros((instance.vertices + 1, len(grid) - 1))
    np.add.at(closed, blocked.owners(), np.diff(np.clip(grid, blocked.start[:, None], blocked.end[:, None])))
    capacity: Floats = np.diff(grid) - closed[vertex]
    return capacity
