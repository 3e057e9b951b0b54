"""Spends a budget on the split bound and then on the Lagrangian bound."""

from collections.abc import Callable

from scheduler.semc.budget import Budget
from scheduler.semc.instance import MAX_COLOUR, Instance
from scheduler.semc.ports.capacity import capacity_of
from scheduler.semc.ports.lagrangian import LagrangianBound
from scheduler.semc.ports.rules import Rules
from scheduler.semc.ports.shares import SharedBound
from scheduler.semc.runs import Floats

_STEP, _SPLIT_STEP = 10_000, 30  # The work of any step, and of one of the split bound for each edge.
_SPLIT_SHARE, _LAGRANGIAN_SHARE = 0.2, 0.6  # Of one core.
_WANTED, _MOST = 400, 4000  # Steps.
_FEWEST_PERIODS, _MOST_PERIODS, _MOST_CELLS = 24, 600, 4_000_000  # The last bounds the memory.


class Bounds:
    """The best bound so far, for an instance whose releases are its earliest starts. Another thread may read it."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules, self._capacity = instance, rules, capacity_of(instance, rules)
        self._split, self._steps = SharedBound(instance, rules, self._capacity), 0
        self.bound = 0

    def split(self, steps: int, stop: Callable[[int], bool]) -> Floats:
        """Raises the split bound until `stop` is content with it. Returns each edge's finish in the relaxation."""
        self._split.climb(steps, lambda: stop(self._split.bound))
        self.bound, self._steps = max(self.bound, self._split.bound), steps
        return self._split.finish

    def rise(self, budget: Budget, horizon: int, stop: Callable[[], bool], finest: int = _MOST_PERIODS) -> Floats:
        """The same for both bounds. `horizon` is the last finish of a good colouring, in up to `finest` periods."""
        instance, work = self._instance, budget.work(self._instance.edges)
        rows = instance.edges + instance.vertices
        periods = min(finest, _MOST_CELLS // len(self._capacity.time), int(work * _LAGRANGIAN_SHARE / _WANTED / rows))
        has_periods = periods >= _FEWEST_PERIODS and 2 * horizon < MAX_COLOUR
        steps = int(
            work * (_SPLIT_SHARE + _LAGRANGIAN_SHARE * (not has_periods)) / (_STEP + _SPLIT_STEP * instance.edges)
        )
        if min(steps, _MOST) > self._steps:
            self.split(min(steps, _MOST), lambda _: stop())
        if not has_periods or stop():
            return self._split.finish
        lagrangian = LagrangianBound(instance, self._rules, self._capacity, self._split, horizon, periods)
        for progress in budget.share(_LAGRANGIAN_SHARE).paced(
            1 + int(work * _LAGRANGIAN_SHARE / (_STEP + periods * rows)), _MOST
        ):
            lagrangian.step(progress)
            self.bound = max(self.bound, lagrangian.bound)
            if stop():
                break
        return lagrangian.finish
