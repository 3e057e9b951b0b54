"""How fast, and in what steps, the bytes go."""

import math
import threading
import time

from scheduler.launchers.launcher import StoppedError

MAX_CHUNK = 8 << 20
_MIN_CHUNK = 32 << 10
_CHUNK_SECONDS = 0.2
# Under a cap, the bytes of so many seconds go at once.
_SHORTEST_STEP, _BATCH_STEP, _LONGEST_STEP = 0.05, 0.25, 0.4


class Pace:
    """Holds a slice to a rate. Bytes wait before they are written, so no slice leaves a debt to the next."""

    def __init__(self, rate: float | None, stop: threading.Event) -> None:
        self.rate = rate
        self.batch_limit = self._bytes_in(_BATCH_STEP)
        self._stop = stop
        self._due = time.monotonic()
        self._step = _SHORTEST_STEP

    @property
    def chunk_limit(self) -> int:
        """Small, for an even flow, unless round trips would then keep the transfer below its cap."""
        return self._bytes_in(self._step)

    def admit(self, length: int) -> None:
        """Returns when so many more bytes may pass."""
        if self.rate is not None:
            now = time.monotonic()
            # A little lost time is made up. More would be a burst.
            self._due = max(self._due + length / self.rate, now - _SHORTEST_STEP)
            self._step = min(max(self._step * (2 if self._due < now else 0.95), _SHORTEST_STEP), _LONGEST_STEP)
            self._stop.wait(max(0, self._due - now))
        if self._stop.is_set():
            raise StoppedError

    def _bytes_in(self, seconds: float) -> int:
        return MAX_CHUNK if self.rate is None else max(1, int(min(MAX_CHUNK, self.rate * seconds)))


class Stride:
    """A chunk length that fills a fast link, yet is soon over on a slow one, whatever its latency."""

    def __init__(self) -> None:
        self.length = _MIN_CHUNK
        self._latency = math.inf
        self._last = time.monotonic()

    def advance(self, length: int) -> None:
        """Takes note that a chunk of this length is done."""
        now = time.monotonic()
        seconds, self._last = max(now - self._last, 1e-6), now
        self._latency = min(self._latency, seconds)
        fitting = length * min(8, (self._latency + _CHUNK_SECONDS) / seconds)
        self.length = min(max(int(fitting), _MIN_CHUNK), MAX_CHUNK)
