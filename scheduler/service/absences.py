"""Ends a run that has only jobs left whose processors have been away for long."""

import logging
import time
from collections.abc import Collection

from scheduler.domain.units import format_duration
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.store.database import Transaction

log = logging.getLogger(__name__)


class AwayTimeout:
    """The hook that ends a run. An absence counts from this run's first try, however long ago it began.

    With the ids of its `own` jobs, it ends the run as soon as none of those can go on.
    """

    def __init__(self, own: Collection[str] | None = None, *, patient: bool = True) -> None:
        self._patient = patient
        self._own = None if own is None else set(own)
        self._since: dict[str, float] = {}

    def attend(self, dispatcher: Dispatcher, transaction: Transaction) -> bool:
        now, patience = time.monotonic(), dispatcher.settings.give_up_after if self._patient else 0
        tried = (self._since.keys() | dispatcher.availability.resting.keys()) & dispatcher.away.keys()
        for name in sorted(tried - self._since.keys()):
            length = format_duration(patience)
            log.info("Waiting for %s: this run gives up after %s, unless there is other work", name, length)
        self._since = {name: self._since.get(name, now) for name in tried}
        gone = {name for name, since in self._since.items() if now - since >= patience}
        if self._own is None:
            is_over = bool(gone) and dispatcher.has_work() and not dispatcher.has_work(ignoring=gone)
        else:
            closed = gone | dispatcher.availability.drained
            is_over = not any(
                job.id in self._own and closed.isdisjoint((job.a, job.b)) for job in dispatcher.jobs.values()
            )
        if is_over:
            dispatcher.wind_down(transaction.now, at_once=False)
        return False

    def is_settled(self) -> bool:
        return True
