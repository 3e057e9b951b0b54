"""Finds out the sizes of the command lines that were stored with a guess, beside the loop."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Future

from scheduler.domain.backlog import LiveJob
from scheduler.domain.shapes import Size
from scheduler.domain.work import LINE
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.runtime.runner import Runner

log = logging.getLogger(__name__)

_AT_ONCE = 6  # OpenSSH begins to refuse at ten logins under way.
_REVIEW_SECONDS = 1  # Between looks at the lines that had no need of a size.


class Sizes:
    """A line's records are looked up at once. Its hosts are asked only when it is due, and has a rival for a port."""

    def __init__(self, dispatcher: Dispatcher, runner: Runner) -> None:
        self._dispatcher, self._runner = dispatcher, runner
        self._new: dict[int, None] = {}  # These two hold keys, in order.
        self._unknown: dict[int, None] = {}
        self._calls: dict[int, tuple[Future[Size | None], threading.Event, bool]] = {}
        self._wanted: list[int] = []
        self._review_at = 0.0

    def expect(self, jobs: Iterable[LiveJob]) -> None:
        self._new.update((job.key, None) for job in jobs if job.kind == LINE and job.unit == "bytes")

    def attend(self, now: float) -> None:
        jobs = self._dispatcher.jobs
        for key, (call, stop, has_asked) in list(self._calls.items()):
            if key not in jobs:
                stop.set()
            if call.done():
                del self._calls[key]
                if error := call.exception():
                    log.debug("A size could not be found: %s", error)
                elif size := call.result():
                    self._dispatcher.resized(key, size, now)
                elif not has_asked:
                    self._unknown[key], self._review_at = None, min(self._review_at, time.monotonic() + 0.02)
        for key in list(self._new)[: 10 * _AT_ONCE] if self._new else ():
            del self._new[key]
            self._measure(key, may_ask=False)
        if self._unknown and time.monotonic() >= self._review_at:
            self._review(now)
        while self._wanted and sum(has_asked for *_, has_asked in self._calls.values()) < _AT_ONCE:
            self._measure(self._wanted.pop(0), may_ask=True)

    def close(self) -> None:
        for _, stop, _ in self._calls.values():
            stop.set()

    def _review(self, now: float) -> None:
        jobs, self._review_at = self._dispatcher.jobs, time.monotonic() + _REVIEW_SECONDS
        users = Counter(end for job in jobs.values() for end in {job.a, job.b})
        for key in list(self._unknown):
            job = jobs.get(key)
            if not job or (max(users[job.a], users[job.b]) > 1 and self._dispatcher.is_due(job, now)):
                del self._unknown[key]
                self._wanted.append(key)

    def _measure(self, key: int, *, may_ask: bool) -> None:
        if (job := self._dispatcher.jobs.get(key)) and key not in self._calls:
            stop = threading.Event()
            self._calls[key] = self._runner.measure(job.job(), stop, may_ask=may_ask), stop, may_ask
