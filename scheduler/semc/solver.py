"""The solver's entry point, which chooses an algorithm."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Literal

import numpy as np

from scheduler.semc.auto import auto
from scheduler.semc.first_come import first_come_first_served
from scheduler.semc.greedy import greedy
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request, Result
from scheduler.semc.runs import Runs
from scheduler.semc.star import is_plain_star, one_after_another, solve_star

Algorithm = Literal["auto", "ptas", "greedy"]


def solve(instance: Instance, algorithm: Algorithm, request: Request) -> Result:
    """Colours the instance, and gives first-come-first-served beside it. The caller has the validator check it."""
    if not instance.edges:
        return Result(Runs.empty(0), 0, [], first_come=Runs.empty(0))
    if algorithm == "auto" and is_plain_star(instance):
        return replace(solve_star(instance), first_come=one_after_another(instance, np.arange(instance.edges)))

    with ThreadPoolExecutor(1) as beside:  # The first stages leave a core idle.
        first_come = beside.submit(first_come_first_served, instance)
        return replace(_search(instance, algorithm, request, first_come.result), first_come=first_come.result())


def _search(instance: Instance, algorithm: Algorithm, request: Request, first_come: Callable[[], Runs]) -> Result:
    if algorithm == "greedy":
        return greedy(instance, request)
    if algorithm == "auto":
        return auto(instance, request, first_come)
    from scheduler.semc.ptas.scheme import ptas  # It loads networkx.

    return ptas(instance, request)
