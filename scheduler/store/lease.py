"""The right to dispatch. One process holds it at a time, and each takeover raises a fence against the last."""

import json
import os
import socket
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import psutil
from sqlalchemy import update

from scheduler.domain.errors import SchedulerError
from scheduler.store.database import Transaction
from scheduler.store.heartbeat import read_heartbeat, remove_heartbeat, shared_time
from scheduler.store.tables import control

# In place of an origin: a waiting `exec`, which dispatches only its like, and only while no other process wants to.
EXECS = "(execs)"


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
    seconds: float = 86400  # The length of its lease.

    @classmethod
    def this_process(cls, origin: str | None = None, seconds: float = 86400) -> Self:
        return cls(socket.gethostname(), _machine(), os.getpid(), _birth(psutil.Process()), origin, seconds)

    @cached_property
    def stored(self) -> str:
        return json.dumps(asdict(self))

    def yields_to(self, origin: str | None) -> bool:
        """Whether a process with that origin may take the lease from it, which disturbs no work."""
        return self.origin == EXECS != origin

    def is_here(self) -> bool:
        return self.machine == _machine()

    def known_dead(self) -> bool:
        """Only a process on this machine can be known dead; for any other, the lease must run out."""
        if not self.is_here():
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


class LeaseTerm(NamedTuple):
    """The lease of a holder that is not known to be dead. It may have run out."""

    holder: Holder
    expires_at: float
    left: float  # Seconds.
    locked: bool  # Whether the holder is waiting for the database's lock.

    @property
    def is_live(self) -> bool:
        """If a lease expires more than one lease period from now, the clock has been set back."""
        return 0 <= self.left <= self.holder.seconds + 1


def current_term(transaction: Transaction) -> LeaseTerm | None:
    holder = last_holder(transaction)
    if holder is None or holder.known_dead():
        return None
    heartbeat = read_heartbeat(transaction)
    expires_at = heartbeat.expires_at if heartbeat else transaction.control.expires_at
    return LeaseTerm(holder, expires_at, expires_at - shared_time(transaction), bool(heartbeat and heartbeat.locked))


def last_holder(transaction: Transaction) -> Holder | None:
    """The last process to hold the lease, or None if it gave the lease up."""
    return None if transaction.control.holder is None else Holder(**json.loads(transaction.control.holder))


def live_holder(transaction: Transaction) -> Holder | None:
    term = current_term(transaction)
    return term.holder if term and term.is_live else None


def acquire(transaction: Transaction, holder: Holder) -> int | None:
    """Returns the new fence, or None if another process holds the lease."""
    if (other := live_holder(transaction)) and not other.yields_to(holder.origin):
        return None
    fence = int(transaction.control.fence) + 1
    expires_at = shared_time(transaction) + holder.seconds
    transaction.execute(update(control).values(fence=fence, holder=holder.stored, expires_at=expires_at))
    remove_heartbeat(transaction)
    return fence


def require(transaction: Transaction, fence: int, holder: Holder) -> None:
    """Opens each of a dispatcher's writes, so that a deposed one writes and starts nothing."""
    # After a fail-over that lost a commit, the same fence may be given twice. A release may be in doubt, and repeated.
    if transaction.control.fence != fence or transaction.control.holder not in (holder.stored, None):
        raise LeaseLostError("another dispatcher took over while this one was held up; its jobs go on there")


def renew(transaction: Transaction, holder: Holder) -> None:
    expires_at = shared_time(transaction) + holder.seconds
    transaction.execute(update(control).values(holder=holder.stored, expires_at=expires_at))


def release(transaction: Transaction, fence: int, holder: Holder) -> None:
    own = update(control).where(control.c.fence == fence, control.c.holder == holder.stored)
    if transaction.execute(own.values(holder=None, expires_at=0)).rowcount:
        remove_heartbeat(transaction)


def _machine() -> str:
    """Equal for two processes only if they see the same process ids. Containers may share a host name."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    return socket.gethostname()


def _birth(process: psutil.Process) -> float:
    """Seconds from boot, which setting the clock does not move."""
    return process.create_time() - psutil.boot_time()
