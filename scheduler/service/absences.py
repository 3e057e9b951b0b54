"""Ends a run that has only jobs left whose processors have been away for long."""

import logging
import time

from scheduler.domain.units import format_duration
from scheduler.executor.dispatcher import Dispatcher
from scheduler.store.database import Transaction

log = logging.getLogger(__name__)


class GivingUp:
    """A hook of the loop that ends a run after `give_up_after`, counted from this run's first try of a processor."""

    def __init__(self) -> None:
        self._since: dict[str, float] = {}

    def attend(self, dispatcher: Dispatcher, transaction: Transaction) -> bool:
        now = time.monotonic()
        tried = (self._since.keys() | dispatcher.availability.resting.keys()) & dispatcher.away.keys()
        for name in sorted(tried - self._since.keys()):
            patience = format_duration(dispatcher.settings.give_up_after)
            log.info("Waiting for %s: this run gives up after %s, unless there is other work", name, patience)
        self._since = {name: self._since.get(name, now) for name in tried}
        gone = {name for name, since in self._since.items() if now - since >= dispatcher.settings.give_up_after}
        if gone and dispatcher.has_work() and not dispatcher.has_work(ignoring=gone):
            dispatcher.wind_down(transaction.now, at_once=False)
        return False

    def is_settled(self) -> bool:
        return True
