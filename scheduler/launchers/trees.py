"""Finding, suspending and ending every process that a program has started on this machine.

A program starts in a session of its own, with a mark in its environment. A descendant may leave the session or drop
the mark, so a tree is whatever has the mark, shares a session with a member, or is the child of one.
"""

import os
import signal
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import psutil

MARK = "BISCHED_MARK"
GRACE = 2.0  # Seconds from TERM to KILL.
CANNOT_SUSPEND = "A program on %s cannot be suspended, so it runs on; some process of it may belong to another user"
_PATIENCE = 10.0  # Seconds from KILL or STOP until a process counts as beyond our power.
_FEW_FORKS = 4000  # Too few for process ids to come full circle.
# A process that waits in the kernel, as a parent does in vfork, stops before it runs any more of its own code.
_STILL = {psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP, psutil.STATUS_DISK_SLEEP, psutil.STATUS_ZOMBIE}


def mark(*labels: str) -> str:
    """The value of MARK for a program that each of the labels is to find."""
    return f":{':'.join(labels)}:"


class PidSnapshot(NamedTuple):
    """The last process id given out. Linux gives them out in order, so later processes are found without a search."""

    forks: int
    last_pid: int

    @classmethod
    def now(cls) -> "PidSnapshot | None":
        try:
            counts, last = _read("/proc/stat", 2**20), _read("/proc/sys/kernel/ns_last_pid", 32)
            return cls(int(counts.partition(b"\nprocesses ")[2].partition(b"\n")[0]), int(last))
        except (OSError, ValueError):
            return None

    def new_pids(self) -> Iterable[int]:
        """The processes of other sessions that have begun since, and perhaps others."""
        now = self.now()
        if not now or not 0 < now.forks - self.forks < _FEW_FORKS or now.last_pid < self.last_pid:
            return () if now == self and self.forks else psutil.pids()
        ids = range(self.last_pid + 1, now.last_pid + 1)
        return filter(_is_process, ids) if len(ids) < 50 else filter(ids.__contains__, psutil.pids())


class Tree:
    """All processes that descend from a program."""

    def __init__(self, label: str, sessions: Iterable[int] = (), before: PidSnapshot | None = None) -> None:
        """`before` is from before the first member began. It saves looking at every process, which is slow."""
        self._mark = mark(label)
        self._roots = frozenset(sessions)
        self._known: list[psutil.Process] = []  # Every member that is older than the moment is among these.
        self._snapshot = before

    def suspend(self, spared: str = "") -> bool:
        """Returns once all but those named `spared` stand still. If one will not, lets all go on and returns False."""
        deadline, pause, still = time.monotonic() + _PATIENCE, 0.0001, None
        while time.monotonic() < deadline:
            snapshot = PidSnapshot.now()
            # Only a search that began while all stood still can have missed no fork.
            members = [each for each in self._members() if not (spared and _name(each) == spared)]
            if set(members) == still:
                self._snapshot = snapshot
                return True
            if not _send(members, signal.SIGSTOP):
                break
            time.sleep(pause)
            still = set(members) if all(map(_stands_still, members)) else None
            pause = min(2 * pause, 0.05)
        self.resume()
        return False

    def resume(self) -> None:
        _send(reversed(self._known), signal.SIGCONT)  # Children first, lest a shell see that they had stopped.

    def end(self, grace: float = GRACE, delay: float = 0) -> list[int]:
        """Sends TERM after the delay, KILL after the grace, and waits. Returns the processes that would not end."""
        began, pause = time.monotonic() + delay, 0.002
        warned = False
        while members := self._members():
            waited = time.monotonic() - began
            if waited > grace + _PATIENCE:
                return [member.pid for member in members]
            if waited >= grace:
                _send(members, signal.SIGKILL)
            elif waited >= 0 and not warned:  # TERM goes out once, so that a clean-up handler can run commands.
                _send(members, signal.SIGTERM)
                self.resume()
                warned = True
            time.sleep(pause)
            pause = min(2 * pause, 0.1)
        return []

    def _members(self) -> list[psutil.Process]:
        known = [process for process in self._known if process.is_running()]
        sessions = set(self._roots)
        for process in known:
            with suppress(OSError):
                sessions.add(os.getsid(process.pid))
        while True:
            living, self._known = self._scan(known, sessions)
            pids = {process.pid for process in self._known}
            wider = {living[process] for process in self._known}
            for process, session in living.items():
                with suppress(psutil.Error):
                    if pids and session not in wider and process.ppid() in pids:
                        wider.add(session)
            if wider <= sessions:
                return self._known
            sessions |= wider

    def _scan(
        self, known: list[psutil.Process], sessions: set[int]
    ) -> tuple[dict[psutil.Process, int], list[psutil.Process]]:
        """The session of each process that could be a member, and those known to be."""
        living, found = {}, []
        own, old = os.getsid(0), {process.pid: process for process in known}
        for pid in sorted({*old, *(self._snapshot.new_pids() if self._snapshot else psutil.pids())}):
            with suppress(psutil.Error, OSError):
                if (session := os.getsid(pid)) != own:
                    living[process := old.get(pid) or psutil.Process(pid)] = session
                    if (session in sessions or pid in old or self._marks(process)) and _runs(process):
                        found += [] if _is_shared_login(process) else [process]
        return living, found

    def _marks(self, process: psutil.Process) -> bool:
        return self._mark in process.environ().get(MARK, "")


def _read(path: str, most: int) -> bytes:
    """In fewer system calls than `open` makes. After each, a thread must queue for the interpreter again."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return os.read(descriptor, most)
    finally:
        os.close(descriptor)


def _is_process(pid: int) -> bool:
    """Threads draw their ids from the same supply."""
    with suppress(OSError):
        if os.getsid(pid) != os.getsid(0):  # Far quicker, and it rules out most: those that have ended, and our own.
            return b"\nTgid:\t%d\n" % pid in _read(f"/proc/{pid}/status", 512)
    return False


def _name(process: psutil.Process) -> str:
    with suppress(psutil.Error):
        return process.name()
    return ""


def _is_shared_login(process: psutil.Process) -> bool:
    """ControlPersist leaves such an ssh behind, and other programs' connections may run through it."""
    return process.name() == "ssh" and "".join(process.cmdline()).rstrip().endswith("[mux]")


def _runs(process: psutil.Process) -> bool:
    # A process whose first thread has ended looks like a zombie while the others go on.
    return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1


def _stands_still(process: psutil.Process) -> bool:
    try:
        if psutil.LINUX and process.num_threads() > 1:  # Each stops on its own, and may be in the midst of a fork.
            return all(psutil.Process(thread.id).status() in _STILL for thread in process.threads())
        return process.status() in _STILL
    except psutil.Error:
        return False


def _send(processes: Iterable[psutil.Process], number: signal.Signals) -> bool:
    """Returns whether it was allowed for all."""
    allowed = True
    for process in processes:
        try:
            process.send_signal(number)
        except psutil.Error as error:
            allowed &= not isinstance(error, psutil.AccessDenied)
    return allowed
