"""Finding and ending every process that a program has started on this machine.

A program starts in a session of its own, with a mark in its environment. A descendant may leave the session or drop
the mark, so a tree is whatever has the mark, shares a session with a member, or is the child of one.
"""

import os
import signal
import time
from collections.abc import Iterable
from contextlib import suppress

import psutil

MARK = "BISCHED_MARK"
GRACE = 2.0  # Seconds from TERM to KILL.
_PATIENCE = 10.0  # Seconds from KILL until a process counts as beyond our power.


def mark(*labels: str) -> str:
    """The value of MARK for a program that each of the labels is to find."""
    return f":{':'.join(labels)}:"


class Tree:
    def __init__(self, label: str, sessions: Iterable[int] = (), since: int | None = None) -> None:
        """`since` is the id of the first member. Give it only if that began so lately that ids cannot repeat."""
        self._mark = mark(label)
        self._sessions = set(sessions)
        self._since = since

    def end(self, grace: float = GRACE) -> list[int]:
        """Sends TERM, then KILL after the grace, and waits. Returns the processes that would not end."""
        began, pause = time.monotonic(), 0.002
        warned = False
        while members := self._members():
            waited = time.monotonic() - began
            if waited > grace + _PATIENCE:
                return [member.pid for member in members]
            # TERM goes out once, so that the commands of a clean-up handler can run.
            if waited >= grace or not warned:
                _send(members, signal.SIGKILL if waited >= grace else signal.SIGTERM)
                warned = True
            time.sleep(pause)
            pause = min(2 * pause, 0.1)
        return []

    def _members(self) -> list[psutil.Process]:
        while True:
            living, found = self._survey()
            if not found:
                return []
            pids = {process.pid for process in found}
            sessions = {living[process] for process in found}
            for process, session in living.items():
                with suppress(psutil.Error):
                    if process.ppid() in pids:
                        sessions.add(session)
            if sessions <= self._sessions:
                return found
            self._sessions |= sessions

    def _survey(self) -> tuple[dict[psutil.Process, int], list[psutil.Process]]:
        """The session of each process that could be a member, and those known to be."""
        living, found = {}, []
        own = os.getsid(0)
        for pid in _pids(self._since):
            with suppress(psutil.Error, OSError):
                if (session := os.getsid(pid)) != own:
                    living[process := psutil.Process(pid)] = session
                    if (session in self._sessions or self._marks(process)) and _runs(process):
                        found.append(process)
        return living, found

    def _marks(self, process: psutil.Process) -> bool:
        return self._mark in process.environ().get(MARK, "")


def _pids(since: int | None) -> Iterable[int]:
    """Looking at every process costs several times as much as running a short program."""
    if since is not None:
        with suppress(OSError), open("/proc/sys/kernel/ns_last_pid", "rb", buffering=0) as file:
            if recent := range(since, int(file.read(32)) + 1):
                return recent
    return psutil.pids()


def _runs(process: psutil.Process) -> bool:
    # A process whose first thread has ended looks like a zombie while the others go on.
    return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1


def _send(processes: Iterable[psutil.Process], number: signal.Signals) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)
