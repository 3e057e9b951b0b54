"""Improves on a colouring by solving its strips again, and starts afresh from near the best when that stalls."""

from collections.abc import Iterator, Sequence

import numpy as np

from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.bounded_degree import AttemptContext
from scheduler.semc.ptas.record import BestSoFar
from scheduler.semc.ptas.strips import STRIP, Strips
from scheduler.semc.runs import Floats, Ints, Runs

_PATIENCE = 6  # Sweeps without a gain.
_SHAKE = 0.6  # The deviation of each log finish, for a fresh start.


class Descent:
    """Local search by solving strips again. It keeps its place from one rung of the ladder to the next."""

    def __init__(self, instance: Instance, layers: Ints, share: Floats, record: BestSoFar) -> None:
        self._instance, self._record, self._strips = instance, record, Strips(instance, layers, share)
        self._fresh: Runs | None = None  # The colouring that is being improved, if that is not the best.
        self._turn = self._stalled = 0

    def sweeps(self, offered: Sequence[Runs], setting: AttemptContext) -> Iterator[None]:
        """Yields after each strip. The sets of the offered colourings are in the families once at each offset."""
        instance, best = self._instance, self._record.best
        for sweep in range(setting.parameters.sweeps):
            before = self._fresh or best.colouring
            after = self._again([before, *offered] if sweep < STRIP else [before], setting)
            self._fresh = self._fresh and after
            self._stalled = 0 if instance.cost(after) < instance.cost(before) else self._stalled + 1
            if self._stalled >= _PATIENCE:
                self._again([best.colouring, after], setting)
                shaken = best.colouring.finish() * setting.random.lognormal(0, _SHAKE, instance.edges)
                self._fresh, self._stalled = first_fit(instance, np.argsort(shaken, kind="stable")), 0
            yield

    def return_to_best(self) -> None:
        self._fresh, self._stalled = None, 0

    def _again(self, colourings: list[Runs], setting: AttemptContext) -> Runs:
        self._turn += 1
        return self._record.offer(self._strips.solve_again(self._turn, colourings, setting))
