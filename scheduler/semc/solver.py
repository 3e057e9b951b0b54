"""The solver's entry point, and the outline of each algorithm. A stage skips the models that it does not support."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Literal

from scheduler.semc.bounds import stages as bounds
from scheduler.semc.bounds.ascent import Ascent
from scheduler.semc.budget import GROWTH, Budget, rounds
from scheduler.semc.compilation import is_loading, with_kernels
from scheduler.semc.construct import stages as construct
from scheduler.semc.construct.first_come import first_come_first_served
from scheduler.semc.construct.star import is_plain_star, solve_star
from scheduler.semc.exact import stages as exact
from scheduler.semc.groups import Groups
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.ptas import stages as scheme
from scheduler.semc.relaxation import is_nearly_bare, ungrouped
from scheduler.semc.request import Request, Result
from scheduler.semc.rules import Rules
from scheduler.semc.runs import Runs
from scheduler.semc.search import stages as search
from scheduler.semc.stage import State, stage

Algorithm = Literal["auto", "ptas", "greedy"]

_WORTH_A_ROUND = 0.25  # A round for a guarantee must close so much of what is still missing.
_TINY = 14  # Edges, whose relaxation gets only the stages that need no compiler.


def solve(
    instance: Instance, algorithm: Algorithm, request: Request, rules: Rules | None = None, groups: Groups | None = None
) -> Result:
    """Colours the instance, and gives first-come-first-served beside it. The caller has the validator check it."""
    if not instance.edges:
        return Result(Runs.empty(0), 0, [], first_come=Runs.empty(0))
    model = Model.of(instance, rules, groups)
    if algorithm == "auto" and is_plain_star(model):
        return solve_star(instance)
    with ThreadPoolExecutor(1) as beside:  # The first stages leave a core idle.
        first_come = beside.submit(first_come_first_served, model)
        if algorithm == "ptas" and model.bare:
            return replace(scheme.whole(instance, request), first_come=first_come.result())
        state = State(model, request, first_come.result)
        {"auto": _auto, "ptas": _ptas, "greedy": _greedy}[algorithm](state)
        best = state.best
        return Result(best.colouring, best.bound, state.stages, state.details, first_come.result(), best.least_late)


def _greedy(state: State) -> None:
    construct.warm_start(state)
    bounds.split(state)
    construct.deadlines(state)


def _auto(state: State) -> None:
    wanted = state.request.effort > 0 and not state.request.expired()
    _start(state)
    if wanted:
        exact.at_once(state)
        _without_rules(state)
        if not search.glance(state) and _has_kernels(state):
            construct.least_slack(state)
            search.matching(state)
            _run_rounds(state)
            scheme.climb(state)
    search.fewer_slices(state)


def _ptas(state: State) -> None:
    """For a model that is not bare, which the theorem does not cover: the scheme only suggests an order."""
    _start(state)
    scheme.stand_in(state)
    construct.deadlines(state)
    if not search.glance(state, moves=False) and not state.over() and _has_kernels(state):
        bounds.rise(state)
    scheme.report_end(state)


def _start(state: State) -> None:
    construct.warm_start(state)
    construct.round_robin(state)
    bounds.split(state)
    construct.orders(state)
    construct.queues(state)
    construct.deadlines(state)


@stage("without rules", is_nearly_bare)
def _without_rules(state: State) -> None:
    """The stages for bare models do better, so they solve the relaxation first."""
    instance, scale = ungrouped(state.model)
    model, request = Model.of(instance), state.request.for_stand_in(lambda name, *_: state.report(name))
    bare = State(model, request, lambda: first_come_first_served(model))
    if model.edges <= _TINY:
        _start(bare)
        exact.at_once(bare)
    else:
        _auto(bare)
    state.best.prove(state.best.whole, [-(-bare.best.bound // scale)])
    construct.follow(state, bare.best.colouring)


def _has_kernels(state: State) -> bool:
    request = state.request
    if state.best.optimal or (request.expired() and not is_loading(request)):
        return False
    able = with_kernels(request, state.model.edges, "bare" if state.model.bare else "general")
    state.request = able or request
    return able is not None


def _run_rounds(state: State) -> None:
    """For a guarantee, the last round is followed by longer ones for as long as they bring it nearer."""
    request, budget = state.request, None
    for budget in rounds(request, state.model.edges):
        if state.over(budget):
            return
        if budget.timed or not budget.optional:
            _improve(state, budget)
        elif state.matching < budget.seconds:
            _improve(state, budget.share(1 - state.matching / budget.seconds))
    while budget and request.guarantee and not budget.timed and not state.over(budget):
        missing, budget = state.best.gap - request.epsilon, budget.share(GROWTH)
        _improve(state, budget)
        if state.best.gap - request.epsilon >= missing - _WORTH_A_ROUND * abs(missing) or missing <= 0:
            return


def _improve(state: State, budget: Budget) -> None:
    """One round on the components that are not yet proved optimal, while another thread raises the bound."""
    best, budget = state.best, search.at_most_enough(state.model, budget)
    part, finishing = best.part(best.unproved()), exact.share(state)
    searching = budget.share(1 - finishing)
    with Ascent(part.model, searching, int(best.colouring.end.max())) as ascent:
        this = search.Round(state, part, searching, ascent)
        search.rollouts(state, this)
        search.annealing(state, this)
        search.group_annealing(state, this)
        search.moves(state, this)
        this.end()
    if finishing and not state.over(budget):
        exact.finish(state, budget.share(finishing))
