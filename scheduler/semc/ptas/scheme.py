"""The `ptas` algorithm: a ladder of ever finer constants, climbed until the colouring is within 1 + ε."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scheduler.semc.bounds.ascent import Ascent
from scheduler.semc.bounds.guide import Guide
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.budget import GROWTH, Budget
from scheduler.semc.compilation import with_kernels
from scheduler.semc.exact import MOST_EDGES, solve_exactly
from scheduler.semc.incumbent import Incumbent
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.ptas.bounded_degree import AttemptContext
from scheduler.semc.ptas.construction import construct
from scheduler.semc.ptas.descent import Descent
from scheduler.semc.ptas.exhaustion import prove
from scheduler.semc.ptas.parameters import Parameters, ladder
from scheduler.semc.ptas.programme import OutOfMemory
from scheduler.semc.ptas.record import BestSoFar
from scheduler.semc.ptas.stopping import OutOfTime
from scheduler.semc.ptas.strips import STRIP
from scheduler.semc.ptas.suitability import layers_of, refuse_dense
from scheduler.semc.request import Request, Result
from scheduler.semc.runs import Runs
from scheduler.semc.search.parallel import ParallelAnnealer

# A run of the programme counts as (edges + _SETTING_UP) × states of work. The budgets are those of effort 1.
_SETTING_UP = 100
_WORK_PER_SECOND = 1_500_000
_WORK = 8_000_000
_WORK_ONCE_CERTIFIED, _CONTENT = 1_500_000, 0.2  # So far a certified climb goes on, until the gap is this part of ε.
_SPLIT_WORK = 20_000_000  # Edges × steps.
_PRICED_EDGES = 1500  # The priced bound gets at least a second for so many, up to two.
_ANNEALED_FROM, _ANNEALING, _LONGER_ANNEALINGS = 4, 4e-4, 3  # A rung, seconds for each edge there, a count of rungs.
_STRIPS_SECONDS, _STRIPS_SHARE = 1.0, 0.1  # Beside an annealing, strips get the first or this share of its time.
_TINY, _TINY_SEARCH = 16, 300_000  # Edges, and work of the exact search, for which plain Python will do.
_EXHAUSTED_EDGES = 4  # For each doubling of the states: the most in a component that is worth listing whole.
_SEARCHING_RUNGS, _FIRST_SEARCH = 5, 0.1  # Seconds.


def ptas(instance: Instance, request: Request, best: Incumbent | None = None) -> Result:
    """Colours a graph whose components are planar or narrow. Raises `UnsuitableGraph` for any other.

    It goes on from `best`, or else from `greedy`'s colouring, and so is never worse.
    """
    refuse_dense(instance)
    best = best or Incumbent(Model.of(instance), instance.demand / instance.weight)
    record = BestSoFar(best, request)
    steps = min(300, 12 + 5 * instance.edges, max(10, _SPLIT_WORK // instance.edges))
    split = split_bound(best.whole.model, steps, request.expired, best.cost)
    best.prove(best.whole, split.parts)
    pilot = min(
        (split.finish, split.finish * instance.demand / instance.weight),
        key=lambda key: instance.cost(best.offer_order(best.whole, key)),
    )
    if request.warm is not None:
        best.offer(best.whole, request.warm)
    record.report()
    try:
        with suppress(OutOfTime):
            _Climb(instance, request, Guide.of(instance, split)._replace(finish=pilot), record).run()
    except OutOfMemory:
        return record.result("memory")
    return record.result("interrupt" if request.interrupt.is_set() else "time" if request.deadline else "work")


class _Climb:
    """A run of the scheme up its ladder of constants."""

    def __init__(self, instance: Instance, request: Request, guide: Guide, record: BestSoFar) -> None:
        self._instance, self._request, self._guide, self._record = instance, request, guide, record
        self._layers = layers_of(instance, request.expired)
        self._descent = Descent(instance, self._layers, guide.share, record)
        self._random = np.random.default_rng(request.seed % 2**64)
        self._work = 0
        self._pricing = 0.0  # The most seconds that the priced bound has had.

    def run(self) -> None:
        """Each rung goes through the whole paper, improves on the best colouring, and tries to prove it."""
        record, tiny = self._record, self._instance.edges <= _TINY
        if not tiny:
            self._load()
        for record.rung, parameters in enumerate(ladder(self._request.epsilon), 1):
            setting = AttemptContext(parameters, self._random, lambda: self._request.expired())
            constructed = record.offer_construction(construct(self._instance, self._layers, self._guide, setting))
            self._work += 2 * self._cost(parameters)
            if tiny and record.rung == 1:
                self._exhaust(setting)
                self._search(_TINY_SEARCH, eager=True)
                if self._may_go_on():
                    self._load()
            if self._may_go_on():
                self._improve(constructed, setting)
            if self._must_go_on() and not (tiny and record.rung == 1):
                self._exhaust(setting)
            if self._must_go_on() and record.rung <= _SEARCHING_RUNGS:
                seconds = _FIRST_SEARCH * 2 ** (record.rung - 1) * min(1.0, self._request.effort)
                self._search(Budget(seconds, self._request).work(MOST_EDGES))
            record.report()
            if not self._may_go_on():
                return

    def _load(self) -> None:
        able = with_kernels(self._request, self._instance.edges, "ptas")
        if able is None:
            raise OutOfTime
        self._request = able

    def _cost(self, parameters: Parameters) -> int:
        return (self._instance.edges + _SETTING_UP) * parameters.states

    def _must_go_on(self) -> bool:
        request = self._request
        in_budget = request.deadline is not None or request.guarantee or self._work < _WORK * request.effort
        return in_budget and not request.expired() and not self._record.certified

    def _may_go_on(self) -> bool:
        request, best = self._request, self._record.best
        cheap = self._work < _WORK_ONCE_CERTIFIED * request.effort and not request.expired()
        return (cheap and best.gap > _CONTENT * request.epsilon) or self._must_go_on()

    def _improve(self, constructed: Runs, setting: AttemptContext) -> None:
        """Solves strips again, on the higher rungs around an annealed pilot, while another thread raises the bound."""
        best, parameters, annealing = self._record.best, setting.parameters.for_strips(), self._annealing()
        each = self._cost(parameters)
        if annealing:
            most = max(_STRIPS_SECONDS, _STRIPS_SHARE * annealing) * _WORK_PER_SECOND
            parameters = replace(parameters, sweeps=min(parameters.sweeps, max(STRIP, int(most / each))))
        budget = self._bound_budget(annealing or each * parameters.sweeps / _WORK_PER_SECOND)
        with Ascent(best.whole.model, budget) as ascent:

            def may_go_on() -> bool:
                # Where work is counted, how far the other thread has come by now must not decide anything.
                if budget.timed or self._request.expired():
                    best.prove(best.whole, ascent.parts)
                self._record.report()
                return self._may_go_on()

            pilots = self._anneal(Budget(annealing, self._request), may_go_on) if annealing else []
            for _ in self._descent.sweeps([constructed, *pilots], replace(setting, parameters=parameters)):
                self._work += each
                if not may_go_on():
                    break
            self._work += int(annealing * _WORK_PER_SECOND)
            if not self._record.certified:
                best.prove(best.whole, ascent.result())

    def _annealing(self) -> float:
        """The seconds that this rung spends on its pilot."""
        request, longer = self._request, self._record.rung - _ANNEALED_FROM
        if longer < 0 or self._record.certified:
            return 0.0
        seconds = float(_ANNEALING * self._instance.edges * GROWTH ** min(longer, _LONGER_ANNEALINGS))
        if request.deadline is None and request.guarantee:
            return seconds
        left = (_WORK * request.effort - self._work) / _WORK_PER_SECOND
        if request.deadline is not None:
            left = (request.deadline - time.monotonic()) * (1 - _STRIPS_SHARE / 2)
        return max(0.0, left) if left < 3 * seconds else seconds  # One long annealing beats one and a remainder.

    def _anneal(self, budget: Budget, may_go_on: Callable[[], bool]) -> list[Runs]:
        """The best few colourings that annealing ends with."""
        best, pilots = self._record.best, list[Runs]()
        with ParallelAnnealer(self._instance, budget, self._random) as annealer:
            for found in annealer.search(best.key):
                if found.cooled or found.cost < best.cost:
                    pilots += [best.offer_order(best.whole, found.key)] * found.cooled
                if not may_go_on():
                    break
        self._record.annealed += bool(pilots)
        self._descent.return_to_best()
        return sorted(pilots, key=self._instance.cost)[:STRIP]

    def _bound_budget(self, seconds: float) -> Budget:
        """About so long; but nothing unless that is twice what the bound has had, since it starts afresh."""
        request = self._request
        least = min(2.0, (self._instance.edges + _SETTING_UP) / _PRICED_EDGES) * min(1.0, request.effort)
        seconds = max(least, seconds)
        if request.deadline is not None:
            seconds = min(seconds, request.deadline - time.monotonic())
        if self._record.certified or seconds <= 2 * self._pricing:
            return Budget(1e-6, request)
        self._pricing = seconds
        return Budget(seconds, request)

    def _exhaust(self, setting: AttemptContext) -> None:
        """Theorem 2 with nothing left out, on each component for which the rung's budget is enough."""
        record, best = self._record, self._record.best
        most = _EXHAUSTED_EDGES * setting.parameters.states.bit_length()
        for part in record.small(most, certified_too=self._instance.edges <= _TINY):
            if self._request.expired():
                return
            self._work += _SETTING_UP * setting.parameters.states
            if proof := prove(part.instance, best.colouring.take(part.edges), self._request.epsilon, setting):
                record.offer_proof(proof, part)
            if not self._must_go_on() and self._instance.edges > _TINY:
                return

    def _search(self, work: int, *, eager: bool = False) -> None:
        """Branch and bound proves what could not be listed. Its colouring is taken only if ours falls short.

        An `eager` search also raises a bound that is good enough, which may spare the wait for the compiler.
        """
        record, best = self._record, self._record.best
        for part in record.small(MOST_EDGES, certified_too=eager):
            if not (self._may_go_on() if eager else self._must_go_on()):
                return
            (cost,), (released,) = best.costs[part.components], best.release_costs[part.components]
            finish = solve_exactly(part.model, cost, work)
            if finish.colouring is not None and not self._request.certifies(cost, finish.bound, released):
                record.offer(finish.colouring, part)
                record.searched += 1
            best.prove(part, [finish.bound])
            self._work += finish.work * _WORK_PER_SECOND // Budget(1, self._request).work(0)
