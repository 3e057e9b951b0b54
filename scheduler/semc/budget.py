"""How long `auto` searches: rounds of growing length, measured in work or, under a deadline, by the clock."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from scheduler.semc.request import Request

# A unit of work is about what it takes to read or write one run. One core does this many in a second.
_WORK_PER_SECOND = 80_000_000
_CACHED = 30_000  # Edges.
_PROBE, _FIRST, _SECOND = 0.04, 1.0, 5.0  # Seconds on two cores, at effort 1.
GROWTH = 4
_PROBED_UP_TO = 200  # Edges.


@dataclass(frozen=True)
class Budget:
    """What one step of the search may spend. Unless it is `timed`, the clock decides nothing."""

    seconds: float
    request: Request
    optional: bool = False  # The search may stop before or during this, once it is certified.

    @property
    def timed(self) -> bool:
        return self.request.deadline is not None

    def work(self, edges: int) -> int:
        """What one core gets done on a graph of this size: less, as the graph outgrows the processor's caches."""
        return int(self.seconds * _WORK_PER_SECOND / min(6, 1 + edges / _CACHED))

    def share(self, fraction: float) -> Self:
        return replace(self, seconds=self.seconds * fraction)

    def paced(self, steps: int, most: float = float("inf")) -> Iterator[float]:
        """Yields the progress, from 0 to 1, before each of `steps` steps; if timed, of as many as fit, up to `most`."""
        began, step, limit = time.monotonic(), 0, most if self.timed else min(steps, most)
        while step < limit and not self.request.expired():
            if not (self.timed and step):
                yield step / limit
            elif (spent := time.monotonic() - began) < self.seconds:
                yield max(step / limit, spent / self.seconds)
            else:
                return
            step += 1


def rounds(request: Request, edges: int) -> Iterator[Budget]:
    """The rounds of a search. On a small graph a probe comes first, so that an easy optimum is proved at once."""
    if request.effort <= 0:
        return
    seconds, optional = _FIRST * request.effort, False
    if edges <= _PROBED_UP_TO:
        yield Budget(_PROBE * min(1.0, request.effort), request)
    if request.deadline is None:
        yield Budget(seconds, request)
        yield Budget(_SECOND * request.effort, request, optional=True)
        return
    while not request.expired():
        left = request.deadline - time.monotonic()
        # One long round gains more than a round and a remainder.
        last = left < (3 if optional else 2) * seconds
        yield Budget(max(left, 1e-3) if last else seconds, request, optional)
        if last:
            return
        seconds, optional = seconds * GROWTH, True
