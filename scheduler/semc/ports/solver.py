"""The way in, for an instance with rules."""

import operator
import time

from scheduler.semc.instance import Instance
from scheduler.semc.ports.chains import earliest_starts
from scheduler.semc.ports.first_come import queued
from scheduler.semc.ports.fitting import Fitter
from scheduler.semc.ports.rules import Rules
from scheduler.semc.request import Request, Result, StageCost
from scheduler.semc.solver import Algorithm


def solve_with_rules(instance: Instance, rules: Rules, algorithm: Algorithm, request: Request) -> Result:
    """First fit in Smith's order, with the bound that no edge ends before its longest chain does."""
    began, first_come = time.monotonic(), queued(instance, rules)
    offers = [Fitter(instance, rules).fit(instance.demand / instance.weight), first_come]
    colouring = min(offers if request.warm is None else [request.warm, *offers], key=instance.cost)
    earliest = earliest_starts(instance, rules) + instance.demand
    bound = sum(map(operator.mul, instance.weight.tolist(), earliest.tolist()))
    stage = StageCost("greedy", instance.cost(colouring), time.monotonic() - began)
    return Result(colouring, bound, [stage], first_come=first_come)
