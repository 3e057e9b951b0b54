"""The stages that improve a colouring."""

import time
from dataclasses import replace

import numpy as np

from scheduler.semc.bounds.ascent import Ascent
from scheduler.semc.bounds.guide import Guide
from scheduler.semc.budget import Budget
from scheduler.semc.compilation import can_anneal
from scheduler.semc.construct.grouping import edge_keys, group_keys
from scheduler.semc.construct.stages import CHEAP, deadlines
from scheduler.semc.incumbent import Subgraph
from scheduler.semc.model import Model
from scheduler.semc.runs import Floats, Runs
from scheduler.semc.search import horizon
from scheduler.semc.search.group_order import anneal_groups
from scheduler.semc.search.moves import anneal_locally, anneal_order, sweeps
from scheduler.semc.search.parallel import ParallelAnnealer
from scheduler.semc.search.rollouts import Rollouts
from scheduler.semc.stage import State, stage

_QUICK_PASS, _NEEDED_PASS, _LONG_PASS = 0.2, 25, 2  # Seconds of matching, the first two at effort 1.
_BESIDE_A_PASS = 16  # The bound has a core to itself, and its steps keep their speed on a large graph.
_NEAR, _TRAILING_SHARE, _LEADING_SHARE = 0.008, 0.5, 0.9
_TIDIED_UP_TO, _TIDYING = 2000, 0.02  # Edges, and seconds.
_TIDIED_AT_ONCE = 16  # Edges, for which plain Python will do.
_TINY_TIDYING = 3e-7  # Seconds for each edge cubed, where that is less.
_ENOUGH = 0.004  # Seconds for each edge squared. A longer round of moves finds no more.
_ENOUGH_A_LOAD = 3e-4  # Seconds of annealing the groups.
_FEWEST_SWEEPS, _FEWEST_GROUP_SWEEPS, _FEWEST_ROLLING = 10, 5, 8
_ORDER_SHARE, _GROUP_SHARE = 0.75, 0.3
_SMALL_GROUP = 16  # In a group of more edges, a local move seldom changes the finish.
_TINY, _GLANCE_MOVES, _GLANCE_BOUND = 16, 0.002, 0.02  # Edges, and the seconds that a glance would take if compiled.
_NEAR_ENOUGH = 0.01  # If a glance proves this and ε, the compiler is not worth a wait.


class Round:
    """A round of search on some components, beside a rising bound. Its stages take their budgets from it in turn."""

    def __init__(self, state: State, part: Subgraph, budget: Budget, ascent: Ascent) -> None:
        self._state, self.part, self.left, self._ascent = state, part, budget, ascent

    def take(self, fraction: float) -> Budget:
        taken, self.left = self.left.share(fraction), self.left.share(1 - fraction)
        return taken

    def is_over(self, name: str) -> bool:
        """Reports progress."""
        # Where work is counted, how far the other thread has come by now must not decide anything.
        if self.left.timed or self._state.request.expired():
            self._state.best.prove(self.part, self._ascent.parts)
        self._state.report(name)
        return self._state.over(self.left)

    def end(self) -> None:
        """Waits for the bound, and tries the order that it suggests."""
        state = self._state
        if not state.over(self.left):
            state.best.prove(self.part, self._ascent.result())
            if (key := self._ascent.key) is not None and not state.over():
                state.best.offer_order(self.part, edge_keys(self.part.model, key))
            state.stages[-1] = state.stages[-1]._replace(cost=state.best.cost)
            state.report(state.stages[-1].name)


def at_most_enough(model: Model, budget: Budget) -> Budget:
    """A small model that is not bare seldom ends with a proof, and must not keep a re-plan waiting."""
    return budget if model.bare else replace(budget, seconds=min(budget.seconds, _ENOUGH * model.edges**2))


