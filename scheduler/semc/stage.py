"""A stage of the solver, and the state that the stages share."""

import time
from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec

import numpy as np

from scheduler.semc.bounds.split import SplitBound
from scheduler.semc.budget import Budget
from scheduler.semc.construct.grouping import smith_keys
from scheduler.semc.incumbent import Incumbent
from scheduler.semc.model import Model
from scheduler.semc.request import Request, StageCost
from scheduler.semc.runs import Runs

P = ParamSpec("P")


class State:
    """One run of the solver. It starts with first fit in Smith's order."""

    def __init__(self, model: Model, request: Request, first_come: Callable[[], Runs]) -> None:
        """`first_come` waits for that colouring."""
        began = time.monotonic()
        self.model, self.request, self.first_come = model, request, first_come
        self.random = np.random.default_rng(request.seed % 2**64)
        self.best = Incumbent(model, smith_keys(model))
        self.stages = [StageCost("greedy", self.best.cost, time.monotonic() - began)]
        self.details: dict[str, int | bool | str] = {}
        self.split: SplitBound | None = None
        self.matched, self.matching = np.inf, 0.0  # The cost of one pass of matchings, and its seconds.
        self.rolled = False  # The last rollouts lowered the cost.

    @property
    def certified(self) -> bool:
        return self.best.certified(self.request)

    def over(self, budget: Budget | None = None) -> bool:
        content = budget is not None and budget.optional and self.certified
        return self.best.optimal or content or self.request.expired()

    def report(self, name: str) -> None:
        self.request.progress(name, self.best.cost, self.best.bound)


Step = Callable[Concatenate[State, P], bool | None]


def stage(
    name: str, supports: Callable[[Model], bool] = lambda model: True, *, unless: Callable[[State], bool] = State.over
) -> Callable[[Step[P]], Step[P]]:
    """Makes a function a stage, which runs only on the models that it supports, and is then listed in the result.

    The function returns False if it found nothing to do.
    """

    def decorate(function: Step[P]) -> Step[P]:
        @wraps(function)
        def run(state: State, /, *arguments: P.args, **named: P.kwargs) -> None:
            began = time.monotonic()
            if supports(state.model) and not unless(state) and function(state, *arguments, **named) is not False:
                state.stages.append(StageCost(name, state.best.cost, time.monotonic() - began))
                state.report(name)

        return run

    return decorate


def optimal(state: State) -> bool:
    """For `unless`, in a stage that must run even when time is up."""
    return state.best.optimal
