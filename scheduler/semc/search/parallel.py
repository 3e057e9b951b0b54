"""Annealing on several threads: each by itself on a small graph, each in a region of one order on a large one."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.budget import Budget
from scheduler.semc.components import component_labels
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats, Ints, ranks
from scheduler.semc.search.annealing import Annealer, TooFragmented
from scheduler.semc.search.regions import Region, sweep

# Where work is counted the result must not depend on the machine, so the graph decides how many chains there are.
_EDGES_IN_A_CHAIN, _FEWEST_CHAINS, _MOST_CHAINS = 4000, 2, 8
_SHARE = 1.3  # The cores that those chains take between them.
_EDGES_IN_ALL_CHAINS, _MARKS_IN_ALL_CHAINS = 1_000_000, 2**25  # These bound the memory.
_HOT, _COLD = 0.3, 0.004
_PLANAR_DEGREE = 6
_SHORTEST_EPOCH, _EPOCH = 300_000, 4_000_000  # The work of a chain between two meetings, unless the graph is large.
_FEWEST_EPOCHS = 12
_SETTING_UP = 60  # The work of starting an epoch, for each edge.
# In work for each pair of edges that meet: below the first the search starts cooler, and from the second on it
# gains more from another start than from a longer one.
_STARVED, _SATED = 10_000, 100_000
_HURRIED = 300  # With less than this, chains change so little that they seldom spoil each other's gains.
_INSIDE = 0.75  # The part of all edges that fences must leave movable.


_Order = tuple[Floats, float]  # Keys, and their cost.
_Epoch = Callable[[list[Floats], float, int], list[_Order]]


class AnnealedOrder(NamedTuple):
    """An order that annealing has found, with its cost."""

    key: Floats
    cost: float
    cooled: bool  # The annealing that found it has ended.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ParallelAnnealer:
    """Several chains of annealing on one instance. Use it in a `with` statement, which ends the threads."""

    def __init__(self, instance: Instance, budget: Budget, random: np.random.Generator) -> None:
        self._instance, self._budget, self._random = instance, budget, random
        chains = (
            cores() if budget.timed else min(_MOST_CHAINS, max(_FEWEST_CHAINS, instance.edges // _EDGES_IN_A_CHAIN))
        )
        work = budget.work(instance.edges) * (chains if budget.timed else _SHARE)
        affordable = int(work / (3 * _SETTING_UP * instance.edges))
        chains = max(1, min(chains, affordable, _EDGES_IN_ALL_CHAINS // instance.edges))
        self._work = int(min(work / chains, budget.work(instance.edges))) if affordable else 0  # Of each chain.
        self._halt = np.zeros(1, np.bool_)
        room = min(_MARKS_IN_ALL_CHAINS // chains, self._work // 4)
        self._annealers = [Annealer(instance, stream, self._halt, room) for stream in random.spawn(chains)]
        self._pool = ThreadPoolExecutor(min(chains, cores()), "annealing")
        self._order = sweep(instance, component_labels(instance), random) if self._work else np.arange(0)
        degree = np.bincount(np.concatenate((instance.u, instance.v)))
        self._meetings = float((degree * np.minimum(degree, 30)).sum()) / 2

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._halt[0] = True
        self._pool.shutdown(cancel_futures=True)

    def search(self, key: Floats) -> Iterator[AnnealedOrder]:
        """Yields the best order after each epoch, and the order of each chain when it has cooled.

        Yields nothing if the graph is too large for the budget, or too fragmented for the memory.
        """
        if self._work:
            with suppress(TooFragmented):
                yield from self._search(key)

    def _search(self, key: Floats) -> Iterator[AnnealedOrder]:
        instance, work, chains = self._instance, self._work, len(self._annealers)
        starts = int(work / (_SATED * self._meetings))
        inside = sum(len(Region.fenced(instance, edges).movable) for edges in self._stretches())
        if chains > 1 and not starts and inside >= _INSIDE * instance.edges:
            yield from self._cool(self._fenced, [key], self._budget, work, work * chains)
        elif chains > 1 and work < _HURRIED * self._meetings:
            yield from self._cool(self._unfenced, [key], self._budget, work, work * chains)
        else:
            starts = max(starts, 1)
            for _ in self._budget.paced(starts, starts):
                each = work // starts
                yield from self._cool(self._apart, [key] * chains, self._budget.share(1 / starts), each, each)

    def _cool(
        self, epoch: _Epoch, keys: list[Floats], budget: Budget, work: int, joint: int
    ) -> Iterator[AnnealedOrder]:
        """Each chain spends `work`, and each order receives `joint`."""
        least = max(_SHORTEST_EPOCH, 10 * _SETTING_UP * self._instance.edges)
        epochs = max(1, work // max(least, min(_EPOCH, work // _FEWEST_EPOCHS)))
        # A dense graph freezes sooner, and a short search could not undo what heat does.
        density = min(3.0, max(1.0, self._meetings / self._instance.edges / _PLANAR_DEGREE))
        hot = max(_COLD, _HOT * (density * min(1.0, joint / (_STARVED * self._meetings))) ** 0.5)
        found: list[_Order] = []
        for progress in budget.paced(epochs):
            if found:
                yield AnnealedOrder(*min(found, key=lambda order: order[1]), cooled=False)
            heat = _COLD + (hot - _COLD) * max(0.0, 1 - 1.1 * progress - 1 / epochs)
            found = epoch([_spread(key) for key in keys], heat, work // epochs)
            keys = [key for key, _ in found]
        yield from (AnnealedOrder(key, cost, cooled=True) for key, cost in found)

    def _apart(self, keys: list[Floats], heat: float, work: int) -> list[_Order]:
        """Each chain has an order of its own."""
        return self._run(keys, [Region.unfenced(self._instance, self._order)] * len(keys), heat, work)

    def _fenced(self, keys: list[Floats], heat: float, work: int) -> list[_Order]:
        """The chains share one order, each within fences that move from epoch to epoch."""
        regions = [Region.fenced(self._instance, edges) for edges in self._stretches()]
        return self._together(keys[0], regions, heat, work)[-1:]

    def _unfenced(self, keys: list[Floats], heat: float, work: int) -> list[_Order]:
        """The chains share one order and may spoil each other's gains, in which case the best chain wins."""
        regions = [Region.unfenced(self._instance, edges) for edges in self._stretches()]
        return [min(self._together(keys[0], regions, heat, work), key=lambda order: order[1])]

    def _together(self, key: Floats, regions: list[Region], heat: float, work: int) -> list[_Order]:
        """The order of each chain, and last the one with the moves of them all."""
        found, combined = self._run([key] * len(regions), regions, heat, work), key.copy()
        for region, (moved, _) in zip(regions, found, strict=True):
            combined[region.movable] = moved[region.movable]
        return found + self._run([_spread(combined)], regions[:1], heat, 0)

    def _stretches(self) -> list[Ints]:
        return np.array_split(np.roll(self._order, self._random.integers(len(self._order))), len(self._annealers))

    def _run(self, keys: list[Floats], regions: list[Region], heat: float, work: int) -> list[_Order]:
        runs = zip(self._annealers, keys, regions, strict=False)
        futures = [self._pool.submit(chain.run, key, region, heat, work) for chain, key, region in runs]
        while wait(futures, timeout=0.05).not_done:
            self._halt[0] = self._budget.request.expired()
        return [future.result() for future in futures]


def _spread(key: Floats) -> Floats:
    """The same order with room between any two keys."""
    return ranks(np.argsort(key, kind="stable"))
