"""The way in: choose an algorithm, and check what it returns."""

from typing import Literal

from scheduler.semc.greedy import greedy
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request, Result
from scheduler.semc.runs import Runs
from scheduler.semc.validator import first_fault

Algorithm = Literal["auto", "ptas", "greedy"]


def solve(instance: Instance, algorithm: Algorithm, request: Request) -> Result:
    """Colours the instance. Nothing is returned that the independent validator has not passed."""
    if not instance.edges:
        return Result(Runs.empty(0), 0, [])
    if algorithm == "ptas":
        from scheduler.semc.ptas.scheme import ptas

        result = ptas(instance, request)
    else:
        result = greedy(instance, request)
    if fault := first_fault(instance, result.colouring):
        raise AssertionError(f"{algorithm} made an invalid colouring: {fault}")
    if result.bound > instance.cost(result.colouring):
        raise AssertionError(f"{algorithm} claimed a lower bound above its own cost")
    return result


def compiled() -> bool:
    """Whether the kernels are in numba's cache, so that solving starts at once."""
    from scheduler.semc.first_fit import _refit

    return bool(_refit._cache._cache_file._load_index())  # type: ignore[attr-defined]
