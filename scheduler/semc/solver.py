"""The way in: choose an algorithm. The compiled code is loaded only if it is needed, as that takes a second."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Literal

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.request import Request, Result
from scheduler.semc.runs import Runs
from scheduler.semc.star import is_plain_star, one_after_another, solve_star

log = logging.getLogger(__name__)

Algorithm = Literal["auto", "ptas", "greedy"]

_SHORTEST_SEARCH, _MOST_OVERRUN = 0.8, 1.2  # Seconds.
_QUICK_TO_WRITE = 100_000  # Edges.


def solve(instance: Instance, algorithm: Algorithm, request: Request) -> Result:
    """Colours the instance, and gives first-come-first-served beside it. The caller has the validator check it."""
    if not instance.edges:
        return Result(Runs.empty(0), 0, [], first_come=Runs.empty(0))
    if algorithm == "auto" and is_plain_star(instance):
        return replace(solve_star(instance), first_come=one_after_another(instance, np.arange(instance.edges)))

    from scheduler.semc.compilation import compiled
    from scheduler.semc.first_come import first_come_first_served

    if not compiled():
        log.warning("Compiling the solver. This takes up to half a minute, once after an install.")
    with ThreadPoolExecutor(1) as beside:  # The first stages leave a core idle.
        first_come = beside.submit(first_come_first_served, instance)
        return replace(_search(instance, algorithm, request), first_come=first_come.result())


def _search(instance: Instance, algorithm: Algorithm, request: Request) -> Result:
    from scheduler.semc.auto import auto
    from scheduler.semc.compilation import compile_kernels
    from scheduler.semc.greedy import greedy

    if algorithm == "greedy":
        return greedy(instance, request)
    if not compile_kernels(request):
        return auto(instance, replace(request, effort=0))  # Its starts need only the quick kernels.
    if algorithm == "auto":
        return auto(instance, _with_time_to_load(instance, request))
    from scheduler.semc.ptas.scheme import ptas  # It loads networkx.

    return ptas(instance, _with_time_to_load(instance, request))


def _with_time_to_load(instance: Instance, request: Request) -> Request:
    """Loading numba takes about a second, which would leave nothing of a short time limit in a new process."""
    from scheduler.semc.compilation import loaded

    if request.deadline is None or loaded() or instance.edges > _QUICK_TO_WRITE:
        return request
    wanted = min(time.monotonic() + _SHORTEST_SEARCH, request.deadline + _MOST_OVERRUN)
    return replace(request, deadline=max(request.deadline, wanted))
