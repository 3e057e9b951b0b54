"""Colours by heavy matchings: in one pass, or by rollouts that settle the colouring from its start to its end."""

from collections.abc import Callable, Iterator

import numpy as np

from scheduler.semc.budget import Budget
from scheduler.semc.guide import Guide
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Runs
from scheduler.semc.search.matcher import WORK, Matcher, Reach

_MOST_WEIGHT = 1e10  # In all, over the least. Past this, rounding could hide what an edge is worth.
_TIPS, _BREADTH = 14, (12, 128)
_EVENNESS, _MOST_EVENNESS = (
    3,
    0.3,
)  # Shares move toward a half by the first over the degree, since the future is unsure.
_LEAST_GAIN, _NOISE = 0.05, 0.17  # In weights.
_SEARCHES_PER_EDGE, _COPYING = 2.5, 3000  # The second is the work of setting up a rollout.
_ROLLOUTS_PER_STEP, _FEWEST_ROLLOUTS = 10, 100
_SETTLED = 0.9  # The part of the edges that are settled in the end.


class Rollouts:
    def __init__(self, instance: Instance, guide: Guide) -> None:
        self._instance, self._guide, self._weight = instance, guide, instance.weight / instance.weight.min()
        degree = np.bincount(np.append(instance.u, instance.v)).astype(np.float64)
        self._degree = float(degree @ degree / degree.sum())  # As an edge sees it.
        self._breadth = int(np.clip(self._degree / 4, *_BREADTH))
        tried = float(degree @ np.minimum(degree, self._breadth) / degree.sum())
        self.work = int(_COPYING + instance.edges * _SEARCHES_PER_EDGE * _TIPS * tried)  # Of one pass, roughly.

    @staticmethod
    def suit(instance: Instance) -> bool:
        return instance.plain and instance.weight.sum(dtype=np.float64) <= _MOST_WEIGHT * instance.weight.min()

    def afford(self, budget: Budget) -> bool:
        return budget.work(self._instance.edges) >= _FEWEST_ROLLOUTS * self.work

    def one_pass(self, stop: Callable[[], bool]) -> Runs | None:
        made = self._start().advanced(np.zeros(self._instance.edges), stop)
        return made and made.colouring()

    def search(self, budget: Budget, random: np.random.Generator) -> Iterator[Runs]:
        """Yields ever cheaper colourings. Each rollout goes on from what is settled, with noise on every worth."""
        instance, stop = self._instance, budget.request.expired
        settled, bonus = self._start(), np.zeros(instance.edges)
        best = settled.copy().advanced(bonus, stop)
        if best is None:
            return
        least, each = self._weight @ best.clock.finish, _COPYING + int(best.clock.counters[WORK]) * 2 // 3
        for progress in budget.paced(1 + budget.work(instance.edges) // (_ROLLOUTS_PER_STEP * each)):
            until = int(np.quantile(best.clock.finish, _SETTLED * progress**1.5, method="lower"))
            settled, before = settled.advanced(bonus, stop, until) or settled, least
            for _ in range(_ROLLOUTS_PER_STEP):
                noise = random.normal(0, _NOISE, instance.edges).clip(-0.5, 0.5) * self._weight
                if stop() or not (made := settled.copy().advanced(noise, stop)):
                    return
                if (cost := self._weight @ made.clock.finish) < least:
                    best, least, bonus = made, cost, noise
            if least < before:
                yield best.colouring()

    def _start(self) -> Matcher:
        instance, (finish, share) = self._instance, self._guide
        evenness = min(_MOST_EVENNESS, _EVENNESS / self._degree)
        shares = np.column_stack((share, 1 - share)) * (1 - evenness) + evenness / 2
        # This puts the edges whose share at a vertex is next to nothing in the order in which they are due.
        shares += np.minimum(1, instance.demand / finish)[:, None]
        return Matcher.of(instance, shares * self._weight[:, None], Reach(_TIPS, self._breadth, _LEAST_GAIN))
