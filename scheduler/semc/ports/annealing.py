"""Simulated annealing, on the order of first fit or on the colouring itself.

A move in the order shifts all that comes after it, which finds more but costs a pass. A local move costs
the same at any size, and it also reaches colourings that no order gives.
"""

from collections.abc import Iterator

import numpy as np

from scheduler.semc.budget import Budget
from scheduler.semc.instance import Instance
from scheduler.semc.ports.chains import order_by
from scheduler.semc.ports.fitting import fit_by
from scheduler.semc.ports.layout import LocalMove, Neighbours, OrderState, PortSchedule
from scheduler.semc.ports.placing import PLACING_WORK, try_local_moves, try_orders
from scheduler.semc.ports.rules import Rules
from scheduler.semc.runs import Floats, Ints, Runs

_ORDER_HEAT, _PATCH_HEAT = (0.7, 0.05), (0.3, 0.02)  # First and last, in a middling weight times a middling demand.
_BATCH, _BATCH_AN_EDGE = 100_000, 300  # The work between two looks at the clock.
_SWEEPS = 600  # One cooling gains little from more.
_PATCH = 32  # Edges.


def sweeps(instance: Instance, budget: Budget) -> float:
    """How many moves in the order the budget has for each edge."""
    return budget.work(instance.edges) / (PLACING_WORK * instance.edges**2)


def anneal_order(
    instance: Instance, rules: Rules, key: Floats | Ints, budget: Budget, random: np.random.Generator
) -> Iterator[Ints]:
    """Starts from the order of `key`, and yields better keys for `fit_by` now and then."""
    start, coolings = fit_by(instance, rules, key), 1 + sweeps(instance, budget) // _SWEEPS
    ordering, spare, told = OrderState.of(order_by(rules, key), start.finish(), random), 4 * len(start.start), 0.0
    boards: tuple[PortSchedule, ...] = ()
    for step, progress in enumerate(budget.paced(1 + budget.work(instance.edges) // _BATCH)):
        boards = boards or tuple(PortSchedule.of(instance, rules, Runs.empty(instance.edges), spare) for _ in range(3))
        if not try_orders(
            instance, rules, boards, ordering, _heat(instance, _ORDER_HEAT, progress * coolings % 1), _BATCH
        ):
            boards, spare, ordering.done[0] = (), 2 * spare, 0
        if ordering.cost[1] < told and step % 16 == 0:
            told = ordering.cost[1]
            yield ordering.best.copy()
    yield ordering.best


def anneal_locally(
    instance: Instance, rules: Rules, colouring: Runs, budget: Budget, random: np.random.Generator
) -> Iterator[Runs]:
    """Yields the colouring as it changes. It may grow worse before it grows better."""
    batch, spare = max(_BATCH, _BATCH_AN_EDGE * instance.edges), 2000 + 4 * instance.edges
    for progress in budget.paced(1 + budget.work(instance.edges) // batch):
        schedule = PortSchedule.of(instance, rules, colouring, spare)
        near = Neighbours.of(instance, rules, colouring.finish() - instance.demand // 2)
        move = LocalMove.of(instance.edges, min(_PATCH, 2 * instance.edges), random)
        if try_local_moves(instance, rules, schedule, near, move, _heat(instance, _PATCH_HEAT, progress), batch):
            yield (colouring := schedule.colouring())
        else:
            spare *= 2


def _heat(instance: Instance, span: tuple[float, float], progress: float) -> float:
    hot, cold = span
    return float(np.median(instance.weight) * np.median(instance.demand) * hot * (cold / hot) ** progress)
