"""The way in: choose an algorithm, and check what it returns."""

import time
from dataclasses import replace
from typing import Literal

from scheduler.semc.auto import auto
from scheduler.semc.compilation import compile_kernels, compiled, loaded
from scheduler.semc.greedy import greedy
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request, Result
from scheduler.semc.runs import Runs
from scheduler.semc.validator import first_fault

__all__ = ["Algorithm", "compiled", "solve"]

Algorithm = Literal["auto", "ptas", "greedy"]

_SHORTEST_SEARCH, _MOST_OVERRUN = 0.8, 1.2  # Seconds.
_QUICK_TO_WRITE = 100_000  # Edges.


def solve(instance: Instance, algorithm: Algorithm, request: Request) -> Result:
    """Colours the instance. Nothing is returned that the independent validator has not passed."""
    if not instance.edges:
        return Result(Runs.empty(0), 0, [])
    if algorithm == "greedy":
        result = greedy(instance, request)
    elif not compile_kernels(request):
        result = auto(instance, replace(request, effort=0))  # Its starts need only the quick kernels.
    elif algorithm == "auto":
        result = auto(instance, _with_time_to_load(instance, request))
    else:
        from scheduler.semc.ptas.scheme import ptas  # It loads networkx.

        result = ptas(instance, _with_time_to_load(instance, request))
    if fault := first_fault(instance, result.colouring):
        raise AssertionError(f"{algorithm} made an invalid colouring: {fault}")
    if result.bound > instance.cost(result.colouring):
        raise AssertionError(f"{algorithm} claimed a lower bound above its own cost")
    return result


def _with_time_to_load(instance: Instance, request: Request) -> Request:
    """Loading numba takes about a second, which would leave nothing of a short time limit in a new process."""
    if request.deadline is None or loaded() or instance.edges > _QUICK_TO_WRITE:
        return request
    wanted = min(time.monotonic() + _SHORTEST_SEARCH, request.deadline + _MOST_OVERRUN)
    return replace(request, deadline=max(request.deadline, wanted))
