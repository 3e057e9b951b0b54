"""Colours by heavy matchings: in one pass, or by rollouts that settle the colouring from its start to its end."""

from collections.abc import Callable, Iterator

import numpy as np

from scheduler.semc.bounds.guide import Guide
from scheduler.semc.budget import Budget
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats, Runs
from scheduler.semc.search.matcher import WORK, Matcher, SearchLimits

_MOST_WEIGHT = 1e9  # In all, over the least. Past this, rounding could hide what an edge is worth.
_TIPS, _BREADTH, _TRIED = (14, 64), (12, 128), 768  # Two ranges, and the product of the two that is aimed for.
_SPARSE = 13  # Up to this degree, a path that looks no better than the best seldom is.
_EVENNESS, _MOST_EVENNESS = 3, 0.25  # Shares move toward a half by the first over the degree: the future is unsure.
_DUE, _BREVITY, _LONGEST = 2, 0.35, 8  # See `_shares`.
_DISCOUNT, _NOISE, _MOST_NOISE = 0.3, 0.1, 0.5  # Parts of an edge's own shares.
_LEAST_GAIN = 0.05  # Below what those leave of any worth, so an edge whose ends are idle always starts.
_TIPS_PER_EDGE, _COPYING = 20, 6000  # The second is the work of setting up a rollout.
_ROLLOUTS_PER_STEP, _FEWEST_ROLLOUTS = 10, 100
_SETTLED = 0.9  # The part of the edges that are settled in the end.


class Rollouts:
    """A search that repeats the pass of heavy matchings, with noise."""

    def __init__(self, instance: Instance, guide: Guide) -> None:
        self._instance, self._guide, self._weight = instance, guide, instance.weight / instance.weight.min()
        degrees = np.bincount(np.append(instance.u, instance.v)).astype(np.float64)
        self._degree = degree = float(degrees @ degrees / degrees.sum())  # As an edge sees it.
        breadth = int(np.clip(degree / 4, *_BREADTH))
        self._reach = SearchLimits(
            int(np.clip(_TRIED / breadth, *_TIPS)), breadth, _LEAST_GAIN, max(0.0, degree - _SPARSE)
        )
        tried = float(degrees @ np.minimum(degrees, breadth) / degrees.sum())
        self.work = int(_COPYING + instance.edges * _TIPS_PER_EDGE * tried)  # Of one pass, roughly.

    @staticmethod
    def suit(instance: Instance) -> bool:
        return instance.plain and instance.weight.sum(dtype=np.float64) <= _MOST_WEIGHT * instance.weight.min()

    def afford(self, budget: Budget) -> bool:
        return budget.work(self._instance.edges) >= _FEWEST_ROLLOUTS * self.work

    def one_pass(self, stop: Callable[[], bool]) -> Runs | None:
        made = self._start(self._shares()).advanced(stop)
        return made and made.colouring()

    def search(self, budget: Budget, random: np.random.Generator) -> Iterator[Runs]:
        """Yields ever cheaper colourings. Each rollout goes on from what is settled, with noise on every worth."""
        instance, stop, shares = self._instance, budget.request.expired, self._shares()
        settled, noise = self._start(shares), np.zeros(instance.edges)  # The noise is that of the best rollout.
        best = settled.varied(noise).advanced(stop)
        if best is None:
            return
        least, each = self._weight @ best.clock.finish, _COPYING + int(best.clock.counters[WORK]) + 50 * instance.edges
        for progress in budget.paced(1 + budget.work(instance.edges) // (_ROLLOUTS_PER_STEP * each)):
            until = int(np.quantile(best.clock.finish, _SETTLED * progress**1.5, method="lower"))
            settled, before, held = settled.advanced(stop, until) or settled, least, noise
            for _ in range(_ROLLOUTS_PER_STEP):
                drawn = random.normal(0, _NOISE, instance.edges).clip(-_MOST_NOISE, _MOST_NOISE) * shares.sum(axis=1)
                if stop() or not (made := settled.varied(drawn - held).advanced(stop)):
                    return
                if (cost := self._weight @ made.clock.finish) < least:
                    best, least, noise = made, cost, drawn
            if least < before:
                settled = settled.varied(noise - held)
                yield best.colouring()

    def _start(self, shares: Floats) -> Matcher:
        return Matcher.of(self._instance, shares, self._reach, _DISCOUNT)

    def _shares(self) -> Floats:
        """The split bound's, with more for the edges that are due soon or short: the others have time to catch up."""
        demand, (finish, share) = self._instance.demand, self._guide
        evenness = min(_MOST_EVENNESS, _EVENNESS / self._degree)
        shares = np.column_stack((share, 1 - share)) * (1 - evenness) + evenness / 2
        shares += _DUE * np.minimum(1, demand / finish)[:, None]
        shares *= (self._weight * np.clip(demand / demand.mean(), 1e-3, _LONGEST) ** -_BREVITY)[:, None]
        return shares
