"""The three algorithms, for an instance with rules."""

import operator
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from scheduler.semc.budget import GROWTH, Budget, rounds
from scheduler.semc.compilation import with_kernels
from scheduler.semc.instance import Instance
from scheduler.semc.ports.annealing import anneal_locally, anneal_order, sweeps
from scheduler.semc.ports.bounding import Bounds
from scheduler.semc.ports.chains import earliest_starts, with_lead
from scheduler.semc.ports.first_come import queued, queued_by
from scheduler.semc.ports.fitting import fit_by
from scheduler.semc.ports.plain import assigned, relaxed
from scheduler.semc.ports.rules import Rules
from scheduler.semc.request import Request, Result, StageCost, UnsuitableGraph
from scheduler.semc.runs import Floats, Ints, Runs
from scheduler.semc.solver import Algorithm, solve
from scheduler.semc.validator import first_fault

_FIRST_SPLIT, _STEPS = 1_000_000, (12, 200)  # Edges × steps at effort 1, and the range of the steps.
_CHEAP = 200_000  # Up to this many edges, it pays to try more starts.
_FEW_RULED = 0.05  # If rules touch no more of the edges, the solver that knows none does better.
_STAND_IN_SHARE, _ORDER_SHARE = 0.7, 0.75
_FEWEST_SWEEPS = 10
_BOUND_SECONDS = 1.0  # For `ptas`, at effort 1.
_TINY, _GLANCE_PERIODS = 16, 48  # Up to so many edges, a search that needs no compiler comes first.
_GLANCE_SEARCH, _GLANCE_BOUND = 0.002, 0.03  # The seconds that it would take if compiled.
_NEAR_ENOUGH = 0.01  # If it proves this and ε, the compiler is not worth a wait.
_WORTH_A_ROUND = 0.1  # A round for a guarantee must close so much of what is still missing.


def solve_with_rules(instance: Instance, rules: Rules, algorithm: Algorithm, request: Request) -> Result:
    """Colours the instance, and gives first-come-first-served beside it. The caller has the validator check it."""
    with ThreadPoolExecutor(1) as beside:
        first_come = beside.submit(queued, instance, rules)
        search = _Search(instance._replace(release=earliest_starts(instance, rules)), rules, request)
        search.start()
        if algorithm != "greedy":
            search.try_starts(first_come.result())
        if algorithm == "ptas":
            search.ptas()
        elif algorithm == "auto" and request.effort > 0:
            search.auto()
        details = {"ended_by": search.ended_by()} if algorithm == "ptas" else {}
        return Result(search.best, search.bound, search.stages, details, first_come.result())


