"""Keeps the threads of a slice from getting in each other's way."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE = 0.1  # Seconds of waiting that show nothing yet.


class Turns:
    """Threads that make quick system calls side by side hand the interpreter over at each, which costs more than the
    call. So they take turns, until the calls prove to be slow, as on a network mount or a cold disk.
    """

    def __init__(self, *, wanted: bool) -> None:
        self._wanted = wanted
        self._lock = threading.Lock()
        self._credit = _PATIENCE  # Falls when, during turns, the process is more idle than busy.

    @contextmanager
    def take(self) -> Iterator[None]:
        with self._lock:
            if self._wanted:
                began, busy = time.monotonic(), time.process_time()
                yield
                self._credit += 2 * (time.process_time() - busy) - (time.monotonic() - began)
                self._wanted = self._credit > 0
                return
        yield
