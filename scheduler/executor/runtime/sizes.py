"""Finds out the sizes of the command lines that were stored with a guess, beside the loop."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable
from concurrent.futures import Future
from typing import NamedTuple

from scheduler.domain.backlog import LiveJob
from scheduler.domain.links import occupied
from scheduler.domain.shapes import Inquiry, Size
from scheduler.domain.work import LINE
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.runtime.runner import Runner

log = logging.getLogger(__name__)

# OpenSSH begins to refuse at ten logins under way. A line that has a rough size can wait for its dry run, whose login
# would slow the work that is starting.
_AT_ONCE, _AT_LEISURE = 8, 1
_REVIEW_SECONDS = 1  # Between looks at the lines that had no need of a size.


class _Call(NamedTuple):
    """An inquiry that is under way."""

    inquiry: Inquiry
    size: Future[Size | None]
    stop: threading.Event


class Sizes:
    """A line's records are looked up at once. Its hosts are asked once it is due, if it has a rival or a deadline."""

    def __init__(self, dispatcher: Dispatcher, runner: Runner) -> None:
        self._dispatcher, self._runner = dispatcher, runner
        self._wanted = {inquiry: deque[int]() for inquiry in Inquiry}  # These three hold keys.
        self._uncontested: list[int] = []
        self._rough: set[int] = set()
        self._calls: dict[int, _Call] = {}
        self._review_at = 0.0

    def expect(self, jobs: Iterable[LiveJob]) -> None:
        self._wanted[Inquiry.RECORDS].extend(job.key for job in jobs if job.kind == LINE and job.unit == "bytes")

    def attend(self, now: float) -> None:
        jobs = self._dispatcher.jobs
        for key, call in list(self._calls.items()):
            if key not in jobs:
                call.stop.set()
            if call.size.done():
                self._hear(key, self._calls.pop(key), now)
        if self._uncontested and time.monotonic() >= self._review_at:
            self._review(now)
        for inquiry, keys in self._wanted.items():
            while keys and len(self._calls) < _AT_ONCE:
                self._measure(keys.popleft(), inquiry)
        while self._rough and len(self._calls) < _AT_LEISURE:
            # The next to start goes first, since it can then use the login.
            key = min(self._rough, key=lambda key: self._dispatcher.seconds_left(jobs[key], now) if key in jobs else 0)
            self._rough.remove(key)
            if key in jobs and not jobs[key].progress:
                self._measure(key, Inquiry.DRY_RUN)

    def close(self) -> None:
        for call in self._calls.values():
            call.stop.set()

    def _hear(self, key: int, call: _Call, now: float) -> None:
        if error := call.size.exception():
            log.debug("A size could not be found: %s", error)
        elif size := call.size.result():
            self._dispatcher.resized(key, size, now)
            if call.inquiry == Inquiry.SOURCE:
                self._rough.add(key)
        elif call.inquiry == Inquiry.RECORDS:
            self._uncontested.append(key)
            if not self._wanted[Inquiry.RECORDS]:
                self._review_at = 0
        elif call.inquiry == Inquiry.SOURCE:
            self._wanted[Inquiry.DRY_RUN].append(key)

    def _review(self, now: float) -> None:
        jobs, self._review_at = self._dispatcher.jobs, time.monotonic() + _REVIEW_SECONDS
        links = self._dispatcher.settings.links
        pairs = [(job.a, job.b) for job in jobs.values()]
        places = {pair: occupied(links, *pair) for pair in set(pairs)}
        users = Counter(place for pair in pairs for place in places[pair])
        lines, self._uncontested = [jobs[key] for key in self._uncontested if key in jobs], []
        for job in lines:
            matters = job.deadline_at is not None or any(users[place] > 1 for place in places[job.a, job.b])
            is_wanted = matters and self._dispatcher.is_due(job, now)
            (self._wanted[Inquiry.SOURCE] if is_wanted else self._uncontested).append(job.key)

    def _measure(self, key: int, inquiry: Inquiry) -> None:
        if (job := self._dispatcher.jobs.get(key)) and key not in self._calls:
            stop = threading.Event()
            self._calls[key] = _Call(inquiry, self._runner.measure(job.job(), stop, inquiry), stop)
