"""Keeps the threads of a slice from getting in each other's way."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE = 0.1  # Seconds of waiting that show nothing yet.
_LEAST_BUSY = 0.25  # The share of their turns in which the threads must be at work, and not waiting.


class AdaptiveLock:
    """Threads take turns at system calls, until those prove to be slow, as on a network mount or a cold disk.

    Side by side they would hand the interpreter over at each, which costs more than a quick call does.
    """

    def __init__(self, *, wanted: bool) -> None:
        self._wanted = wanted
        self._lock = threading.Lock()
        self._credit = _PATIENCE

    @contextmanager
    def take(self) -> Iterator[None]:
        with self._lock:
            if self._wanted:
                began, busy = time.monotonic(), time.thread_time()
                yield
                self._credit += (time.thread_time() - busy) / _LEAST_BUSY - (time.monotonic() - began)
                self._wanted = self._credit > 0
                return
        yield
