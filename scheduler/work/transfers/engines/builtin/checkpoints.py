"""Syncs beside the writer, so that a slow disk or a long round trip does not hold it up."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from scheduler.executor.slices import Progress

INTERVAL = 0.3  # Seconds.


class Checkpoints:
    """Saves checkpoints, one at a time. The writer waits when the next is due, so it never gets far ahead."""

    def __init__(self, report: Callable[[Progress], None]) -> None:
        self._report = report
        self._thread = ThreadPoolExecutor(1, "checkpoint")
        self._saving: Future[Progress] | None = None
        self._due = time.monotonic() + INTERVAL

    def attend(self, prepare: Callable[[], Callable[[], Progress]]) -> None:
        """Call it after each write. `prepare` runs in the caller's thread, and what it returns in another."""
        due = time.monotonic() >= self._due
        if self._saving and (due or self._saving.done()):
            self._collect()
        if due:
            self._saving, self._due = self._thread.submit(prepare()), time.monotonic() + INTERVAL

    def close(self) -> None:
        self._thread.shutdown()
        self._collect()

    def _collect(self) -> None:
        saving, self._saving = self._saving, None
        if saving:
            self._report(saving.result())
