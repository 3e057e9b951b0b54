"""The lease, as the process that holds it sees it."""

import math
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

from scheduler.domain.errors import StoreError
from scheduler.store import lease
from scheduler.store.database import Database, Transaction

# Work must have ended some time before the lease does.
_PERMITTED = 0.8
_RENEWED_AFTER = 0.2


class Lease:
    def __init__(self, database: Database, fence: int, seconds: float) -> None:
        self.database = database
        self.name = f"{fence}_{uuid.uuid4().hex[:12]}"  # Unique across databases too.
        self._fence, self._seconds = fence, seconds
        self._renewed = -math.inf

    @classmethod
    def acquire(cls, database: Database, seconds: float, origin: str | None = None) -> Self | None:
        """None if another process is the dispatcher."""
        with database.write() as transaction:
            fence = lease.acquire(transaction, lease.Holder.this_process(origin), seconds)
        return None if fence is None else cls(database, fence, seconds)

    @contextmanager
    def write(self, permit: Callable[[float], None]) -> Iterator[Transaction]:
        """A transaction behind the fence. Now and then it renews the lease, and says how long work may go on."""
        with self.database.write() as transaction:
            lease.require(transaction, self._fence, self._seconds)
            began = time.monotonic()
            if renewing := began > self._renewed + _RENEWED_AFTER * self._seconds:
                lease.renew(transaction, self._seconds)
            yield transaction
        if renewing:
            self._renewed = began
            permit(began + _PERMITTED * self._seconds - time.monotonic())

    def release_in(self, transaction: Transaction) -> None:
        lease.release(transaction, self._fence)

    def release(self) -> None:
        """If the database is away, the lease runs out by itself."""
        with suppress(StoreError), self.database.write() as transaction:
            self.release_in(transaction)
