"""The right to dispatch. One process holds it at a time, and each takeover raises a fence against the last."""

import json
import os
import socket
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import psutil
from sqlalchemy import Double, cast, extract, func, select, update

from scheduler.domain.errors import SchedulerError
from scheduler.store.database import Transaction
from scheduler.store.tables import control


class LeaseLostError(SchedulerError):
    """The dispatcher must stand down: another has taken over, or its view of the database is wrong."""


@dataclass(frozen=True)
class Holder:
    """A dispatching process. With an `origin`, it runs only the jobs of that campaign."""

    host: str
    machine: str
    pid: int
    born: float
    origin: str | None = None

    @classmethod
    def this_process(cls, origin: str | None = None) -> Self:
        return cls(socket.gethostname(), _machine(), os.getpid(), _birth(psutil.Process()), origin)

    def known_dead(self) -> bool:
        """Only a process on this machine can be known dead; for any other, the lease must run out."""
        if self.machine != _machine():
            return False
        try:
            process = psutil.Process(self.pid)
            return process.status() == psutil.STATUS_ZOMBIE or abs(_birth(process) - self.born) > 1
        except psutil.NoSuchProcess:
            # Where /proc hides other users' processes, a signal still tells.
            return not psutil.pid_exists(self.pid)
        except psutil.AccessDenied:
            return False

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


def live_holder(transaction: Transaction) -> Holder | None:
    row = transaction.control
    if row.holder is None or row.expires_at < _shared_time(transaction):
        return None
    holder = Holder(**json.loads(row.holder))
    return None if holder.known_dead() else holder


def acquire(transaction: Transaction, holder: Holder, seconds: float) -> int | None:
    """Returns the new fence, or None if another process holds the lease."""
    if live_holder(transaction):
        return None
    fence = int(transaction.control.fence) + 1
    expires_at = _shared_time(transaction) + seconds
    transaction.execute(update(control).values(fence=fence, holder=json.dumps(asdict(holder)), expires_at=expires_at))
    return fence


def require(transaction: Transaction, fence: int, seconds: float) -> None:
    """Opens each of a dispatcher's writes, so that a deposed one writes and starts nothing."""
    if transaction.control.fence != fence:
        raise LeaseLostError("another dispatcher took over while this one was held up; its jobs go on there")
    if transaction.connection.dialect.name == "postgresql":
        # Should the dispatcher freeze while it holds the lock, the server frees it for a successor.
        transaction.execute(select(func.set_config("idle_in_transaction_session_timeout", f"{seconds:.0f}s", True)))


def renew(transaction: Transaction, seconds: float) -> None:
    transaction.execute(update(control).values(expires_at=_shared_time(transaction) + seconds))


def release(transaction: Transaction, fence: int) -> None:
    transaction.execute(update(control).where(control.c.fence == fence).values(holder=None, expires_at=0))


def _shared_time(transaction: Transaction) -> float:
    """The server's clock, as dispatchers on different machines may disagree."""
    if transaction.connection.dialect.name == "sqlite":
        return transaction.now
    return float(transaction.execute(select(cast(extract("epoch", func.clock_timestamp()), Double))).scalar_one())


def _machine() -> str:
    """Equal for two processes only if they see the same process ids. Containers may share a host name."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    return socket.gethostname()


def _birth(process: psutil.Process) -> float:
    """Seconds from boot, which setting the clock does not move."""
    return process.create_time() - psutil.boot_time()
