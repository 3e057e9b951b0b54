"""A small process that ends a launcher's programs when the launcher dies, or freezes past its lease.

It reads lines from a pipe: `watch SESSION [RECEIPT]`, `forget SESSION` and `until DEADLINE`. The kernel closes that
pipe however we end. A program that was started but not yet announced is found by the mark in its environment.
"""

import math
import os
import select
import signal
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path

from scheduler.launchers.receipts import lies_passed, note_passed
from scheduler.launchers.trees import Tree

_EXEC_DELAY = 0.2  # A child shows its mark only once it has passed from fork to exec.
_LOOK = 0.25  # Seconds of silence after which we look for programs that have passed, as the launcher may be frozen.


class Guardian:
    """The launcher's end of the pipe. The process starts on first use, and again if somebody kills it."""

    def __init__(self) -> None:
        self._label = uuid.uuid4().hex
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._sessions: set[int] = set()
        self._deadline = math.inf

    def label(self) -> str:
        """The label for the mark of a program that is about to start. From now on it is guarded."""
        with self._lock:
            self._revive()
        return self._label

    def watch(self, session: int, receipt: str = "") -> None:
        with self._lock:
            self._sessions.add(session)
            self._tell(f"watch {session} {receipt}")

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
            if self._process:
                self._process.kill()
                self._process.communicate()
                self._process = None

    def _revive(self) -> None:
        if self._process:
            if self._process.poll() is None:
                return
            self._process.communicate()
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, self._label],
            cwd=Path(__file__).parents[__name__.count(".")],  # So that it finds this very package.
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        for line in [f"until {self._deadline}", *(f"watch {session}" for session in self._sessions)]:
            self._tell(line)

    def _tell(self, line: str) -> None:
        if self._process and self._process.stdin:
            try:
                self._process.stdin.write(f"{line}\n".encode())
            except BrokenPipeError:
                return  # Its successor is told everything.


def _has_word(seconds: float) -> bool:
    return bool(select.select([0], [], [], seconds)[0])


def _guard(label: str) -> None:
    sessions: set[int] = set()
    receipts: dict[int, str] = {}
    deadline, unread = math.inf, b""
    while True:
        if not _has_word(min(max(deadline - time.monotonic(), 0), _LOOK if receipts else 3600)):
            passed = list(filter(lies_passed, receipts))
            # The launcher withdraws a receipt before it signals a program, and a successor waits for the deadline.
            if not _has_word(0) and time.monotonic() < deadline + 1:
                for session in passed:
                    note_passed(receipts.pop(session))
            if time.monotonic() >= deadline:
                receipts.clear()
                Tree(label, sessions).end(grace=0)  # Another dispatcher may start at any moment.
                deadline = math.inf
            continue
        if not (data := os.read(0, 65536)):
            break
        *lines, unread = (unread + data).split(b"\n")
        for order, value, *receipt in map(bytes.split, lines):
            if order == b"until":
                deadline = float(value)
            elif order == b"watch":
                sessions.add(int(value))
                receipts.pop(int(value), None)
                receipts.update((int(value), text.decode()) for text in receipt)
            else:
                sessions.discard(int(value))
                receipts.pop(int(value), None)
    Tree(label, sessions).end(grace=min(1, deadline - time.monotonic()))
    time.sleep(_EXEC_DELAY)
    Tree(label).end(grace=0)


if __name__ == "__main__":
    # A service manager signals every process of a unit, and this one must be the last to go.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    _guard(sys.argv[1])
