"""How fast, and in what steps, the bytes go."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable

from scheduler.launchers.launcher import StoppedError

MAX_CHUNK = 8 << 20
_MIN_CHUNK = 32 << 10
_CHUNK_SECONDS = 0.2
_LEAST_FLIGHT, _MOST_FLIGHT = 1 << 20, 64 << 20
# Under a cap, the bytes of so many seconds go at once.
_SHORTEST_STEP, _BATCH_STEP, _LONGEST_STEP = 0.05, 0.25, 0.4


class RateLimiter:
    """Holds a slice to a rate, which may change. Bytes wait before they are written, so no slice leaves a debt."""

    def __init__(self, rate: Callable[[], float | None], stop: threading.Event) -> None:
        self._rate = rate
        self._stop = stop
        self._lock = threading.Lock()
        self._due = time.monotonic()
        self._step = _SHORTEST_STEP

    @property
    def batch_limit(self) -> int:
        return self._bytes_in(_BATCH_STEP)

    @property
    def chunk_limit(self) -> int:
        """Small, for an even flow, unless round trips would then keep the transfer below its cap."""
        return self._bytes_in(self._step)

    def admit(self, length: int) -> None:
        """Returns when so many more bytes may pass."""
        if (rate := self._rate()) is not None:
            with self._lock:
                now = time.monotonic()
                # A little lost time is made up. More would be a burst.
                due = self._due = max(self._due + length / rate, now - _SHORTEST_STEP)
                self._step = min(max(self._step * (2 if due < now else 0.95), _SHORTEST_STEP), _LONGEST_STEP)
            self._stop.wait(max(0, due - now))
        if self._stop.is_set():
            raise StoppedError

    def _bytes_in(self, seconds: float) -> int:
        rate = self._rate()
        return MAX_CHUNK if rate is None else max(1, int(min(MAX_CHUNK, rate * seconds)))


class ChunkSizer:
    """A chunk length that fills a fast link, yet is soon over on a slow one, whatever its latency."""

    def __init__(self, latency: float = 0) -> None:
        """Where chunks overlap, one can seem to take no time at all, so give the latency that is known."""
        self.length = _MIN_CHUNK
        self._known, self._latency = latency, math.inf
        self._last, self._before = time.monotonic(), (0, 0.0)

    def advance(self, length: int) -> None:
        """Takes note that a chunk of this length is done. Two are judged together, as they may come in pairs."""
        now = time.monotonic()
        seconds, self._last = max(now - self._last, 1e-6), now
        self._latency = max(self._known, min(self._latency, seconds))
        rate = (self._before[0] + length) / (self._before[1] + seconds)
        self._before = length, seconds
        self.length = min(max(int(rate * (self._latency + _CHUNK_SECONDS)), _MIN_CHUNK), 8 * self.length, MAX_CHUNK)


class InflightWindow:
    """Lets as many bytes be under way as have lately arrived in about the time that a file takes on an idle link.

    That fills a long link with many files, and keeps the queue of a slow one so short that a pause comes soon.
    """

    def __init__(self, round_trip: float) -> None:
        self._horizon = 0.5 + 16 * round_trip
        self._room = threading.Condition()
        self._under_way = self._recent = 0
        self._arrivals: deque[tuple[float, int]] = deque()

    def enter(self, length: int) -> None:
        with self._room:
            self._room.wait_for(lambda: self._under_way < min(max(self._recent, _LEAST_FLIGHT), _MOST_FLIGHT))
            self._under_way += min(length, 2 * MAX_CHUNK)

    def leave(self, length: int) -> None:
        with self._room:
            self._under_way -= min(length, 2 * MAX_CHUNK)
            self._room.notify_all()

    def note(self, length: int) -> None:
        """So many bytes have arrived."""
        with self._room:
            self._arrivals.append((now := time.monotonic(), length))
            self._recent += length
            while self._arrivals[0][0] < now - self._horizon:
                self._recent -= self._arrivals.popleft()[1]
            self._room.notify_all()
