"""When things are to be looked at again."""

import heapq
import math
from collections.abc import Hashable, Iterator
from itertools import count
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)


class Timers(Generic[T]):
    """The earliest time set for each thing. A later one stays in the heap, and is ignored when it comes."""

    def __init__(self) -> None:
        self._current: dict[T, float] = {}
        self._heap: list[tuple[float, int, T]] = []
        self._serials = count()

    def set(self, thing: T, time: float) -> None:
        if time < self._current.get(thing, math.inf):
            self._current[thing] = time
            heapq.heappush(self._heap, (time, next(self._serials), thing))

    def expired(self, now: float) -> Iterator[T]:
        while self.earliest() <= now:
            time, _, thing = heapq.heappop(self._heap)
            if self._current.get(thing) == time:
                del self._current[thing]
                yield thing

    def earliest(self) -> float:
        return self._heap[0][0] if self._heap else math.inf
