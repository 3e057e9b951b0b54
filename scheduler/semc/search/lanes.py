"""Annealing on several threads: each by itself on a small graph, each in a region of one order on a large one."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.budget import Budget
from scheduler.semc.components import component_labels
from scheduler.semc.incumbent import ranks
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats
from scheduler.semc.search.annealing import Annealer
from scheduler.semc.search.regions import sweep

_COUNTED_LANES = 4  # Where work is counted, the result must not depend on the machine.
_SHARE = 1.3  # The cores that those lanes take between them.
_EDGES_IN_ALL_LANES, _MARKS_IN_ALL_LANES = 1_000_000, 2**25  # These bound the memory.
_HOT, _COLD = 0.3, 0.004
_SHORTEST_EPOCH, _EPOCH = 300_000, 4_000_000  # The work of a lane between two meetings, unless the graph is large.
_FEWEST_EPOCHS = 12
_SETTING_UP = 60  # The work of starting an epoch, for each edge.
# In work for each pair of edges that meet: below the first the search starts cooler, and from the second on it
# gains more from another start than from a longer one.
_STARVED, _SATED = 10_000, 100_000


class Found(NamedTuple):
    key: Floats
    cost: float
    cooled: bool  # The annealing that found it has ended.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Lanes:
    """Searches on one instance. Use it in a `with` statement, which ends the threads."""

    def __init__(self, instance: Instance, budget: Budget, random: np.random.Generator) -> None:
        self._instance, self._budget, self._random = instance, budget, random
        lanes = cores() if budget.timed else _COUNTED_LANES
        work = budget.work(instance.edges) * (lanes if budget.timed else _SHARE)
        affordable = int(work / (3 * _SETTING_UP * instance.edges))
        lanes = max(1, min(lanes, affordable, _EDGES_IN_ALL_LANES // instance.edges))
        self._work = int(min(work / lanes, budget.work(instance.edges))) if affordable else 0  # Of each lane.
        self._halt = np.zeros(1, np.bool_)
        room = min(_MARKS_IN_ALL_LANES // lanes, self._work // 4)
        self._annealers = [Annealer(instance, stream, self._halt, room) for stream in random.spawn(lanes)]
        self._pool = ThreadPoolExecutor(min(lanes, cores()), "annealing")
        degree = np.bincount(np.concatenate((instance.u, instance.v)))
        self._meetings = float((degree * np.minimum(degree, 30)).sum()) / 2

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._halt[0] = True
        self._pool.shutdown(cancel_futures=True)

    def search(self, key: Floats) -> Iterator[Found]:
        """Yields the orders that the lanes hold after each epoch."""
        starts = int(self._work / (_SATED * self._meetings))
        if self._work and not starts:
            yield from self._cool(key, self._budget, self._work, together=len(self._annealers) > 1)
        for _ in range(starts):
            yield from self._cool(key, self._budget.share(1 / starts), self._work // starts, together=False)

    def _cool(self, key: Floats, budget: Budget, work: int, *, together: bool) -> Iterator[Found]:
        edges, lanes = self._instance.edges, len(self._annealers)
        epoch = min(work, max(min(_EPOCH, work // _FEWEST_EPOCHS), _SHORTEST_EPOCH, 10 * _SETTING_UP * edges))
        hot = max(_COLD, _HOT * min(1.0, work * (lanes if together else 1) / (_STARVED * self._meetings)) ** 0.5)
        by_vertex = np.argsort(self._instance.u, kind="stable")
        order = sweep(self._instance, component_labels(self._instance), self._random) if together else by_vertex
        found = [(key, np.inf)] * lanes
        for progress in budget.paced(max(1, work // max(epoch, 1))):
            if progress:
                yield Found(*min(found, key=lambda each: each[1]), cooled=False)
            heat = _COLD + (hot - _COLD) * max(0.0, 1 - 1.1 * progress - epoch / max(work, 1))
            keys = [ranks(np.argsort(key, kind="stable")) for key, _ in found]
            regions = [order] * lanes
            if together:
                regions = np.array_split(np.roll(order, self._random.integers(edges)), min(lanes, edges))
            runs = zip(self._annealers, keys, regions, strict=False)
            found = self._all([partial(lane.run, key, region, heat, epoch) for lane, key, region in runs])
            if together:
                combined = np.empty(edges)
                for region, (key, _) in zip(regions, found, strict=True):
                    combined[region] = key[region]
                combined = ranks(np.argsort(combined, kind="stable"))
                found += self._all([partial(self._annealers[0].run, combined, order, heat, 0)])
                found = [min(found, key=lambda each: each[1])] * lanes
        yield from (Found(key, cost, cooled=True) for key, cost in (found[:1] if together else found))

    def _all(self, tasks: list[Callable[[], tuple[Floats, float]]]) -> list[tuple[Floats, float]]:
        futures = [self._pool.submit(task) for task in tasks]
        while wait(futures, timeout=0.05).not_done:
            self._halt[0] = self._budget.request.expired()
        return [future.result() for future in futures]
