"""Periodic work of the dispatching process, such as recurrences, campaigns and pruning."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future

from scheduler.domain.errors import SchedulerError
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.runtime.runner import Runner
from scheduler.store.database import Transaction

log = logging.getLogger(__name__)


class Periodic:
    """A hook of the loop that calls `work` in the background every so many seconds.

    If it `follows_up` on finished jobs, it is also called as soon as none is left, and a run waits for that call.
    That call begins before the round commits, so it must take the write lock to see how the last job ended.
    """

    def __init__(self, runner: Runner, work: Callable[[], object], every: float, *, follows_up: bool = False) -> None:
        self._runner, self._work, self._every, self._follows_up = runner, work, every, follows_up
        self._due = 0.0
        self._call: Future[None] | None = None
        self._began_idle = False
        self._complaint = ""

    def attend(self, dispatcher: Dispatcher, transaction: Transaction) -> bool:
        idle = not dispatcher.has_work()
        self._began_idle &= idle
        # The round holds the lock, so whatever a finished call wrote was in the news that this round read.
        if self._call and self._call.done():
            self._call = None
        just_idle = self._follows_up and idle and not self._began_idle
        if self._call is None and (time.monotonic() >= self._due or just_idle):
            self._due, self._began_idle = float("inf"), idle
            self._call = self._runner.background(self._guarded)
        return False

    def is_settled(self) -> bool:
        return self._call is None

    def _guarded(self) -> None:
        try:
            self._work()
        except Exception as error:  # It is tried again, and says the same thing only once.
            if str(error) != self._complaint:
                log.error("%s", error, exc_info=not isinstance(error, SchedulerError))
            self._complaint = str(error)
        else:
            self._complaint = ""
        self._due = time.monotonic() + self._every


class EachRound:
    """A hook of the loop for work that takes no time."""

    def __init__(self, work: Callable[[Dispatcher, float], None]) -> None:
        self._work = work

    def attend(self, dispatcher: Dispatcher, transaction: Transaction) -> bool:
        self._work(dispatcher, transaction.now)
        return False

    def is_settled(self) -> bool:
        return True
