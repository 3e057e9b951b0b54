"""Spends a budget on the strongest bound that the budget can pay for."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np

from scheduler.semc.bounds.periods import short_demand
from scheduler.semc.bounds.priced import CELL_WORK, PricedBound
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.budget import Budget
from scheduler.semc.components import component_labels
from scheduler.semc.instance import Instance

_SHARE = 0.7  # Of one core.
_STEP = 4000  # The work of a step apart from its kernels.
_SPLIT_STEP = 7  # Work for each edge.
_FEWEST_SPLIT, _MOST_SPLIT = 12, 400  # Steps.
_FEWEST, _WANTED, _MOST = 60, 400, 5000  # Steps of the priced bound.
_FINEST, _COARSEST = 0.01, 0.2  # The growth of its periods.
_TIGHTENINGS = 0.2, 0.4, 0.55  # The progress at which odd sets are looked for,
_ODD_GROWTH, _ODD_WORK = 0.08, 10_000_000  # if periods are this fine and there is this much work.
_MOST_CELLS, _MOST_TIER_WORK = 8_000_000, 5_000_000  # These bound the memory.


def rising_bounds(instance: Instance, budget: Budget, stop: Callable[[], bool]) -> Iterator[list[int]]:
    """Yields ever higher bounds for each component: zeros, the split bound, and then the priced bound."""
    yield [0] * (component_labels(instance).max() + 1)
    began, work = time.monotonic(), max(1, int(budget.work(instance.edges) * _SHARE))
    growth = _growth(instance, work)
    steps = min(_MOST_SPLIT, work // (5 if growth else 1) // (_STEP + _SPLIT_STEP * instance.edges))
    if steps < _FEWEST_SPLIT or stop():
        return
    split = split_bound(instance, steps, stop)
    yield split.parts
    if growth is None or stop():
        return
    tightenings = list(_TIGHTENINGS if growth <= _ODD_GROWTH and work >= _ODD_WORK else ())
    bound = PricedBound(instance, split, growth, min(work / _WANTED, _MOST_TIER_WORK), odd=bool(tightenings))
    if budget.timed:
        budget = budget.share(max(0.05, 1 - (time.monotonic() - began) / budget.seconds))
    for step, progress in enumerate(budget.paced(1 + work // (_STEP + bound.work), _MOST)):
        if stop():
            break
        if tightenings and progress >= tightenings[0]:
            tightenings.pop(0)
            bound.add_odd_sets()
        bound.step(progress)
        if step % 32 == 0:
            yield bound.parts
    yield bound.parts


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


class Ascent:
    """A thread that runs `rising_bounds`. Use it in a `with` statement, which ends the thread."""

    def __init__(self, instance: Instance, budget: Budget) -> None:
        self._ended = threading.Event()
        bounds = rising_bounds(instance, budget, lambda: self._ended.is_set() or budget.request.expired())
        self.parts = next(bounds)  # The latest.
        self._pool = ThreadPoolExecutor(1, "bound")
        self._climbing = self._pool.submit(self._climb, bounds)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._pool.shutdown()

    def result(self) -> list[int]:
        """Waits until the budget is spent."""
        self._climbing.result()
        return self.parts

    def _climb(self, bounds: Iterator[list[int]]) -> None:
        for parts in bounds:
            self.parts = parts
