"""When jobs that must wait are to be looked at again."""

import heapq
import math
from collections.abc import Iterator


class Timers:
    """At most one for each job. A replaced one stays in the heap, and is ignored when its time comes."""

    def __init__(self) -> None:
        self._current: dict[int, float] = {}
        self._heap: list[tuple[float, int]] = []

    def set(self, key: int, time: float) -> bool:
        """Returns False if it was set so already."""
        if self._current.get(key) == time:
            return False
        self._current[key] = time
        heapq.heappush(self._heap, (time, key))
        return True

    def expired(self, now: float) -> Iterator[int]:
        while self.earliest() <= now:
            time, key = heapq.heappop(self._heap)
            if self._current.get(key) == time:
                del self._current[key]
                yield key

    def earliest(self) -> float:
        return self._heap[0][0] if self._heap else math.inf
