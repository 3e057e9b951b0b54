"""The `ptas` algorithm: a ladder of ever finer constants, climbed until the colouring is certified."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from scheduler.semc.bounds import split_bound
from scheduler.semc.bounds.ascent import rising_bounds
from scheduler.semc.budget import Budget
from scheduler.semc.exact import MOST_EDGES, solve_exactly
from scheduler.semc.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.bounded_degree import Setting
from scheduler.semc.ptas.construction import construct
from scheduler.semc.ptas.guide import Guide
from scheduler.semc.ptas.parameters import LADDER, Parameters
from scheduler.semc.ptas.record import Record
from scheduler.semc.ptas.stopping import Abandoned
from scheduler.semc.ptas.strips import Strips
from scheduler.semc.ptas.suitability import layers_of, refuse_dense
from scheduler.semc.ptas.top_rung import exhaust
from scheduler.semc.request import Request, Result

# A run of the programme counts as (edges + _SETTING_UP) × states of work. The budgets are those of effort 1.
_SETTING_UP = 200
_WORK = 30_000_000
_WORK_ONCE_CERTIFIED = 1_500_000  # Up to here the climb goes on regardless, since a better colouring comes so cheap.
_SEARCH_WORK = 50  # So much work of the exact search takes as long as one of ours.
_SPLIT_WORK = 20_000_000  # Edges × steps.
_PRICED_EDGES = 1500  # The priced bound gets a second for so many, and at most two.
_TOP_EDGES = 40  # The most in a component that the top rung tries.
_TOP_STATES = (2**10, 2**14)


def ptas(instance: Instance, request: Request) -> Result:
    """Colours a graph whose components are planar or narrow. Raises `UnsuitableGraph` for any other."""
    refuse_dense(instance)
    record = Record(instance, request)
    split = split_bound(instance, min(300, max(10, _SPLIT_WORK // instance.edges)), request.expired)
    record.prove(split.parts)
    if request.warm is not None:
        record.offer(request.warm)
    with suppress(Abandoned):
        _Climb(instance, request, Guide.of(instance, split), record).run()
    if record.empty:  # Time ran out on a huge graph, so the first pilot has to do.
        record.offer(first_fit(instance, np.argsort(split.finish, kind="stable")))
    return record.result()


class _Climb:
    def __init__(self, instance: Instance, request: Request, guide: Guide, record: Record) -> None:
        self._instance, self._request, self._guide, self._record = instance, request, guide, record
        self._layers = layers_of(instance, request.expired)
        self._strips = Strips(instance, self._layers, guide.share)
        self._random = np.random.default_rng(request.seed % 2**64)
        self._work = 0

    def run(self) -> None:
        self._rung(LADDER[0])
        if self._must_go_on():
            self._raise_bound()
        for parameters in LADDER[1:]:
            if self._may_go_on():
                self._rung(parameters)
        for states in _TOP_STATES:
            if self._must_go_on():
                self._top_rung(states)
        if self._must_go_on():
            self._search()
        while self._request.deadline is not None and self._must_go_on():
            self._rung(LADDER[-1])

    def _must_go_on(self) -> bool:
        request = self._request
        in_budget = request.deadline is not None or self._work < _WORK * request.effort
        return in_budget and not request.expired() and not request.certifies(self._record.cost, self._record.bound)

    def _may_go_on(self) -> bool:
        cheap = self._work < _WORK_ONCE_CERTIFIED * self._request.effort and not self._request.expired()
        return (cheap and self._record.cost > self._record.bound) or self._must_go_on()

    def _rung(self, parameters: Parameters) -> None:
        """Goes through the whole paper, and then solves thin strips of the best colouring again."""
        record, work = self._record, (self._instance.edges + _SETTING_UP) * parameters.states
        setting = Setting(parameters, self._random, self._request.expired)
        record.offer_construction(construct(self._instance, self._layers, self._guide, setting))
        self._work += 2 * work
        again = replace(setting, parameters=parameters.at_single_slots())
        for turn in range(parameters.sweeps * parameters.thin_strip):
            if self._may_go_on():
                record.offer(self._strips.solve_again(turn, [record.colouring], again))
                self._work += work

    def _raise_bound(self) -> None:
        request = self._request
        seconds = min(2.0, (self._instance.edges + _SETTING_UP) / _PRICED_EDGES) * min(1.0, request.effort)
        for parts in rising_bounds(self._instance, Budget(seconds, replace(request, deadline=None)), request.expired):
            self._record.prove(parts)

    def _top_rung(self, states: int) -> None:
        """Exhausts the small components, where tables of this size are enough."""
        request, record = self._request, self._record
        for label, edges, part, own in record.uncertified(_TOP_EDGES):
            own, bound = exhaust(part, own, self._guide.take(edges), request.epsilon, states, request.expired)
            record.settle(label, edges, own, bound or 0, exhausted=bound is not None)
            self._work += part.edges * states + _SETTING_UP * LADDER[0].states
            if not self._must_go_on():
                return

    def _search(self) -> None:
        """Branch and bound proves what the top rung could not list. Its colouring is taken only if ours falls short."""
        request, record = self._request, self._record
        for label, edges, part, own in record.uncertified(MOST_EDGES):
            finish = solve_exactly(part, part.cost(own), Budget(min(1.0, request.effort), request).work(part.edges))
            if finish.colouring is not None and not request.certifies(part.cost(own), finish.bound):
                own = finish.colouring
                record.searched += 1
            record.settle(label, edges, own, finish.bound, exhausted=False)
            self._work += finish.work // _SEARCH_WORK
            if not self._must_go_on():
                return
