"""How fast, and in what steps, the bytes go."""

import math
import threading
import time

from scheduler.executor.transfers.faults import Stopped

MAX_CHUNK = 8 << 20
_MIN_CHUNK = 32 << 10
_STEP_SECONDS = 0.05  # Under a cap, the bytes of this long go at once.
_CHUNK_SECONDS = 0.2


class Pace:
    """Holds a task to a rate. Bytes wait before they are written, so no task leaves a debt to the next."""

    def __init__(self, rate: float | None, stop: threading.Event) -> None:
        self.rate = rate
        self.step = MAX_CHUNK if rate is None else max(1, int(min(MAX_CHUNK, rate * _STEP_SECONDS)))
        self._stop = stop
        self._due = time.monotonic()

    def admit(self, length: int) -> None:
        """Returns when so many more bytes may pass."""
        if self.rate is not None:
            now = time.monotonic()
            # A little lost time is made up. More would be a burst.
            self._due = max(self._due, now - 2 * _STEP_SECONDS) + length / self.rate
            self._stop.wait(max(0, self._due - now))
        if self._stop.is_set():
            raise Stopped


class Stride:
    """A chunk length that fills a fast link, yet is soon over on a slow one, whatever its latency."""

    def __init__(self, limit: int) -> None:
        self.length = min(_MIN_CHUNK, limit)
        self._limit = limit
        self._latency = math.inf
        self._last = time.monotonic()

    def advance(self, length: int) -> None:
        """Takes note that a chunk of this length is done."""
        now = time.monotonic()
        seconds, self._last = max(now - self._last, 1e-6), now
        self._latency = min(self._latency, seconds)
        fitting = length * min(4, (self._latency + _CHUNK_SECONDS) / seconds)
        self.length = min(max(int(fitting), _MIN_CHUNK), self._limit)
