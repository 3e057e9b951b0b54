"""Orders that meet deadlines."""

from collections.abc import Callable

import numpy as np

from scheduler.semc.chains import brought_forward
from scheduler.semc.construct.grouping import edge_keys, group_keys
from scheduler.semc.construct.layout import PortSchedule
from scheduler.semc.construct.placing import place_by_slack
from scheduler.semc.incumbent import Incumbent
from scheduler.semc.model import Model
from scheduler.semc.runs import Flags, Floats, Runs

_WORK, _TURNS = 3_000_000, (3, 40)  # Edges × turns, and the range of the turns.
_GENTLE, _FIRM = 0.98, 0.6  # A late group's key shrinks by this beyond its lateness, in the first turn and the last.
_SLACK_WORK = 12_000_000  # Edges × edges that are due × turns.
_STEP = 0.05  # Of the mean demand.


def meet_deadlines(best: Incumbent, wanted: Flags, key: Floats, stop: Callable[[], bool]) -> None:
    """Offers orders near that of the edge keys; and if a wanted group is still late, near earliest deadline first."""
    model = best.whole.model
    groups, rank = model.groups, np.argsort(np.argsort(group_keys(model, key), kind="stable"))
    time = np.sort(groups.latest(best.colouring.finish()))[rank] + rank / len(rank)
    if stop() or not _hurry(best, wanted, time, stop):
        _hurry(best, wanted, np.where(wanted, groups.deadline, groups.deadline[wanted].max(initial=0) + time), stop)


def _hurry(best: Incumbent, wanted: Flags, time: Floats, stop: Callable[[], bool]) -> bool:
    """A group that comes out late goes earlier in the next try. Returns whether some order met all that are wanted."""
    model = best.whole.model
    groups, turns = model.groups, int(np.clip(min(_WORK // model.edges, 3 * model.edges), *_TURNS))
    for shrink in np.linspace(_GENTLE, _FIRM, turns):
        colouring = best.offer_order(best.whole, brought_forward(model.rules, edge_keys(model, time)))
        finish = groups.latest(colouring.finish())
        late = wanted & (finish > groups.deadline)
        if not late.any() or stop():
            break
        time = np.where(late, time * shrink * groups.deadline / finish, time)
    return not late.any()


def due_times(model: Model, wanted: Flags) -> Floats:
    """For each edge, the last finish that suits the wanted deadline of its group and of its followers; or infinity."""
    groups, half = model.groups, model.instance.demand / 2
    return brought_forward(model.rules, np.where(wanted, groups.deadline, np.inf)[groups.label] - half, half) + half


def serve_least_slack(best: Incumbent, due: Floats, stop: Callable[[], bool]) -> None:
    """Offers orders by least slack. An edge that comes out late is due a little earlier in the next try."""
    model, key, aim = best.whole.model, best.key.copy(), due
    count = max(int(np.isfinite(due).sum()), 1)
    step = _STEP * model.instance.demand.mean()
    for _ in range(max(min(_SLACK_WORK // (count * model.edges), 2 * count), 1)):
        finish = best.offer_order(best.whole, least_slack_keys(model, aim, key)).finish()
        if best.late == best.least_late or (finish <= due).all() or stop():
            return
        aim = aim - step * (finish > due)


def least_slack_keys(model: Model, due: Floats, key: Floats) -> Floats:
    """First the edges that are due, by least slack; and then the rest by `key`, which is not negative."""
    instance, rules, spare = model.instance, model.rules, 3 * model.edges
    while True:
        schedule, order = PortSchedule.of(instance, rules, Runs.empty(model.edges), spare), np.flatnonzero(due < np.inf)
        if place_by_slack(instance, rules, schedule, order, due, np.full(model.edges, np.nan)):
            key = key.copy()
            key[order] = np.arange(-len(order), 0)
            return key
        spare *= 4
