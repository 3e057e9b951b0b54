"""The `auto` algorithm: quick starts, then rounds of search beside a rising bound."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from scheduler.semc.bounds import split_bound
from scheduler.semc.bounds.ascent import Ascent
from scheduler.semc.bounds.crowding import crowding_bound
from scheduler.semc.budget import GROWTH, Budget, rounds
from scheduler.semc.compilation import can_anneal, is_loading, with_kernels
from scheduler.semc.exact import MOST_EDGES, solve_exactly
from scheduler.semc.first_come import first_come_first_served
from scheduler.semc.greedy import smith_order
from scheduler.semc.guide import Guide
from scheduler.semc.incumbent import Incumbent, Subgraph
from scheduler.semc.instance import Instance
from scheduler.semc.patient import patient_keys
from scheduler.semc.request import Request, Result, StageCost, UnsuitableGraph
from scheduler.semc.round_robin import round_robin
from scheduler.semc.runs import Ints, Run, Runs
from scheduler.semc.search.parallel import ParallelAnnealer
from scheduler.semc.search.rollouts import Rollouts

_FIRST_SPLIT = 1_500_000  # Edges × steps, at effort 1.
_STEPS, _FEWEST_STEPS = (24, 200), 12  # Their range at effort 1, and their least at any effort.
_CHEAP = 200_000  # Up to this many edges, it pays to try more starts.
_MERGED_UP_TO = 8000  # Edges, at effort 1 or more.
_MERGE_SHARE, _MERGED_DEGREE = 0.1, 5  # Above this mean degree, merging gains nothing.
_MERGE_SECONDS, _LEAST_MERGE = 0.4, 0.4  # What merging takes at effort 1, and the least effort worth starting for.
_TIDIED_UP_TO, _TIDYING = 2000, 0.02  # Edges, and seconds.
_TIDIED_AT_ONCE = 16  # Edges, for which plain Python will do.
_TINY_TIDYING = 3e-7  # Seconds for each edge cubed, where that is less.
_TINY, _TINY_WORK = 40, (20_000, 100_000, 1_000_000)  # Edges, and tries of the exact search that need no compiler.
_QUICK_PASS, _NEEDED_PASS, _LONG_PASS = 0.2, 25, 2  # Seconds of matching, the first two at effort 1.
_BESIDE_A_PASS = 16  # The bound has a core to itself, and its steps keep their speed on a large graph.
_NEAR, _TRAILING_SHARE, _LEADING_SHARE = 0.008, 0.5, 0.9
_WORTH_A_ROUND = 0.25  # A round for a guarantee must close so much of what is still missing.
_POOL = 12  # Colourings kept for merging.


def auto(instance: Instance, request: Request, first_come: Callable[[], Runs]) -> Result:
    """The best colouring that the budget allows, with the best bound. `first_come` waits for that colouring."""
    timely, search = not request.expired(), _Auto(instance, request)
    search.start(first_come)
    wanted = timely and request.effort > 0 and search.best.cost > search.best.bound
    if wanted and (not request.expired() or is_loading(request)) and (able := with_kernels(request, instance.edges)):
        search.request = able
        search.match()
        search.run_rounds()
        if able.guarantee and able.deadline is None and not search.certified():
            search.climb()
    search.tidy()
    return Result(search.best.colouring, search.best.bound, search.stages, search.details)


class _Auto:
    """A run of the `auto` algorithm, with a method for each stage."""

    def __init__(self, instance: Instance, request: Request) -> None:
        began = time.monotonic()
        self.request = request
        self._random = np.random.default_rng(request.seed % 2**64)
        self._pool: list[Runs] = []
        self._guide: Guide | None = None
        self._matched, self._matching = np.inf, 0.0  # The cost of one pass of matchings, and its seconds.
        self._rolled = False  # The last rollouts lowered the cost.
        self.details: dict[str, int | bool | str] = {}
        self.best = Incumbent(instance, instance.demand / instance.weight)
        self.stages = [StageCost("greedy", self.best.cost, time.monotonic() - began)]

    def certified(self) -> bool:
        return self.request.certifies(self.best.cost, self.best.bound)

    def over(self, budget: Budget | None = None) -> bool:
        content = budget is not None and budget.optional and self.certified()
        return self.best.cost == self.best.bound or content or self.request.expired()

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
                self._guide = Guide.of(instance, split)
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
                for key in patient_keys(instance):
                    best.offer_order(whole, key)
        if instance.edges <= _TINY and request.effort > 0 and not self.over():
            with self._stage("exact"):
                self._finish_tiny()

    def match(self) -> None:
        """One pass of heavy matchings, if it is quick or needed. A long one has the bound rise beside it."""
        best, request = self.best, self.request
        part = best.part(best.unproved())
        if self._guide is None or not Rollouts.suit(part.instance):
            return
        rollouts = Rollouts(part.instance, self._guide.take(part.edges))
        seconds = rollouts.work / Budget(1, request).work(min(part.instance.edges, _CHEAP // 4))
        allowed = request.effort * (_QUICK_PASS if self.certified() else _NEEDED_PASS * min(1, request.effort))
        if seconds > (allowed if request.deadline is None else request.deadline - time.monotonic()):
            return
        beside = Budget(seconds * _BESIDE_A_PASS if seconds > _LONG_PASS else 1e-6, request)
        with self._stage("matching"), Ascent(part.instance, beside) as ascent:
            if colouring := rollouts.one_pass(request.expired):
                self._matched = best.cost - best.costs[part.components].sum() + part.instance.cost(colouring)
                self._offer_matched(part, colouring)
            best.prove(part, ascent.result())
        self._matching = seconds

    def run_rounds(self) -> None:
        """For a guarantee, the last round is followed by longer ones for as long as they bring it nearer."""
        request, budget = self.request, None
        for budget in rounds(request, self.best.whole.instance.edges):
            if self.over(budget):
                return
            if budget.timed or not budget.optional:
                self._improve(budget)
            elif self._matching < budget.seconds:
                self._improve(budget.share(1 - self._matching / budget.seconds))
        while budget and request.guarantee and not budget.timed and not self.over(budget):
            missing, budget = self._missing(), budget.share(GROWTH)
            self._improve(budget)
            if self._missing() > (1 - _WORTH_A_ROUND) * missing:
                return

    def climb(self) -> None:
        """Hands what is not yet within 1 + ε to the scheme, if that takes the graph."""
        from scheduler.semc.ptas.scheme import ptas  # It loads networkx.

        best, request = self.best, self.request

        with suppress(UnsuitableGraph):
            if not request.expired():
                result = ptas(best.whole.instance, request, best)
                self.stages.append(StageCost("ptas", best.cost, sum(stage.seconds for stage in result.stages)))
                self.details |= result.details

    def _missing(self) -> float:
        return self.best.cost / self.best.bound - 1 - self.request.epsilon

    def _improve(self, budget: Budget) -> None:
        """One round on the components that are not yet proved optimal."""
        part = self.best.part(self.best.unproved())
        edges, small = part.instance.edges, self.best.sizes[self._small()].sum()
        exact = 0.05 + 0.7 * small / edges if small else 0.0
        effort = max(_LEAST_MERGE, budget.seconds * _MERGE_SHARE / _MERGE_SECONDS)
        sparse = MOST_EDGES < edges <= min(_MERGED_UP_TO * min(effort, 1), _MERGED_DEGREE / 2 * part.instance.vertices)
        merging = _MERGE_SHARE if sparse and budget.seconds > 0.5 else 0.0
        searching = budget.share(1 - exact - merging)
        with Ascent(part.instance, searching) as ascent:
            rolling = self._roll_out(part, searching, ascent)
            if not self.over(budget):
                with self._stage("annealing"):
                    self._anneal(part, searching.share(1 - rolling), ascent)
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
            with self._stage("fewer slices"), ParallelAnnealer(part.instance, budget, self._random) as annealer:
                for found in annealer.search(self.best.key[part.edges]):
                    self.best.offer_order(part, found.key)

    def _roll_out(self, part: Subgraph, budget: Budget, ascent: Ascent) -> float:
        """Where one pass of matchings came near to annealing, rollouts get a share of the round, which is returned."""
        near = self._rolled or self._matched <= (1 + _NEAR) * self.best.cost
        if self._guide is None or self.request.in_order or not (budget.optional and near):
            return 0.0
        share = _LEADING_SHARE if self._matched <= self.best.cost or self._rolled else _TRAILING_SHARE
        rollouts, before = Rollouts(part.instance, self._guide.take(part.edges)), self.best.cost
        if not rollouts.afford(budget.share(share)):
            return 0.0
        with self._stage("rollouts"):
            for colouring in rollouts.search(budget.share(share), self._random):
                self._offer_matched(part, colouring)
                if self._is_over_after("rollouts", part, budget, ascent):
                    break
        self._rolled = self.best.cost < before
        return share

    def _offer_matched(self, part: Subgraph, colouring: Runs) -> None:
        if self.request.in_order:
            self.best.offer_order(part, colouring.finish().astype(np.float64))
        else:
            self.best.offer(part, colouring)

    def _anneal(self, part: Subgraph, budget: Budget, ascent: Ascent) -> None:
        best, lowest = self.best, np.inf
        with ParallelAnnealer(part.instance, budget, self._random) as annealer:
            for found in annealer.search(best.key[part.edges]):
                if found.cooled or found.cost < min(lowest, best.costs[part.components].sum() + len(part.edges)):
                    lowest = min(lowest, found.cost)
                    colouring = best.offer_order(part, found.key)
                if found.cooled and best.whole.instance.edges <= _MERGED_UP_TO:
                    self._keep(best.colouring.replaced(part.edges, colouring))
                if self._is_over_after("annealing", part, budget, ascent):
                    return
        best.prove(part, ascent.result())

    def _is_over_after(self, stage: str, part: Subgraph, budget: Budget, ascent: Ascent) -> bool:
        # Where work is counted, how far the other thread has come by now must not decide anything.
        if budget.timed or self.request.expired():
            self.best.prove(part, ascent.parts)
        self.request.progress(stage, self.best.cost, self.best.bound)
        return self.over(budget)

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
