"""The way in: choose an algorithm, and check what it returns."""

from typing import Literal

from scheduler.semc.auto import auto
from scheduler.semc.compilation import compile_kernels, compiled
from scheduler.semc.greedy import greedy
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request, Result
from scheduler.semc.runs import Runs
from scheduler.semc.validator import first_fault

__all__ = ["Algorithm", "compiled", "solve"]

Algorithm = Literal["auto", "ptas", "greedy"]


def solve(instance: Instance, algorithm: Algorithm, request: Request) -> Result:
    """Colours the instance. Nothing is returned that the independent validator has not passed."""
    if not instance.edges:
        return Result(Runs.empty(0), 0, [])
    if algorithm == "greedy" or not compile_kernels(request):
        result = greedy(instance, request)
    elif algorithm == "auto":
        result = auto(instance, request)
    else:
        from scheduler.semc.ptas.scheme import ptas  # It loads networkx.

        result = ptas(instance, request)
    if fault := first_fault(instance, result.colouring):
        raise AssertionError(f"{algorithm} made an invalid colouring: {fault}")
    if result.bound > instance.cost(result.colouring):
        raise AssertionError(f"{algorithm} claimed a lower bound above its own cost")
    return result
