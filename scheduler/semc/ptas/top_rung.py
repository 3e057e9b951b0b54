"""The top of the ladder: Theorem 2 on the true demands, over every set of single colours. It proves a bound too."""

import math
from fractions import Fraction

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.bounded_degree import Setting, colour_bounded_degree
from scheduler.semc.ptas.families import TooManySets
from scheduler.semc.ptas.guide import Guide
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.ptas.pendant import pendant_edges
from scheduler.semc.ptas.stopping import Stop
from scheduler.semc.ptas.walk import walk_of
from scheduler.semc.runs import Runs

_EXACT_COSTS = 2**36  # Up to here the tables' rounding errors stay far below a half.


def exhaust(
    instance: Instance, best: Runs, guide: Guide, epsilon: float, states: int, stop: Stop
) -> tuple[Runs, int | None]:
    """Returns a colouring no worse than the best, and a bound within 1 + ε of it unless the tables were too small.

    Only a colouring that beats the best by more than 1 + ε matters, so all states with a higher bound are dropped.
    """
    cost = instance.cost(best)
    if cost > _EXACT_COSTS:
        return best, None
    wanted = math.ceil(cost / (1 + Fraction(str(epsilon))))
    setting = Setting(Parameters(draws=None, states=states).at_single_slots(), np.random.default_rng(0), stop)
    walk = walk_of(instance, pendant_edges(instance))
    try:
        colouring, exhaustive = colour_bounded_degree(instance, walk, guide, setting, [best], ceiling=wanted - 0.5)
    except TooManySets:
        return best, None
    return colouring, min(wanted, instance.cost(colouring)) if exhaustive else None
