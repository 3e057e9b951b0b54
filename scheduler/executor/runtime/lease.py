"""The lease, as the process that holds it sees it."""

import math
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

from scheduler.domain.errors import StoreError
from scheduler.store import lease
from scheduler.store.database import Database, LockedError, Transaction
from scheduler.store.heartbeat import write_heartbeat

PATIENCE = 1  # Seconds that a dispatcher waits for a lock before it sees to other things.

# Parts of the lease. Work must have ended some time before the lease does.
_PERMITTED, _RENEWED_AFTER = 0.8, 0.2
_HELD_UP_SECONDS = 2


def renewal_pause(seconds: float) -> float:
    """The longest that a dispatcher at work leaves a lease of this length unrenewed."""
    return min(_RENEWED_AFTER * seconds, 5)


class Lease:
    """This process's right to dispatch. It renews itself, and fences every write."""

    def __init__(
        self, database: Database, fence: int, holder: lease.Holder, predecessor: lease.Holder | None, began: float
    ) -> None:
        self.database = database
        self.name = f"{fence}_{uuid.uuid4().hex[:12]}"  # Unique across databases too.
        # One on another machine may only be cut off. If so it says so later, when it hands in its results.
        self.predecessor_died = bool(predecessor and (predecessor.known_dead() or not predecessor.is_here()))
        self.fence, self._holder, self._seconds = fence, holder, holder.seconds
        self._permit: Callable[[float], None] = lambda seconds: None
        self._renewed = self._committed = began
        self._permitted_until = -math.inf
        self._locked = self._heartbeat_sent = False
        self._extending = threading.Lock()

    @classmethod
    def acquire(cls, database: Database, seconds: float, origin: str | None = None) -> Self | None:
        """None if another process is the dispatcher."""
        holder = lease.Holder.this_process(origin, seconds)
        began = time.monotonic()
        with database.write(PATIENCE) as transaction:
            predecessor, fence = lease.last_holder(transaction), lease.acquire(transaction, holder)
        return None if fence is None else cls(database, fence, holder, predecessor, began)

    @contextmanager
    def kept(self, permit: Callable[[float], None]) -> Iterator[None]:
        """Keeps it even while `write` is held up. Each extension tells `permit` how long work may go on."""
        self._permit, over = permit, threading.Event()
        self._extend(self._renewed, after_lapse=True)
        keeper = threading.Thread(target=self._keep, args=[over], daemon=True)
        keeper.start()
        try:
            yield
        finally:
            over.set()
            with self._extending:
                self._permit = lambda seconds: None

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """A transaction behind the fence. Now and then it renews the lease."""
        try:
            with self.database.write(PATIENCE) as transaction:
                lease.require(transaction, self.fence, self._holder)
                began = time.monotonic()
                if renewing := self._heartbeat_sent or began > self._renewed + renewal_pause(self._seconds):
                    self._heartbeat_sent = False
                    lease.renew(transaction, self._holder)
                yield transaction
        except LockedError:
            self._locked = True
            raise
        self._committed, self._locked = time.monotonic(), False
        if renewing:
            self._renewed = began
            self._extend(began, after_lapse=True)

    def renew_soon(self) -> None:
        self._renewed = -math.inf

    def release_in(self, transaction: Transaction) -> None:
        lease.release(transaction, self.fence, self._holder)

    def release(self) -> None:
        """If the database is away, the lease runs out by itself."""
        with suppress(StoreError), self.database.write(PATIENCE) as transaction:
            self.release_in(transaction)

    def _keep(self, over: threading.Event) -> None:
        while not over.wait(min(self._seconds / 10, 0.5)):
            began = time.monotonic()
            held_up = began > self._committed + min(renewal_pause(self._seconds), _HELD_UP_SECONDS)
            if held_up and began < self._permitted_until:
                with suppress(StoreError):
                    write_heartbeat(self.database, self.fence, self._seconds, locked=self._locked)
                    self._heartbeat_sent = True
                    self._extend(began, after_lapse=False)

    def _extend(self, since: float, *, after_lapse: bool) -> None:
        """A heartbeat does not pass the fence, so it counts only if written while nobody else could take over."""
        with self._extending:
            until, now = since + _PERMITTED * self._seconds, time.monotonic()
            if until > self._permitted_until and (after_lapse or now < self._permitted_until):
                self._permitted_until = until
                self._permit(until - now)
