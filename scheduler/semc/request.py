"""What every algorithm is given besides the instance, and what it gives back."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, Self

from scheduler.semc.runs import Runs

_STAND_IN_SHARE = 0.7  # Of the time that is left.


class UnsuitableGraph(Exception):
    """The graph is outside the classes that the algorithm is for."""


@dataclass(frozen=True)
class Request:
    """The goal and budget of a search. Without a deadline it counts work, so that one seed gives one colouring."""

    epsilon: float = 0.05
    seed: int = 0
    deadline: float | None = None  # On the clock of time.monotonic.
    effort: float = 1.0  # Scales the work budget; a re-plan asks for less.
    guarantee: bool = False  # With no deadline, go on until the colouring is within 1 + ε, or nothing more can be done.
    patient: bool = True  # Else the search is left out, and loaded for the next request, while it would mean a wait.
    in_order: bool = False  # Only the order of finishes will be followed, so what first fit cannot do is no gain.
    warm: Runs | None = None  # A valid colouring, which the result must not be worse than.
    interrupt: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[str, int, int], None] = lambda stage, cost, bound: None
    put_off: Callable[[threading.Event], None] = lambda loaded: None  # Told if a search is left out as still loading.

    def expired(self) -> bool:
        """Whether the algorithm must now return the best that it has."""
        return self.interrupt.is_set() or (self.deadline is not None and time.monotonic() >= self.deadline)

    def certifies(self, cost: int, bound: int, release_cost: int = 0) -> bool:
        """Whether the cost is within 1 + ε of the bound, when both are counted from the releases on."""
        return cost - release_cost <= (1 + Fraction(str(self.epsilon))) * (bound - release_cost)

    def for_stand_in(self, progress: Callable[[str, int, int], None]) -> Self:
        """The request for a simpler problem that is solved on the way."""
        deadline = self.deadline and self.deadline - (1 - _STAND_IN_SHARE) * (self.deadline - time.monotonic())
        return replace(self, deadline=deadline, guarantee=False, warm=None, progress=progress)


class StageCost(NamedTuple):
    """A stage of the search, with the cost after it and the time that it took."""

    name: str
    cost: int
    seconds: float


@dataclass(frozen=True)
class Result:
    """A colouring, with a proved lower bound on the cost of every colouring that has no more late weight."""

    colouring: Runs
    bound: int
    stages: list[StageCost]
    # What the PTAS reports of itself. Keys that begin with "cost" hold costs in the instance's weights.
    details: Mapping[str, int | bool | str] = field(default_factory=dict)
    first_come: Runs | None = None  # What a plain queue would do, for comparison.
    least_late: int = 0  # No colouring has less late weight.
