"""The `ptas` algorithm: a ladder of ever finer constants, climbed until the colouring is certified."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scheduler.semc.bounds import split_bound
from scheduler.semc.components import components
from scheduler.semc.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.bounded_degree import Setting
from scheduler.semc.ptas.construction import compacted, construct
from scheduler.semc.ptas.guide import Guide
from scheduler.semc.ptas.parameters import LADDER, Parameters
from scheduler.semc.ptas.stopping import Abandoned
from scheduler.semc.ptas.strips import Strips
from scheduler.semc.ptas.suitability import layers_of, refuse_dense
from scheduler.semc.ptas.top_rung import exhaust
from scheduler.semc.request import Request, Result, Stage
from scheduler.semc.runs import Ints, Runs

# Work is edges × states, summed over the runs of the programme, at effort 1.
_WORK = 30_000_000
_WORK_ONCE_CERTIFIED = 1_500_000  # The first rung goes on up to here, since a better colouring comes so cheap.
_BOUND_WORK = 20_000_000  # Edges × steps.
_SMALL = 40  # The most edges in a component that the top rung tries.
_TOP_STATES = (2**9, 2**13, 2**16)
_COUNTS = ("large_edges", "small_edges", "frequent_edges", "strips", *(f"type_{kind}_conflicts" for kind in "1234"))


def ptas(instance: Instance, request: Request) -> Result:
    """Colours a graph whose components are planar or narrow. Raises `UnsuitableGraph` for any other."""
    refuse_dense(instance)
    climb = _Climb(instance, request)
    with suppress(Abandoned):
        layers = layers_of(instance, request.expired)
        strips = Strips(instance, layers, climb.guide.share)
        climb.rung(LADDER[0], layers, strips)
        for parameters in LADDER[1:]:
            if climb.goes_on():
                climb.rung(parameters, layers, strips)
        for states in _TOP_STATES:
            if climb.goes_on():
                climb.top_rung(states)
        while request.deadline is not None and climb.goes_on():
            climb.rung(LADDER[-1], layers, strips)
    return climb.result()


class _Found(NamedTuple):
    colouring: Runs
    cost: int
    cost_before_compaction: int


class _Climb:
    """The best colouring so far, how it came about, and the best bound on each component."""

    def __init__(self, instance: Instance, request: Request) -> None:
        self._began, self._compacting = time.monotonic(), 0.0
        self._instance, self._request = instance, request
        split = split_bound(instance, min(300, max(10, _BOUND_WORK // instance.edges)), request.expired)
        self._bounds, self.guide = list(split.parts), Guide.of(instance, split)
        self._random = np.random.default_rng(request.seed % 2**64)
        self._work = 0
        self._best: _Found | None = None
        self._details: dict[str, int] = {}
        self._exhausted: set[int] = set()
        if request.warm is not None:
            self._offer(request.warm)

    def goes_on(self) -> bool:
        request = self._request
        in_budget = request.deadline is not None or self._work < _WORK * request.effort
        return in_budget and not request.expired() and not request.certifies(self._found().cost, sum(self._bounds))

    def rung(self, parameters: Parameters, layers: Ints, strips: Strips) -> None:
        """Goes through the whole paper, and then solves thin strips again."""
        instance, request = self._instance, self._request
        setting = Setting(parameters, self._random, request.expired)
        outcome = construct(instance, layers, self.guide, setting)
        if self._offer(outcome.colouring) or not self._details:
            self._details = {name: outcome.counts[name] for name in _COUNTS}
            self._details |= {"width": outcome.width, "cost_constructed": instance.cost(outcome.colouring)}
        again = replace(setting, parameters=parameters.at_single_slots())
        for turn in range(parameters.sweeps * parameters.thin_strip):
            self._work += instance.edges * parameters.states
            cheap = parameters is LADDER[0] and self._work <= _WORK_ONCE_CERTIFIED * request.effort
            if not (self.goes_on() or (cheap and self._found().cost > sum(self._bounds) and not request.expired())):
                break
            self._offer(strips.solve_again(turn, [self._found().colouring], again))
        self.guide = self.guide._replace(finish=self._found().colouring.finish().astype(np.float64))

    def top_rung(self, states: int) -> None:
        """Exhausts the small components that are not yet certified, where tables of this size are enough."""
        request = self._request
        best = self._found().colouring
        for label, edges in enumerate(components(self._instance)):
            if len(edges) > _SMALL or not self.goes_on():
                continue
            part, own = self._instance.take(edges), best.take(edges)
            if request.certifies(part.cost(own), self._bounds[label]):
                continue
            self._work += len(edges) * states
            own, bound = exhaust(part, own, self.guide.take(edges), request.epsilon, states, request.expired)
            best = best.replaced(edges, own)
            if bound is not None:
                self._bounds[label] = max(bound, self._bounds[label])
                self._exhausted.add(label)
        self._offer(best)

    def result(self) -> Result:
        colouring, cost, before = self._found()
        seconds = time.monotonic() - self._began - self._compacting
        stages = [Stage("ptas", before, seconds), Stage("compaction", cost, self._compacting)]
        details = {
            "cost_before_compaction": before,
            "cost_after_compaction": cost,
            "exhaustive": len(self._exhausted) == len(self._bounds),
        }
        return Result(colouring, sum(self._bounds), stages, details | self._details)

    def _found(self) -> _Found:
        """The best so far, which is the first pilot if the first rung was abandoned."""
        if self._best is None:
            pilot = first_fit(self._instance, np.argsort(self.guide.finish, kind="stable"))
            cost = self._instance.cost(pilot)
            return _Found(pilot, cost, cost)
        return self._best

    def _offer(self, loose: Runs) -> bool:
        """Compacts a colouring, and says whether it is the new best."""
        began = time.monotonic()
        colouring = compacted(self._instance, loose)
        self._compacting += time.monotonic() - began
        cost = self._instance.cost(colouring)
        if self._best is not None and cost >= self._best.cost:
            return False
        self._best = _Found(colouring, cost, self._instance.cost(loose))
        self._request.progress("ptas", cost, sum(self._bounds))
        return True