@stage("matching", lambda model: model.bare)
def matching(state: State) -> bool:
    """One pass of heavy matchings, if it is quick or needed. A long one has the bound rise beside it."""
    best, request = state.best, state.request
    part = best.part(best.unproved())
    if not Rollouts.suit(part.instance):
        return False
    passes = _rollouts(state, part)
    seconds = passes.work / Budget(1, request).work(min(part.instance.edges, CHEAP // 4))
    allowed = request.effort * (_QUICK_PASS if state.certified else _NEEDED_PASS * min(1, request.effort))
    if seconds > (allowed if request.deadline is None else request.deadline - time.monotonic()):
        return False
    with Ascent(part.model, Budget(seconds * _BESIDE_A_PASS if seconds > _LONG_PASS else 1e-6, request)) as ascent:
        if colouring := passes.one_pass(request.expired):
            state.matched = best.cost - best.costs[part.components].sum() + part.instance.cost(colouring)
            _offer_matched(state, part, colouring)
        best.prove(part, ascent.result())
    state.matching = seconds
    return True


@stage("rollouts", lambda model: model.bare)
def rollouts(state: State, this: Round) -> bool:
    """Where one pass of matchings came near to annealing, many more are tried."""
    best, before = state.best, state.best.cost
    near = state.rolled or state.matched <= (1 + _NEAR) * best.cost
    if state.request.in_order or not (this.left.optional and near):
        return False
    share = _LEADING_SHARE if state.matched <= best.cost or state.rolled else _TRAILING_SHARE
    if not (passes := _rollouts(state, this.part)).afford(this.left.share(share)):
        return False
    for colouring in passes.search(this.take(share), state.random):
        _offer_matched(state, this.part, colouring)
        if this.is_over("rollouts"):
            break
    state.rolled = best.cost < before
    return True


@stage("annealing", lambda model: model.bare)
def annealing(state: State, this: Round) -> bool:
    """Over the orders of first fit, on several threads. A move costs only what it changes."""
    best, part, lowest = state.best, this.part, np.inf
    if state.over(this.left):
        return False
    with ParallelAnnealer(part.instance, this.take(1), state.random) as annealer:
        for found in annealer.search(best.key[part.edges]):
            if found.cooled or found.cost < min(lowest, best.costs[part.components].sum() + len(part.edges)):
                lowest = min(lowest, found.cost)
                best.offer_order(part, found.key)
            if this.is_over("annealing"):
                break
    return True


@stage("group annealing", lambda model: model.has_groups)
def group_annealing(state: State, this: Round) -> None:
    """Over the orders of groups; and then, if they arrive over time, again on what is left at each arrival."""
    model, best, rolls = state.model, state.best, horizon.steps(state.model, this.left) >= _FEWEST_ROLLING
    moves_follow = _has_small_groups(model) or sweeps(model, this.left, whole=True) >= _FEWEST_GROUP_SWEEPS
    share, key = _GROUP_SHARE if rolls or moves_follow else 1, group_keys(model, best.key)
    if not this.left.timed:
        share = min(share, _ENOUGH_A_LOAD * len(model.loads.demand) / this.left.seconds)
    for key in anneal_groups(model, key, this.take(share), state.random):  # noqa: B020, B007
        if this.is_over("group annealing"):
            break
    start = best.offer_order(this.part, edge_keys(model, key))
    deadlines(state, edge_keys(model, key))
    if rolls and not state.over(this.left):
        start = best.colouring if model.has_deadlines else start
        for colouring in horizon.roll(model, start, key, this.take(_GROUP_SHARE if moves_follow else 1), state.random):
            best.offer(this.part, colouring)
            if this.is_over("group annealing"):
                break


@stage("annealing", lambda model: not model.bare)
def moves(state: State, this: Round) -> bool:
    """Moves of whole groups in the order of first fit, of single edges there, and local ones: as the budget allows."""
    model, best = state.model, state.best
    if not this.left.seconds or state.over(this.left):
        return False
    single = model.edges > 1 and sweeps(model, this.left.share(_ORDER_SHARE)) >= _FEWEST_SWEEPS
    local = single or _has_small_groups(model)
    whole = model.has_groups and sweeps(model, this.left, whole=True) >= _FEWEST_GROUP_SWEEPS / 2
    if whole:
        _move_in_order(state, this, this.take(_GROUP_SHARE if local else 1), whole=True)
    if single:
        _move_in_order(state, this, this.take(_ORDER_SHARE), whole=False)
    if local and not state.over(this.left):
        missing = best.late > best.least_late
        for colouring in anneal_locally(model, best.colouring, this.take(1), state.random, missing=missing):
            best.offer(this.part, colouring)
            if this.is_over("annealing"):
                break
    return whole or local


def glance(state: State, *, moves: bool = True) -> bool:
    """A search that plain Python finishes in under a second. Returns whether that was enough."""
    if state.model.bare or state.model.edges > _TINY or not state.request.patient:
        return False
    _glance(state, moves)
    return state.best.certified(replace(state.request, epsilon=min(state.request.epsilon, _NEAR_ENOUGH)))


@stage("glance")
def _glance(state: State, moves: bool) -> None:
    best, counted = state.best, replace(state.request, deadline=None)
    with Ascent(state.model, Budget(_GLANCE_BOUND, counted), int(best.colouring.end.max()), coarse=True) as ascent:
        best.prove(best.whole, ascent.result())
        if moves and ascent.key is not None:
            best.offer_order(best.whole, edge_keys(state.model, ascent.key))
        if moves and state.model.edges > 1:
            this = Round(state, best.whole, Budget(_GLANCE_MOVES, counted), ascent)
            _move_in_order(state, this, this.take(1), whole=False)


@stage("fewer slices", lambda model: model.bare, unless=lambda state: state.request.expired())
def fewer_slices(state: State) -> bool:
    """A proof ends the search on a component, perhaps before it has seen an equal cost with fewer runs."""
    best, request = state.best, state.request
    components = best.broken_optima()
    edges = int(best.sizes[components].sum())
    if not (0 < edges <= _TIDIED_UP_TO and (edges <= _TIDIED_AT_ONCE or can_anneal(request))):
        return False
    part, seconds = best.part(components), min(_TIDYING, _TINY_TIDYING * edges**3) * min(request.effort, 1)
    with ParallelAnnealer(part.instance, Budget(seconds, request), state.random) as annealer:
        for found in annealer.search(best.key[part.edges]):
            best.offer_order(part, found.key)
    return True


def _move_in_order(state: State, this: Round, budget: Budget, *, whole: bool) -> None:
    model, best = state.model, state.best
    if state.over(this.left):
        return
    start = _best_order(state)
    for key in anneal_order(model, start, budget, state.random, whole=whole, missing=best.late > best.least_late):
        best.offer_order(this.part, key)
        if this.is_over("annealing"):
            return


def _best_order(state: State) -> Floats:
    """The best colouring may come from no order. Then that of its finishes or of its starts comes nearest."""
    model, best = state.model, state.best
    keys = best.key.copy(), (best.colouring.finish() - model.instance.demand).astype(np.float64)
    return min(keys, key=lambda key: model.score(best.offer_order(best.whole, key)))


def _has_small_groups(model: Model) -> bool:
    return bool(np.diff(model.groups.offsets)[model.groups.label].mean() <= _SMALL_GROUP)


def _rollouts(state: State, part: Subgraph) -> Rollouts:
    assert state.split is not None
    return Rollouts(part.instance, Guide.of(state.model.instance, state.split).take(part.edges))


def _offer_matched(state: State, part: Subgraph, colouring: Runs) -> None:
    if state.request.in_order:
        state.best.offer_order(part, colouring.finish())
    else:
        state.best.offer(part, colouring)
