"""The stages that construct colourings."""

import numpy as np

from scheduler.semc.bounds.crowding import crowding_bound
from scheduler.semc.bounds.lateness import lateness
from scheduler.semc.chains import brought_forward
from scheduler.semc.components import component_labels
from scheduler.semc.construct import round_robin as rotation
from scheduler.semc.construct.first_come import first_come_first_served
from scheduler.semc.construct.grouping import edge_keys, lengths, smith_keys
from scheduler.semc.construct.patient import patient_keys
from scheduler.semc.construct.urgency import due_times, meet_deadlines, serve_least_slack
from scheduler.semc.model import Model
from scheduler.semc.relaxation import relaxed
from scheduler.semc.runs import Floats, Runs
from scheduler.semc.stage import State, optimal, stage
from scheduler.semc.validator import first_fault

CHEAP = 200_000  # Up to this many edges, it pays to try more starts.
_MOST_DUE = 2500  # Edges. The work of `least_slack` goes with their square.


@stage("warm start", unless=lambda state: state.request.warm is None)
def warm_start(state: State) -> None:
    assert state.request.warm is not None
    state.best.offer(state.best.whole, state.request.warm)


def _has_equal_demands(model: Model) -> bool:
    return bool(model.instance.demand.min() == model.instance.demand.max())


@stage("round robin", _has_equal_demands)
def round_robin(state: State) -> None:
    model, best = state.model, state.best
    graph = relaxed(model) if model.has_rules else model.instance
    best.offer_order(best.whole, rotation.round_robin(graph))
    if not model.has_groups:
        best.prove(best.whole, crowding_bound(graph, best.labels if model.bare else component_labels(graph)))


@stage("orders", unless=lambda state: optimal(state) or (state.model.edges > CHEAP and state.over()))
def orders(state: State) -> None:
    """First fit in the orders that the split bound suggests."""
    assert state.split is not None
    model, best, finish, length = state.model, state.best, state.split.finish, lengths(state.model)
    # The relaxation overlooks how little a short edge delays the others.
    keys = [finish * length / model.groups.weight, finish]
    if not model.bare:
        keys = [finish - length / 2, *keys]
    for key in keys[: None if model.edges <= CHEAP or model.has_groups else 1]:
        best.offer_order(best.whole, edge_keys(model, key))
        if state.over():
            return
    if len(model.rules.before) and model.edges <= CHEAP:
        demand = model.instance.demand
        reach = None if model.has_groups else (demand + np.median(demand)) / 2
        best.offer_order(best.whole, brought_forward(model.rules, edge_keys(model, keys[0]), reach))


@stage("queues", lambda model: model.edges <= CHEAP or not model.bare, unless=optimal)
def queues(state: State) -> None:
    """So the plan is never worse than first come, or than shortest first."""
    model, best = state.model, state.best
    best.offer(best.whole, state.first_come())
    if model.edges > CHEAP:
        return
    best.offer(best.whole, first_come_first_served(model, smith_keys(model)))
    if state.split is not None and not model.bare and model.instance.unbroken.any():
        best.offer(best.whole, first_come_first_served(model, edge_keys(model, state.split.finish)))
    if not model.has_rules and not model.has_groups:
        for key in patient_keys(model.instance):
            best.offer_order(best.whole, key)


@stage("deadlines", lambda model: model.has_deadlines, unless=optimal)
def deadlines(state: State, key: Floats | None = None) -> None:
    """Brings forward what is late in the order of `key`, or else in the best order and in the relaxation's."""
    model, best = state.model, state.best
    wanted, least = lateness(model)
    best.least_late = max(best.least_late, least)
    keys = [best.key.copy()] if key is None else [key]
    if key is None and state.split is not None and model.edges <= CHEAP:
        keys.append(edge_keys(model, state.split.finish * lengths(model) / model.groups.weight))
    for each in keys:
        meet_deadlines(best, wanted, each, state.request.expired)


@stage("least slack", lambda model: model.has_deadlines)
def least_slack(state: State) -> bool:
    """For deadlines that are too many and too tight for `deadlines`. It needs the compiler."""
    model, best = state.model, state.best
    if best.late == best.least_late:
        return False
    due = due_times(model, lateness(model).wanted)
    if np.isfinite(due).sum() > _MOST_DUE:
        return False
    serve_least_slack(best, due, state.request.expired)
    return True


def follow(state: State, colouring: Runs) -> None:
    """Takes a stand-in's colouring if that keeps the rules, and tries its orders."""
    model, best, finish = state.model, state.best, colouring.finish()
    if first_fault(model.instance, colouring, model.rules) is None:
        best.offer(best.whole, colouring)
    best.offer_order(best.whole, finish)
    best.offer_order(best.whole, finish - model.instance.demand)
    deadlines(state, finish.astype(np.float64))
