"""Spends a budget on the strongest bounds that support a model, and that the budget can pay for."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np

from scheduler.semc.bounds.lagrangian import LagrangianBound
from scheduler.semc.bounds.ordering import MOST_GROUPS, OrderingBound, step_work
from scheduler.semc.bounds.periods import short_demand
from scheduler.semc.bounds.priced import CELL_WORK, PricedBound
from scheduler.semc.bounds.split import SplitBound, split_bound
from scheduler.semc.budget import Budget
from scheduler.semc.instance import MAX_COLOUR, Instance
from scheduler.semc.model import Model
from scheduler.semc.relaxation import relaxed
from scheduler.semc.runs import Floats

_SHARE = 0.7  # Of one core.
_STEP = 4000  # The work of a step apart from its kernels.
_SPLIT_STEP = 3.5  # Work for each load.
_FEWEST_SPLIT, _MOST_SPLIT = 12, 400  # Steps.
_FEWEST, _WANTED, _MOST = 60, 400, 5000  # Steps of the other bounds.
_FINEST, _COARSEST = 0.01, 0.2  # The growth of the priced bound's periods.
_TIGHTENINGS = 0.2, 0.4, 0.55  # The progress at which odd sets are looked for,
_ODD_GROWTH, _ODD_WORK = 0.08, 10_000_000  # if periods are this fine and there is this much work.
_MOST_CELLS, _MOST_TIER_WORK = 8_000_000, 5_000_000  # These bound the memory.
_PERIODS, _COARSE_PERIODS = (24, 600), 48  # Of the Lagrangian bound.


class Ascent:
    """A thread that raises the bound. Use it in a `with` statement, which ends the thread."""

    def __init__(self, model: Model, budget: Budget, horizon: int = 0, *, coarse: bool = False) -> None:
        """`horizon` is the last finish of a good colouring. A `coarse` ascent is quick in plain Python."""
        self._model, self._horizon, self._coarse, self._request = model, horizon, coarse, budget.request
        self.parts = [0] * (model.components.max() + 1)  # The best bound of each component so far.
        self.key: Floats | None = None  # An order of the groups that the last relaxation suggests.
        self._ended = threading.Event()
        self._pool = ThreadPoolExecutor(1, "bound")
        self._climbing = self._pool.submit(self._climb, budget)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._pool.shutdown()

    def result(self) -> list[int]:
        """Waits until the budget is spent."""
        self._climbing.result()
        return self.parts

    def _climb(self, budget: Budget) -> None:
        model = self._model
        supports: dict[Callable[[Budget], None], bool] = {
            self._ordering: model.has_groups,
            self._lagrangian: not model.has_groups and (model.has_rules or self._coarse),
            self._priced: not model.has_groups and not self._coarse and model.one_port,
        }
        for bound in filter(supports.__getitem__, supports):
            bound(budget.share(1 / sum(supports.values())))

    def _priced(self, budget: Budget) -> None:
        """On the relaxation, if the model is not bare."""
        began, model = time.monotonic(), self._model if self._model.bare else Model.of(relaxed(self._model))
        work = _work(model, budget)
        growth = _growth(model.instance, work)
        split = self._split(model, work // (5 if growth else 1))
        if split is None or growth is None:
            return
        tightenings = list(_TIGHTENINGS if growth <= _ODD_GROWTH and work >= _ODD_WORK else ())
        bound = PricedBound(model.instance, split, growth, min(work / _WANTED, _MOST_TIER_WORK), odd=bool(tightenings))
        for step, progress in enumerate(_rest(budget, began).paced(1 + work // (_STEP + bound.work), _MOST)):
            if self._stop():
                break
            if tightenings and progress >= tightenings[0]:
                tightenings.pop(0)
                bound.add_odd_sets()
            bound.step(progress)
            if step % 32 == 0:
                self._raise(bound.parts)
        self._raise(bound.parts)

    def _lagrangian(self, budget: Budget) -> None:
        began, model, work = time.monotonic(), self._model, _work(self._model, budget)
        rows, (fewest, most) = model.edges + model.instance.vertices, _PERIODS
        periods = min(most, _MOST_CELLS // 2 // len(model.loads.capacity.time), work // _WANTED // rows)
        periods = _COARSE_PERIODS if self._coarse else periods
        able = periods >= fewest and 2 * self._horizon < MAX_COLOUR
        split = self._split(model, work // (4 if able else 1), 1 if self._coarse else 10)
        if split is not None and able:
            bound = LagrangianBound(model, split, self._horizon, periods)
            self._step(bound, _rest(budget, began), work // (2 * _STEP + periods * rows))
            self.key = bound.finish - model.instance.demand / 2

    def _ordering(self, budget: Budget) -> None:
        began, model, work = time.monotonic(), self._model, _work(self._model, budget)
        able = len(model.groups.weight) <= MOST_GROUPS and step_work(model) * _FEWEST <= work
        if self._split(model, work // (8 if able else 1), 1 if able else 10) is not None and able:
            bound = OrderingBound(model)
            self._step(bound, _rest(budget, began), work // (2 * _STEP + bound.work))
            self.key = bound.finish

    def _split(self, model: Model, work: int, longer: int = 1) -> SplitBound | None:
        """None, if there is no time for it or after it."""
        size = 2 * model.edges if model.bare else 2 * len(model.loads.demand)
        steps = min(_MOST_SPLIT * longer, int(work // (_STEP + _SPLIT_STEP * size)))
        if steps < _FEWEST_SPLIT or self._stop():
            return None
        split = split_bound(model, steps, self._stop)
        self._raise(split.parts)
        return None if self._stop() else split

    def _step(self, bound: LagrangianBound | OrderingBound, budget: Budget, steps: int) -> None:
        for progress in budget.paced(1 + steps, _MOST):
            if self._stop():
                return
            bound.step(progress)
            self._raise([bound.bound])

    def _raise(self, parts: list[int]) -> None:
        self.parts = list(map(max, self.parts, parts if self._model.bare else [sum(parts)]))

    def _stop(self) -> bool:
        return self._ended.is_set() or self._request.expired()


def _work(model: Model, budget: Budget) -> int:
    return max(1, int(budget.work(0 if model.has_groups else model.edges) * _SHARE))


def _rest(budget: Budget, began: float) -> Budget:
    return budget.share(max(0.05, 1 - (time.monotonic() - began) / budget.seconds)) if budget.timed else budget


def _growth(instance: Instance, work: int) -> float | None:
    """The finest periods that leave the priced bound enough steps, or None if even coarse ones are too dear."""
    load = np.bincount(np.append(instance.u, instance.v), np.tile(instance.demand, 2))
    reach = instance.release + np.maximum(load[instance.u], load[instance.v])
    # An edge has about `spread / growth` periods. Work goes by the mean, and memory by the most.
    spread = 1 + np.log1p(reach / short_demand(instance))
    step = float(spread.sum()) * 2 * CELL_WORK
    cells = float(spread.max()) * (2 * instance.edges + len(instance.blocked.start))
    growth = max(_FINEST, min(_COARSEST, step * _WANTED / work), cells / _MOST_CELLS)
    return growth if growth <= _COARSEST and (step / growth + _STEP) * _FEWEST < work else None
