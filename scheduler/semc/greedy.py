"""The `greedy` algorithm: first fit, shortest first."""

import time

import numpy as np

from scheduler.semc.bounds import split_bound
from scheduler.semc.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request, Result, StageCost
from scheduler.semc.runs import Ints

_BOUND_WORK = 3_000_000  # Edges × steps.


def smith_order(instance: Instance) -> Ints:
    """The edges by demand for each unit of weight, least first."""
    return np.argsort(instance.demand / instance.weight, kind="stable")


def greedy(instance: Instance, request: Request) -> Result:
    """First fit in Smith's order, with the split bound."""
    began = time.monotonic()
    colouring = first_fit(instance, smith_order(instance))
    if request.warm is not None:
        colouring = min(request.warm, colouring, key=instance.cost)
    stage = StageCost("greedy", instance.cost(colouring), time.monotonic() - began)
    bound = split_bound(instance, min(100, max(5, _BOUND_WORK // max(instance.edges, 1))), request.expired).bound
    request.progress(stage.name, stage.cost, bound)
    return Result(colouring, bound, [stage])
