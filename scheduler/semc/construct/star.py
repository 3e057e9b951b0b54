"""Edges that all meet at one vertex. Smith's rule is optimal there, so a plain copy never waits for numba to load."""

from fractions import Fraction

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.request import Result, StageCost
from scheduler.semc.runs import Ints, Runs, ints


def is_plain_star(model: Model) -> bool:
    """Whether one vertex meets every edge, and nothing but weights and demands matters."""
    instance = model.instance
    centres = (instance.u[0], instance.v[0])
    star = any(((instance.u == centre) | (instance.v == centre)).all() for centre in centres)
    return star and model.bare and not instance.release.any() and not len(instance.blocked.start)


def solve_star(instance: Instance) -> Result:
    if (instance.weight == instance.weight[0]).all():
        order = np.argsort(instance.demand, kind="stable")
    else:  # In exact fractions, since the result is claimed as optimal.
        ratios = list(map(Fraction, instance.demand.tolist(), instance.weight.tolist()))
        order = ints(sorted(range(instance.edges), key=ratios.__getitem__))
    colouring = _in_turn(instance, order)
    cost = instance.cost(colouring)
    return Result(colouring, cost, [StageCost("smith", cost, 0)], {}, _in_turn(instance, np.arange(instance.edges)))


def _in_turn(instance: Instance, order: Ints) -> Runs:
    end = np.empty_like(instance.demand)
    end[order] = instance.demand[order].cumsum()
    return Runs(np.arange(instance.edges + 1), end - instance.demand, end)
