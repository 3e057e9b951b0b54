"""The `auto` algorithm: quick starts, then rounds of annealing, merging and exact search beside a rising bound."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from scheduler.semc.bounds import split_bound
from scheduler.semc.bounds.ascent import Ascent
from scheduler.semc.bounds.crowding import crowding_bound
from scheduler.semc.budget import Budget, rounds
from scheduler.semc.compilation import can_anneal, with_kernels
from scheduler.semc.exact import MOST_EDGES, solve_exactly
from scheduler.semc.first_come import first_come_first_served
from scheduler.semc.greedy import smith_order
from scheduler.semc.incumbent import Incumbent, Part
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request, Result, StageCost
from scheduler.semc.round_robin import round_robin
from scheduler.semc.runs import Ints, Run, Runs
from scheduler.semc.search.lanes import Lanes

_FIRST_SPLIT = 1_500_000  # Edges × steps, at effort 1.
_STEPS, _FEWEST_STEPS = (24, 200), 12  # Their range at effort 1, and their least at any effort.
_CHEAP = 200_000  # Up to this many edges, it pays to try more starts.
_MERGED_UP_TO = 8000  # Edges, at effort 1 or more.
_MERGE_SHARE = 0.1
_MERGE_SECONDS, _LEAST_MERGE = 0.4, 0.4  # What merging takes at effort 1, and the least effort worth starting for.
_TIDIED_UP_TO, _TIDYING = 2000, 0.02  # Edges, and seconds.
_TIDIED_AT_ONCE = 16  # Edges, for which plain Python will do.
_TINY_TIDYING = 3e-7  # Seconds for each edge cubed, where that is less.
_TINY, _TINY_WORK = 40, (20_000, 100_000, 1_000_000)  # Edges, and tries of the exact search that need no compiler.
_POOL = 12  # Colourings kept for merging.


def auto(instance: Instance, request: Request, first_come: Callable[[], Runs]) -> Result:
    """The best colouring that the budget allows, with the best bound. `first_come` waits for that colouring."""
    search = _Search(instance, request)
    search.start(first_come)
    if request.effort > 0 and not search.over() and (able := with_kernels(request, instance.edges)):
        search.request = able
        for budget in rounds(able, instance.edges):
            if search.over(budget):
                break
            search.improve(budget)
    search.tidy()
    return Result(search.best.colouring, search.best.bound, search.stages)


class _Search:
    def __init__(self, instance: Instance, request: Request) -> None:
        began = time.monotonic()
        self.request = request
        self._random = np.random.default_rng(request.seed % 2**64)
        self._pool: list[Runs] = []
        self.best = Incumbent(instance, instance.demand / instance.weight)
        self.stages = [StageCost("greedy", self.best.cost, time.monotonic() - began)]

    def over(self, budget: Budget | None = None) -> bool:
        cost, bound = self.best.cost, self.best.bound
        content = budget is not None and budget.optional and self.request.certifies(cost, bound)
        return cost == bound or content or self.request.expired()

    def start(self, first_come: Callable[[], Runs]) -> None:
        """The steps that take one pass each, or a few."""
        best, request = self.best, self.request
        whole, instance = best.whole, best.whole.instance
        if request.warm is not None:
            with self._stage("warm start"):
                best.offer(whole, request.warm)
        if instance.demand.min() == instance.demand.max() and not request.expired():
            with self._stage("round robin"):
                best.offer_order(whole, round_robin(instance).astype(np.float64))
                best.prove(whole, crowding_bound(instance, best.labels))
        if best.cost > best.bound:
            with self._stage("split bound"):
                steps = int(max(_FEWEST_STEPS, request.effort * np.clip(_FIRST_SPLIT / instance.edges, *_STEPS)))
                steps = min(steps, _FEWEST_STEPS + 5 * instance.edges)
                split = split_bound(instance, steps, request.expired, best.cost)
                best.prove(whole, split.parts)
                if best.cost > best.bound and (instance.edges <= _CHEAP or not request.expired()):
                    # The relaxation overlooks how little a short edge delays the others.
                    best.offer_order(whole, split.finish * instance.demand / instance.weight)
                if instance.edges <= _CHEAP and not self.over():
                    best.offer_order(whole, split.finish)
        if instance.edges <= _CHEAP and best.cost > best.bound:
            with self._stage("queues"):
                order = smith_order(instance)
                best.offer(whole, first_come())
                best.offer(whole, first_come_first_served(instance.take(order)).take(np.argsort(order)))
        if instance.edges <= _TINY and request.effort > 0 and not self.over():
            with self._stage("exact"):
                self._finish_tiny()

    def improve(self, budget: Budget) -> None:
        """One round on the components that are not yet proved optimal."""
        part = self.best.part(self.best.unproved())
        edges, small = part.instance.edges, self.best.sizes[self._small()].sum()
        exact = 0.05 + 0.7 * small / edges if small else 0.0
        effort = max(_LEAST_MERGE, budget.seconds * _MERGE_SHARE / _MERGE_SECONDS)
        sparse = MOST_EDGES < edges <= min(_MERGED_UP_TO * min(effort, 1), 4 * part.instance.vertices)
        merging = _MERGE_SHARE if sparse and budget.seconds > 0.5 else 0.0
        with self._stage("annealing"):
            self._anneal(part, budget.share(1 - exact - merging))
        if exact and not self.over(budget):
            with self._stage("exact"):
                self._finish(budget.share(exact))
        if merging and not self.over(budget):
            with self._stage("ptas merge"):
                self._merge(effort)

    def tidy(self) -> None:
        """A proof ends the search on a component, perhaps before it has seen an equal cost with fewer runs."""
        components = self.best.broken_optima()
        edges = int(self.best.sizes[components].sum())
        if (
            0 < edges <= _TIDIED_UP_TO
            and not self.request.expired()
            and (edges <= _TIDIED_AT_ONCE or can_anneal(self.request))
        ):
            part = self.best.part(components)
            seconds = min(_TIDYING, _TINY_TIDYING * edges**3) * min(self.request.effort, 1)
            budget = Budget(seconds, self.request)
            with self._stage("fewer slices"), Lanes(part.instance, budget, self._random) as lanes:
                for found in lanes.search(self.best.key[part.edges]):
                    self.best.offer_order(part, found.key)

    def _anneal(self, part: Part, budget: Budget) -> None:
        """Searches for cheaper orders, while one more thread raises the bound."""
        best, lowest = self.best, np.inf
        with Ascent(part.instance, budget) as ascent, Lanes(part.instance, budget, self._random) as lanes:
            for found in lanes.search(best.key[part.edges]):
                if found.cooled or found.cost < min(lowest, best.costs[part.components].sum() + len(part.edges)):
                    lowest = min(lowest, found.cost)
                    colouring = best.offer_order(part, found.key)
                if found.cooled and best.whole.instance.edges <= _MERGED_UP_TO:
                    self._keep(best.colouring.replaced(part.edges, colouring))
                # Where work is counted, how far the other thread has come by now must not decide anything.
                if budget.timed or self.request.expired():
                    best.prove(part, ascent.parts)
                self.request.progress("annealing", best.cost, best.bound)
                if self.over(budget):
                    return
            best.prove(part, ascent.result())

    def _keep(self, colouring: Runs) -> None:
        self._pool = sorted((colouring, *self._pool), key=self.best.whole.instance.cost)[:_POOL]

    def _merge(self, effort: float) -> None:
        """Theorem 2's programme, over the paper's families and the colour sets of the best colourings so far."""
        from scheduler.semc.ptas.merge import merge  # It loads networkx.

        part = self.best.part(self.best.unproved())
        colourings = [colouring.take(part.edges) for colouring in (self.best.colouring, *self._pool)]
        request = replace(self.request, effort=effort, seed=int(self._random.integers(2**32)))
        self.best.offer(part, merge(part.instance, colourings, request))

    def _finish(self, budget: Budget) -> None:
        """Gives the small components in turn, smallest first, a part of what is left of the budget."""
        best, work, small = self.best, budget.work(MOST_EDGES), self._small()
        small, better = small[np.argsort(best.sizes[small], kind="stable")], dict[int, list[Run]]()
        for done, progress in enumerate(budget.paced(len(small), len(small))):
            if budget.timed:
                work = budget.share(1 - progress).work(MOST_EDGES)
            if work <= 0:
                break
            part = best.part(small[done : done + 1])
            finish = solve_exactly(part.instance, best.costs[small[done]], work // min(8, len(small) - done))
            best.prove(part, [finish.bound])
            work -= finish.work
            if finish.colouring is not None:
                better.update(zip(part.edges.tolist(), finish.colouring.sets(), strict=True))
        if better:  # In one offer, since each copies the whole colouring.
            part = best.part(np.unique(best.labels[list(better)]))
            best.offer(part, Runs.of(better[edge] for edge in part.edges.tolist()))

    def _finish_tiny(self) -> None:
        best = self.best
        for work in _TINY_WORK[: None if self.request.patient else 1]:
            for component in (small := self._small()):
                if self.request.expired():
                    return
                part = best.part(component[None])
                finish = solve_exactly(part.instance, best.costs[component], work // len(small))
                best.prove(part, [finish.bound])
                if finish.colouring is not None:
                    best.offer(part, finish.colouring)

    def _small(self) -> Ints:
        unproved = self.best.unproved()
        return unproved[self.best.sizes[unproved] <= MOST_EDGES]

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.stages.append(StageCost(name, self.best.cost, time.monotonic() - began))
        self.request.progress(name, self.best.cost, self.best.bound)
