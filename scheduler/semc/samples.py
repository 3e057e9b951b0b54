"""For each module with kernels, a call that reaches them all, so that they can be compiled ahead of need."""

from collections.abc import Callable

import numpy as np

from scheduler.semc.bounds.guide import Guide
from scheduler.semc.bounds.lagrangian import LagrangianBound
from scheduler.semc.bounds.ordering import OrderingBound
from scheduler.semc.bounds.priced import PricedBound
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.budget import Budget
from scheduler.semc.chains import brought_forward
from scheduler.semc.construct.first_come import first_come_first_served
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.construct.fitting import fit
from scheduler.semc.construct.urgency import least_slack_keys
from scheduler.semc.exact.colours import search_colours
from scheduler.semc.exact.matchings import matchings_of
from scheduler.semc.exact.orders import search_orders
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.request import Request
from scheduler.semc.rules import Rules
from scheduler.semc.search.annealing import Annealer
from scheduler.semc.search.group_order import anneal_groups
from scheduler.semc.search.moves import anneal_locally, anneal_order
from scheduler.semc.search.regions import Region
from scheduler.semc.search.rollouts import Rollouts


def _ring() -> Instance:
    return Instance.of([0, 1, 2, 3], [1, 2, 3, 0], [1, 2, 3, 4])


def _bare() -> Model:
    return Model.of(_ring())


def _ruled() -> Model:
    return Model.of(_ring(), Rules.of(4, [2] * 4, before={1: [0]}, chained=[0, 1]))


def _guide() -> Guide:
    return Guide.of(_ring(), split_bound(_bare(), 1))


def _random() -> np.random.Generator:
    return np.random.default_rng(0)


def _anneal() -> None:
    annealer = Annealer(_ring(), _random(), np.zeros(1, np.bool_), 0)
    annealer.run(np.arange(4.0), Region.unfenced(_ring(), np.arange(4)), 0.0, 0)


def _move() -> None:
    model, budget = _ruled(), Budget(0, Request())
    list(anneal_order(model, np.arange(4), budget, _random(), whole=False, missing=False))
    list(anneal_locally(model, fit(model, np.arange(4)), budget, _random(), missing=False))
    least_slack_keys(model, np.arange(4.0), np.arange(4.0))


def _programme() -> None:
    from scheduler.semc.ptas.bounded_degree import AttemptContext  # These load networkx.
    from scheduler.semc.ptas.parameters import Parameters
    from scheduler.semc.ptas.strips import Strips

    setting = AttemptContext(Parameters().for_strips(), _random(), lambda: False)
    Strips(_ring(), np.zeros(4, np.int64), _guide().share).solve_again(0, [first_fit(_ring(), np.arange(4))], setting)


EXERCISES: dict[str, Callable[[], object]] = {
    "construct.placing": _move,
    "ptas.tables": _programme,
    "search.annealing": _anneal,
    "search.matcher": lambda: Rollouts(_ring(), _guide()).one_pass(lambda: False),
    "search.group_order": lambda: list(anneal_groups(_ruled(), np.arange(4.0), Budget(0, Request()), _random())),
    "bounds.dual": lambda: PricedBound(_ring(), split_bound(_bare(), 1), 0.1, 1e3).step(0.0),
    "bounds.lagrangian": lambda: LagrangianBound(_ruled(), split_bound(_ruled(), 1), 10, 4).step(0),
    "bounds.ordering": lambda: OrderingBound(_ruled()).step(0),
    "bounds.shares": lambda: split_bound(_ruled(), 1),
    "exact.orders": lambda: search_orders(_ring(), matchings_of(_ring(), _bare().rules), 1, 1),
    "exact.colours": lambda: search_colours(_bare(), matchings_of(_ring(), _bare().rules), 1, 1),
    "construct.first_come": lambda: first_come_first_served(_bare()),
    "construct.first_fit": lambda: first_fit(_ring(), np.arange(4)),
    "loads": lambda: split_bound(_bare(), 1),
    "chains": lambda: brought_forward(_ruled().rules, np.arange(4)),
}
