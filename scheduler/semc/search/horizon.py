"""A rolling horizon: keeps a colouring up to some time, and orders the groups again by what they have left.

One order for all time serves badly where groups arrive: one that is nearly done then waits for all of a newcomer.
"""

from collections.abc import Iterator

import numpy as np

from scheduler.semc.budget import Budget
from scheduler.semc.chains import order_by
from scheduler.semc.construct.fitting import fit
from scheduler.semc.construct.grouping import edge_keys
from scheduler.semc.groups import Groups
from scheduler.semc.model import Model
from scheduler.semc.runs import Floats, Ints, Runs, ints
from scheduler.semc.search.group_order import anneal_groups

_EDGE_WORK, _LOAD_WORK = 110, 300  # Of a step: for fitting each edge, and for annealing each load.
_HEAT = 0.1


def steps(model: Model, budget: Budget) -> int:
    """How many the budget pays for. None suit groups that are released together, or edges that cannot be broken."""
    if model.instance.unbroken.any() or np.ptp(model.groups.latest(model.instance.release)) == 0:
        return 0
    return budget.work(0) // (100_000 + _EDGE_WORK * model.edges + _LOAD_WORK * len(model.loads.demand))


def roll(model: Model, colouring: Runs, key: Floats, budget: Budget, random: np.random.Generator) -> Iterator[Runs]:
    """Goes through the releases once, from a colouring and the keys of its groups. Yields the best after each step."""
    times, score, key = np.unique(model.groups.latest(model.instance.release)), model.score(colouring), key.copy()
    annealing = budget.share(_LOAD_WORK * len(model.loads.demand) / max(1, budget.work(0)))
    for progress in budget.paced(steps(model, budget)):
        now = int(times[int(progress * len(times))])
        kept = np.flatnonzero(colouring.start < now)
        owner, start, end = colouring.owners()[kept], colouring.start[kept], np.minimum(colouring.end[kept], now)
        left = model.instance.demand.copy()
        np.subtract.at(left, owner, end - start)
        edges = np.flatnonzero(left)
        rest, groups = _remainder(model, edges, left, now)
        *_, tried = anneal_groups(rest, key[groups], annealing, random, _HEAT)
        new = fit(rest, order_by(rest.rules, edge_keys(rest, tried)))
        runs = np.append(owner, edges[new.owners()]), np.append(start, new.start), np.append(end, new.end)
        if (found := model.score(joined := Runs.joined(model.edges, *runs))) < score:
            colouring, score, key[groups] = joined, found, tried
        yield colouring


def _remainder(model: Model, edges: Ints, left: Ints, now: int) -> tuple[Model, Ints]:
    """The model of what these edges have left, and for each of its groups the number in the whole."""
    instance = model.instance._replace(demand=left, release=np.maximum(model.instance.release, now))
    label = model.groups.label[edges]
    _, first, inverse = np.unique(label, return_index=True, return_inverse=True)
    number = ints(np.argsort(np.argsort(first))[inverse])
    groups = Groups.of(model.groups.weight[label], number, model.groups.deadline[label])
    return Model.of(instance.reordered(edges), model.rules.renumbered(edges), groups), label[np.sort(first)]
