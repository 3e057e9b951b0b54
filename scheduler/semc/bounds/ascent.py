"""A thread that spends a budget on the strongest bound that the budget can pay for."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np

from scheduler.semc.bounds.periods import short_demand
from scheduler.semc.bounds.priced import CELL_WORK, PricedBound
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.budget import Budget
from scheduler.semc.instance import Instance

_SHARE = 0.7  # Of one core.
_STEP = 4000  # The work of a step apart from its kernels.
_SPLIT_STEP = 10  # Work for each edge.

_MOST_SPLIT = 400  # Steps.
_FEWEST, _WANTED, _MOST = 60, 500, 5000  # Steps of the priced bound.
_FINEST, _COARSEST = 0.01, 0.2  # The growth of its periods.
_MOST_CELLS = 8_000_000  # Bounds the memory.


class Ascent:
    """Starts at once. Use it in a `with` statement, which ends the thread."""

    def __init__(self, instance: Instance, budget: Budget) -> None:
        self.parts: list[int] = [0]  # The bound on each component so far, or one 0 for them all.
        self._instance, self._budget = instance, budget
        self._ended = threading.Event()
        self._pool = ThreadPoolExecutor(1, "bound")
        self._climbing = self._pool.submit(self._climb)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._pool.shutdown()

    def result(self) -> list[int]:
        """Waits until the budget is spent."""
        self._climbing.result()
        return self.parts

    def _stopped(self) -> bool:
        return self._ended.is_set() or self._budget.request.expired()

    def _climb(self) -> None:
        instance, work = self._instance, int(self._budget.work * _SHARE)
        # Periods grow geometrically from a short demand up to a vertex's load, so there are `spread / growth`.
        load = np.bincount(np.append(instance.u, instance.v), np.tile(instance.demand, 2))
        reach = instance.release + np.maximum(load[instance.u], load[instance.v])
        spread = 2 * float((1 + np.log1p(reach / short_demand(instance))).sum())
        spread += len(instance.blocked.start) * spread / instance.edges
        growth = min(_COARSEST, max(_FINEST, spread * CELL_WORK * _WANTED / max(work, 1), spread / _MOST_CELLS))
        priced = (spread / growth * CELL_WORK + _STEP) * _FEWEST < work and spread / growth <= 1.01 * _MOST_CELLS

        steps = min(_MOST_SPLIT, work // (5 if priced else 1) // (_STEP + _SPLIT_STEP * instance.edges))
        if steps < 12:
            return
        split = split_bound(instance, steps, self._stopped)
        self.parts = split.parts
        if not priced or self._stopped():
            return
        bound = PricedBound(instance, split, growth, work / _WANTED)
        for step, progress in enumerate(self._budget.paced(1 + work // (_STEP + bound.work), _MOST)):
            if self._stopped():
                break
            bound.step(progress)
            if step % 32 == 0:
                self.parts = bound.parts
        self.parts = bound.parts
