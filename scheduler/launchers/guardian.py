"""A small process that ends a launcher's programs when the launcher dies, or freezes past its lease.

It reads orders from a socket: `watch SESSION [RECEIPT]`, `forget SESSION` and `until DEADLINE`. The kernel closes that
socket however we end. A program that was started but not yet announced is found by the mark in its environment.
"""

import math
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from scheduler.launchers.receipts import is_reaped_with_0, is_zombie_with_0, note_passed
from scheduler.launchers.trees import Tree

# Seconds for which a dead launcher's programs may still earn receipts. Nobody may signal them meanwhile, since a
# program that answers TERM by exiting with 0 has not done its work.
LAST_CHANCE = 1.25
_EXEC_DELAY = 0.2  # A child shows its mark only once it has passed from fork to exec.
_POLL = 0.25  # Seconds of silence after which we look for programs that have passed, as the launcher may be frozen.
_ORDER_BYTES = 512  # Orders have one size, so that each is read with its own file descriptors.


class Guardian:
    """The launcher's end of the socket. The guardian process starts on first use, and again if somebody kills it."""

    def __init__(self) -> None:
        self._label = uuid.uuid4().hex
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket | None = None
        self._sessions: set[int] = set()
        self._deadline = math.inf

    def label(self) -> str:
        """The label for the mark of a program that is about to start. From now on it is guarded."""
        with self._lock:
            self._revive()
        return self._label

    def watch(self, process: subprocess.Popen[bytes], receipt: str = "") -> None:
        """With a receipt, the guardian writes it if the program passes while we are frozen or dead."""
        with self._lock, ExitStack() as stack:
            descriptors = []
            if receipt and process.stdout and process.stderr:
                with suppress(AttributeError, OSError):  # Only Linux has pidfds.
                    stack.callback(os.close, pidfd := os.pidfd_open(process.pid))
                    descriptors = [pidfd, process.stdout.fileno(), process.stderr.fileno()]
            self._sessions.add(process.pid)
            self._tell(f"watch {process.pid} {receipt}", descriptors)

    def forget(self, session: int) -> None:
        with self._lock:
            self._sessions.discard(session)
            self._tell(f"forget {session}")

    def allow_until(self, deadline: float) -> None:
        """The deadline is on the monotonic clock, which all processes of a machine share."""
        with self._lock:
            self._deadline = deadline
            if self._sessions:
                self._revive()
            self._tell(f"until {deadline}")

    def close(self) -> None:
        """For when every program has ended, so that the guardian has nothing left to do."""
        with self._lock:
            self._stop()

    def _stop(self) -> None:
        if self._process and self._socket:
            self._process.kill()
            self._process.wait()
            self._socket.close()
            self._process = self._socket = None

    def _revive(self) -> None:
        if self._process and self._process.poll() is None:
            return
        self._stop()
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, self._label, str(os.getpid())],
                cwd=Path(__file__).parents[__name__.count(".")],  # So that it finds this very package.
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        for order in [f"until {self._deadline}", *(f"watch {session}" for session in self._sessions)]:
            self._tell(order)

    def _tell(self, order: str, descriptors: Sequence[int] = ()) -> None:
        if self._socket:
            with suppress(OSError):  # A dead guardian's successor is told everything.
                socket.send_fds(self._socket, [f"{time.monotonic()} {order}".encode().ljust(_ORDER_BYTES)], descriptors)


class _Receipt(NamedTuple):
    """A receipt that a running program may earn."""

    text: str
    descriptors: list[int]  # The program's pidfd, and both of its pipes, so that the launcher's death breaks neither.


class _Watch:
    """The guardian process's view of the launcher and its programs."""

    def __init__(self, label: str, launcher: int) -> None:
        self._label, self._launcher = label, launcher
        self._socket = socket.socket(fileno=0)
        self._sessions: set[int] = set()
        self._receipts: dict[int, _Receipt] = {}
        self._deadline, self._alive_at = math.inf, -math.inf

    def run(self) -> None:
        while self._obey():
            self._await_order()
        self._await_last_passes()
        self._end_programs(grace=min(1, self._deadline - time.monotonic()))
        time.sleep(_EXEC_DELAY)
        Tree(self._label).end(grace=0)

    def _await_order(self) -> None:
        while not self._has_order(min(max(self._deadline - time.monotonic(), 0), _POLL if self._receipts else 3600)):
            now, passed = time.monotonic(), list(filter(is_zombie_with_0, self._receipts))
            if os.getppid() == self._launcher:  # A fork of the launcher may keep the socket open.
                self._alive_at = now
            # The launcher withdraws a receipt before it signals a program, and a successor waits for the deadline.
            if not self._has_order(0) and time.monotonic() < self._deadline + 1:
                self._note(passed)
            if time.monotonic() >= self._deadline:
                self._end_programs(grace=0)  # Another dispatcher may start at any moment.
                self._deadline = math.inf

    def _has_order(self, seconds: float) -> bool:
        return bool(select.select([self._socket], [], [], seconds)[0])

    def _obey(self) -> bool:
        """Returns False once the launcher is gone."""
        message, descriptors, _, _ = socket.recv_fds(self._socket, _ORDER_BYTES, 3)
        if not message:
            return False
        sent_at, order, value, *receipt = message.decode().split()
        self._alive_at = float(sent_at)
        if order == "until":
            self._deadline = float(value)
            return True
        self._withdraw(session := int(value))
        (self._sessions.add if order == "watch" else self._sessions.discard)(session)
        if receipt:
            self._receipts[session] = _Receipt(receipt[0], descriptors)
        return True

    def _await_last_passes(self) -> None:
        while pidfds := {
            pid: each.descriptors[0] for pid, each in self._receipts.items() if len(each.descriptors) == 3
        }:
            passed = [pid for pid, pidfd in pidfds.items() if is_zombie_with_0(pid) or is_reaped_with_0(pidfd)]
            time.sleep(0.01)
            # If we have been signalled, as by a service manager, then so have the programs.
            if signal.sigpending() or time.monotonic() >= min(self._alive_at + LAST_CHANCE, self._deadline):
                return
            self._note(passed)

    def _note(self, passed: list[int]) -> None:
        for session in passed:
            note_passed(self._receipts[session].text)
            self._withdraw(session)

    def _withdraw(self, session: int) -> None:
        if receipt := self._receipts.pop(session, None):
            for descriptor in receipt.descriptors:
                os.close(descriptor)

    def _end_programs(self, grace: float) -> None:
        for session in list(self._receipts):
            self._withdraw(session)
        Tree(self._label, self._sessions).end(grace)


if __name__ == "__main__":
    # A service manager signals every process of a unit, and this one must be the last to go.
    signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGTERM, signal.SIGINT, signal.SIGHUP))
    _Watch(sys.argv[1], int(sys.argv[2])).run()
