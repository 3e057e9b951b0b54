"""The stages that prove bounds."""

import time

import numpy as np

from scheduler.semc.bounds.ascent import Ascent
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.budget import Budget
from scheduler.semc.stage import State, optimal, stage

_FIRST_SPLIT = 1_500_000  # Edges × steps, at effort 1.
_STEPS, _FEWEST_STEPS = (24, 200), 12  # Their range at effort 1, and their least at any effort.
_RISING = 1.0  # Seconds, at effort 1.


@stage("split bound", unless=optimal)
def split(state: State) -> None:
    model, request, best = state.model, state.request, state.best
    size = len(model.loads.demand) / 2 if model.has_groups else model.edges
    steps = int(max(_FEWEST_STEPS, request.effort * np.clip(_FIRST_SPLIT / size, *_STEPS)))
    steps = min(steps, _FEWEST_STEPS + (5 if model.bare else 10) * model.edges)
    state.split = split_bound(model, steps, request.expired, best.cost)
    best.prove(best.whole, state.split.parts)


@stage("rising bound")
def rise(state: State) -> None:
    """The bounds that otherwise rise beside a search."""
    request, best = state.request, state.best
    left = _RISING if request.deadline is None else request.deadline - time.monotonic()
    budget = Budget(max(min(left, _RISING * request.effort), 1e-3), request)
    with Ascent(state.model, budget, int(best.colouring.end.max())) as ascent:
        best.prove(best.whole, ascent.result())