class _Search:
    """A run of an algorithm on an instance with rules, with a method for each stage."""

    def __init__(self, instance: Instance, rules: Rules, request: Request) -> None:
        self._instance, self._rules, self._request = instance, rules, request
        self._random = np.random.default_rng(request.seed % 2**64)
        self._bounds = Bounds(instance, rules)
        self.stages: list[StageCost] = []
        self.bound = sum(map(operator.mul, instance.weight.tolist(), (instance.release + instance.demand).tolist()))
        with self._stage("greedy"):
            self._key: Floats | Ints = instance.demand / instance.weight  # That of the best first fit.
            self.best = fit_by(instance, rules, self._key)
            self.cost = self._key_cost = instance.cost(self.best)

    def start(self) -> None:
        if self._request.warm is not None:
            with self._stage("warm start"):
                self._offer(self._request.warm)
        if self.cost > self.bound:
            edges, (fewest, most) = self._instance.edges, _STEPS
            steps = max(fewest, int(self._request.effort * min(_FIRST_SPLIT / edges, most, 10 * edges)))
            with self._stage("split bound"):
                self._finish = self._bounds.split(steps, lambda bound: bound >= self.cost or self._request.expired())
                self.bound = max(self.bound, self._bounds.bound)

    def try_starts(self, first_come: Runs) -> None:
        """First fit and queues in the orders that the relaxation suggests."""
        instance, rules = self._instance, self._rules
        if self.cost == self.bound:
            return
        with self._stage("orders"):
            self._offer(first_come)
            middle = self._finish - instance.demand / 2
            if instance.edges <= _CHEAP or not self._over():
                self._offer_key(middle)
            if instance.edges <= _CHEAP and not self._over():
                self._offer_key(self._finish * instance.demand / instance.weight)
                if len(rules.before):
                    self._offer_key(with_lead(instance, rules, middle))
                if instance.unbroken.any():
                    self._offer(queued_by(instance, rules, self._finish))
                    self._offer(queued_by(instance, rules, instance.demand / instance.weight))

    def ptas(self) -> None:
        """The scheme on one deal of the edges to ports; or without the ports, if the deal spoils the graph's shape."""
        instance, rules = self._instance, self._rules
        with self._stage("ptas"):
            try:
                self._solve_plain(assigned(instance, rules, self.best.finish()), "ptas", proves=rules.ports.max() == 1)
            except UnsuitableGraph:
                if rules.ports.max() == 1:
                    raise
                self._solve_plain(relaxed(instance, rules), "ptas", proves=True)
        if not self._over() and not self._quick_search(search=False) and self._has_kernels():
            with self._stage("rent bound"):
                left = _BOUND_SECONDS if self._request.deadline is None else self._request.deadline - time.monotonic()
                budget = Budget(max(min(left, _BOUND_SECONDS * self._request.effort), 1e-3), self._request)
                self._bounds.rise(budget, int(self.best.finish().max()), lambda: self._over(bound=self._bounds.bound))
                self.bound = max(self.bound, self._bounds.bound)

    def auto(self) -> None:
        instance, rules = self._instance, self._rules
        ruled = (np.maximum(rules.ports[instance.u], rules.ports[instance.v]) > 1).sum() + len(rules.before)
        if ruled <= _FEW_RULED * instance.edges and not self._over():
            with self._stage("without rules"):
                self._solve_plain(relaxed(instance, rules), "auto", proves=True)
        if self._over() or self._quick_search() or not self._has_kernels():
            return
        budget = None
        for budget in rounds(self._request, instance.edges):
            if self._over(budget):
                return
            self._improve(budget)
        while budget and self._request.guarantee and not budget.timed and not self._over(budget):
            missing, budget = self._missing(), budget.share(GROWTH)
            self._improve(budget)
            if self._missing() > (1 - _WORTH_A_ROUND) * missing:
                return

    def ended_by(self) -> str:
        """In the words of the plain scheme. Its theorem does not cover the rules, so only a certificate proves."""
        request = self._request
        if request.certifies(self.cost, self.bound):
            return "certificate"
        return "interrupt" if request.interrupt.is_set() else "time" if request.expired() else "work"

    def _quick_search(self, *, search: bool = True) -> bool:
        """A search that plain Python finishes in under a second. Returns whether that was enough."""
        instance, counted = self._instance, replace(self._request, deadline=None)
        if instance.edges > _TINY or not self._request.patient:
            return False
        with self._stage("glance"):
            horizon = int(self.best.finish().max())
            finish = self._bounds.rise(
                Budget(_GLANCE_BOUND, counted), horizon, lambda: self._over(bound=self._bounds.bound), _GLANCE_PERIODS
            )
            self.bound = max(self.bound, self._bounds.bound)
            if search and instance.edges > 1 and not self._over():
                self._offer_key(finish - instance.demand / 2)
                for key in anneal_order(
                    instance, self._rules, self._key, Budget(_GLANCE_SEARCH, counted), self._random
                ):
                    self._offer_key(key)
        near = replace(counted, epsilon=min(counted.epsilon, _NEAR_ENOUGH))
        return near.certifies(self.cost, self.bound) or self._over()

    def _solve_plain(self, plain: Instance, algorithm: Algorithm, *, proves: bool) -> None:
        """Solves a plain instance, and takes its colouring if that keeps the rules, and else its order."""
        instance, request = self._instance, self._request
        deadline = request.deadline and request.deadline - (1 - _STAND_IN_SHARE) * (request.deadline - time.monotonic())
        result = solve(
            plain, algorithm, replace(request, deadline=deadline, guarantee=False, warm=None, progress=self._tell)
        )
        if proves:
            self.bound = max(self.bound, result.bound)
        if first_fault(instance, result.colouring, self._rules) is None:
            self._offer(result.colouring)
        self._offer_orders_of(result.colouring)

    def _improve(self, budget: Budget) -> None:
        """One round of annealing, while one more thread raises the bound."""
        instance, ended = self._instance, threading.Event()
        with self._stage("annealing"), ThreadPoolExecutor(1, "bound") as beside:
            horizon = int(self.best.finish().max())
            rising = beside.submit(
                self._bounds.rise, budget, horizon, lambda: ended.is_set() or self._request.expired()
            )
            try:
                for _ in self._anneal(budget):
                    # Where work is counted, how far the other thread has come by now must not decide anything.
                    if budget.timed:
                        self.bound = max(self.bound, self._bounds.bound)
                    self._tell("annealing")
                    if self._over(budget):
                        return
                finish = rising.result()
            finally:
                ended.set()
            self.bound = max(self.bound, self._bounds.bound)
            if not self._over():
                self._offer_key(finish - instance.demand / 2)

    def _anneal(self, budget: Budget) -> Iterator[None]:
        instance, rules = self._instance, self._rules
        if instance.edges > 1 and sweeps(instance, budget.share(_ORDER_SHARE)) >= _FEWEST_SWEEPS:
            if self.cost < self._key_cost:
                self._offer_orders_of(self.best)
            for key in anneal_order(instance, rules, self._key, budget.share(_ORDER_SHARE), self._random):
                self._offer_key(key)
                yield
            budget = budget.share(1 - _ORDER_SHARE)
        for colouring in anneal_locally(instance, rules, self.best, budget, self._random):
            self._offer(colouring)
            yield

    def _offer(self, colouring: Runs) -> None:
        cost = self._instance.cost(colouring)
        if (cost, len(colouring.start)) < (self.cost, len(self.best.start)):
            self.best, self.cost = colouring, cost

    def _offer_key(self, key: Floats | Ints) -> None:
        colouring = fit_by(self._instance, self._rules, key)
        if (cost := self._instance.cost(colouring)) < self._key_cost:
            self._key, self._key_cost = key, cost
        self._offer(colouring)

    def _offer_orders_of(self, colouring: Runs) -> None:
        self._offer_key(colouring.finish())
        self._offer_key(colouring.finish() - self._instance.demand)

    def _has_kernels(self) -> bool:
        able = with_kernels(self._request, self._instance.edges, "ports.placing")
        self._request = able or self._request
        return able is not None

    def _over(self, budget: Budget | None = None, bound: int = 0) -> bool:
        content = budget is not None and budget.optional and self._request.certifies(self.cost, self.bound)
        return self.cost == max(self.bound, bound) or content or self._request.expired()

    def _missing(self) -> float:
        return self.cost / self.bound - 1 - self._request.epsilon

    def _tell(self, stage: str, *_: int) -> None:
        self._request.progress(stage, self.cost, self.bound)

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.stages.append(StageCost(name, self.cost, time.monotonic() - began))
        self._tell(name)
