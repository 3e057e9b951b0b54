"""Waiting for the lease."""

import math
import time

from scheduler.executor.runtime.lease import renewal_pause
from scheduler.store.database import Transaction
from scheduler.store.lease import Holder, current_term


class LeaseWatcher:
    """Tells whether a dispatcher is at work.

    A lease also runs out while the database is away, and seems to if a clock is wrong. So it counts as free only once
    it has been seen unrenewed for a while, in which a dispatcher that lives can come back with its results.
    """

    def __init__(self) -> None:
        self.is_sure = False  # Whether the last holder that it saw had a lease in force.
        self._seen, self._since = math.nan, 0.0

    def holder(self, transaction: Transaction) -> Holder | None:
        if (term := current_term(transaction)) is None:
            return None
        if term.expires_at != self._seen:
            self._seen, self._since = term.expires_at, time.monotonic()
        lately = time.monotonic() < self._since + renewal_pause(term.holder.seconds) + 2
        self.is_sure = term.is_live
        return term.holder if term.is_live or lately else None

    def lose_sight(self) -> None:
        self._seen = math.nan
