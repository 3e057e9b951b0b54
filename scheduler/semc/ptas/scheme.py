"""The `ptas` algorithm: a ladder of ever finer constants, climbed until the colouring is certified."""

import time
from dataclasses import replace

import numpy as np

from scheduler.semc.bounds import split_bound
from scheduler.semc.components import components
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.bounded_degree import Setting
from scheduler.semc.ptas.construction import compacted, construct
from scheduler.semc.ptas.guide import Guide
from scheduler.semc.ptas.parameters import LADDER, Parameters
from scheduler.semc.ptas.strips import Strips
from scheduler.semc.ptas.suitability import layers_of
from scheduler.semc.ptas.top_rung import exhaust
from scheduler.semc.request import Request, Result, Stage
from scheduler.semc.runs import Runs

_WORK = 30_000_000  # Edges × states, over all runs of the programme, at effort 1.
_BOUND_WORK = 20_000_000  # Edges × steps.
_SMALL = 40  # The most edges in a component that the top rung tries.
_TOP_STATES = (2**9, 2**13, 2**16)
_COUNTS = (
    *("large_edges", "small_edges", "frequent_edges", "strips"),
    *(f"type_{kind}_conflicts" for kind in range(1, 5)),
)


def ptas(instance: Instance, request: Request) -> Result:
    """Colours a graph whose components are planar or narrow. Raises `UnsuitableGraph` for any other."""
    climb = _Climb(instance, request)
    for parameters in LADDER:
        climb.rung(parameters)
        if climb.over():
            break
    for states in _TOP_STATES:
        climb.top_rung(states)
    while request.deadline is not None and not climb.over():
        climb.rung(LADDER[-1])
    return climb.result()


class _Climb:
    """The best colouring so far, how it came about, and the best bound."""

    def __init__(self, instance: Instance, request: Request) -> None:
        self._began, self._compacting = time.monotonic(), 0.0
        self._instance, self._request = instance, request
        self._layers = layers_of(instance)
        split = split_bound(instance, min(300, max(10, _BOUND_WORK // instance.edges)), request.expired)
        self._bounds, self._guide = split.parts, Guide.of(instance, split)
        self._strips = Strips(instance, self._layers, self._guide.share)
        self._random = np.random.default_rng(request.seed % 2**64)
        self._work = _WORK * request.effort
        self._best = request.warm or Runs.empty(0)
        self._cost = self._loose_cost = instance.cost(request.warm) if request.warm else None
        self._details: dict[str, int] = {}
        self._exhausted: set[int] = set()

    def over(self) -> bool:
        spent = self._work <= 0 and self._request.deadline is None
        return spent or self._settled()

    def rung(self, parameters: Parameters) -> None:
        """Goes through the whole paper, and then solves the strips again. Only the first goes on once certified."""
        first, setting = not self._details, Setting(parameters, self._random, self._request.expired)
        outcome = construct(self._instance, self._layers, self._guide, setting)
        if self._offer(outcome.colouring) or first:
            self._details = {name: outcome.counts[name] for name in _COUNTS}
            self._details |= {"width": outcome.width, "cost_constructed": self._instance.cost(outcome.colouring)}
        again = replace(setting, parameters=parameters.at_single_slots())
        for turn in range(parameters.sweeps * parameters.strip):
            self._work -= self._instance.edges * parameters.states
            if self.over() and not (
                first and self._work > 0 and self._cost != sum(self._bounds) and not self._request.expired()
            ):
                break
            self._offer(self._strips.solve_again(turn, [self._best], again))
        self._guide = self._guide._replace(finish=self._best.finish().astype(np.float64))

    def top_rung(self, states: int) -> None:
        """Exhausts the small components that are not yet certified, if tables of this size allow."""
        if self._settled():
            return
        request, best = self._request, self._best
        for label, edges in enumerate(components(self._instance)):
            if len(edges) > _SMALL or request.expired() or (self._work <= 0 and request.deadline is None):
                continue
            part, own = self._instance.take(edges), best.take(edges)
            if request.certifies(part.cost(own), self._bounds[label]):
                continue
            self._work -= len(edges) * states
            own, bound = exhaust(part, own, self._guide.take(edges), request.epsilon, states, request.expired)
            best = best.replaced(edges, own)
            if bound is not None:
                self._bounds[label] = max(bound, self._bounds[label])
                self._exhausted.add(label)
        self._offer(best)

    def result(self) -> Result:
        seconds = time.monotonic() - self._began - self._compacting
        stages = [Stage("ptas", self._loose_cost, seconds), Stage("compaction", self._cost, self._compacting)]
        details = {
            "cost_before_compaction": self._loose_cost,
            "cost_after_compaction": self._cost,
            "exhaustive": len(self._exhausted) == len(self._bounds),
        }
        return Result(self._best, sum(self._bounds), stages, details | self._details)

    def _settled(self) -> bool:
        return self._request.expired() or self._request.certifies(self._cost, sum(self._bounds))

    def _offer(self, loose: Runs) -> bool:
        """Compacts a colouring, and says whether it is the new best."""
        began = time.monotonic()
        colouring = compacted(self._instance, loose)
        self._compacting += time.monotonic() - began
        cost = self._instance.cost(colouring)
        better = self._cost is None or cost < self._cost
        if better:
            self._best, self._cost, self._loose_cost = colouring, cost, self._instance.cost(loose)
        self._request.progress("ptas", self._cost, sum(self._bounds))
        return better
