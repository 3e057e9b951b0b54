"""Simulated annealing under any rules, on the order of first fit or on the colouring itself.

A move in the order shifts all that comes after it, which finds more but costs a pass. A local move costs
the same at any size, and it also reaches colourings that no order gives.
"""

from collections.abc import Iterator

import numpy as np

from scheduler.semc.budget import Budget
from scheduler.semc.chains import order_by
from scheduler.semc.construct.fitting import fit
from scheduler.semc.construct.grouping import lengths
from scheduler.semc.construct.layout import Acceptance, LocalMove, Neighbours, OrderState, PortSchedule
from scheduler.semc.construct.placing import PLACING_WORK, try_local_moves, try_orders
from scheduler.semc.model import Model
from scheduler.semc.runs import Floats, Ints, Runs

_ORDER_HEAT, _PATCH_HEAT = (0.7, 0.05), (0.3, 0.02)  # First and last, in a middling weight times a middling length.
_BATCH, _BATCH_AN_EDGE = 100_000, 300  # The work between two looks at the clock.
_SWEEPS = 600  # One cooling gains little from more.
_PATCH = 32  # Edges.


def sweeps(model: Model, budget: Budget, *, whole: bool = False) -> float:
    """How many moves in the order the budget has for each edge; or if they are `whole`, for each group."""
    return budget.work(model.edges) / (
        PLACING_WORK * model.edges * (len(model.groups.weight) if whole else model.edges)
    )


def anneal_order(
    model: Model, key: Floats | Ints, budget: Budget, random: np.random.Generator, *, whole: bool, missing: bool
) -> Iterator[Ints]:
    """Starts from the order of `key`, and yields better keys now and then. If `whole`, it moves whole groups."""
    instance, rules, order = model.instance, model.rules, order_by(model.rules, key)
    start, passes = fit(model, order), sweeps(model, budget, whole=whole)
    ordering, spare, told = OrderState.of(order, start.finish(), random), 4 * len(start.start), (0.0, 0.0)
    cooling = _Cooling(model, _ORDER_HEAT, int(start.end.max()), missing, min(1, passes / 100) if whole else 1)
    boards: tuple[PortSchedule, ...] = ()
    batch = max(_BATCH, 8 * PLACING_WORK * model.edges)
    for step, progress in enumerate(budget.paced(1 + budget.work(model.edges) // batch)):
        boards = boards or tuple(PortSchedule.of(instance, rules, Runs.empty(model.edges), spare) for _ in range(3))
        acceptance = cooling.at(progress * (1 + passes // _SWEEPS) % 1)
        if not try_orders(instance, rules, model.groups, boards, ordering, acceptance, whole, batch):
            boards, spare, ordering.done[0] = (), 2 * spare, 0
        if (ordering.score[2], ordering.score[3]) < told and step % 16 == 0:
            told = ordering.score[2], ordering.score[3]
            yield ordering.best.copy()
    yield ordering.best


def anneal_locally(
    model: Model, colouring: Runs, budget: Budget, random: np.random.Generator, *, missing: bool
) -> Iterator[Runs]:
    """Yields the colouring as it changes. It may grow worse before it grows better."""
    instance, rules, groups = model.instance, model.rules, model.groups
    batch, spare = max(_BATCH, _BATCH_AN_EDGE * model.edges), 2000 + 4 * model.edges
    cooling = _Cooling(model, _PATCH_HEAT, int(colouring.end.max()), missing)
    for progress in budget.paced(1 + budget.work(model.edges) // batch):
        schedule, finish = PortSchedule.of(instance, rules, colouring, spare), colouring.finish()
        near = Neighbours.of(instance, rules, finish - instance.demand // 2)
        move = LocalMove.of(model.edges, min(_PATCH, 2 * model.edges), groups.latest(finish), random)
        if try_local_moves(instance, rules, groups, schedule, near, move, cooling.at(progress), batch):
            yield (colouring := schedule.colouring())
        else:
            spare *= 2


class _Cooling:
    """How moves are judged in the course of an annealing."""

    def __init__(self, model: Model, span: tuple[float, float], horizon: int, missing: bool, scale: float = 1) -> None:
        """While a deadline is `missing` that might be met, lateness is soft at first, and a slope leads out of it."""
        weight = model.groups.weight
        self._length, self._span, self._missing = float(np.median(lengths(model))), span, missing
        self._heat = scale * float(np.median(weight)) * self._length
        self._forbidding = 2.0 * horizon * weight.sum(dtype=np.float64) / weight.min()

    def at(self, progress: float) -> Acceptance:
        hot, cold = self._span
        heat = self._heat * hot * (cold / hot) ** progress
        if self._missing and progress < 0.8:
            return Acceptance(heat, self._length * 100**progress, 3 * 10**progress)
        return Acceptance(heat, float(self._forbidding), 0.0)
