"""Runs the `on_failure` command for each job or tick that has failed, on this machine and beside dispatch."""

import logging
import os
import signal
import subprocess
import threading
from collections import deque
from contextlib import suppress

from scheduler.domain.command_warnings import shell_syntax
from scheduler.domain.commands import fill

log = logging.getLogger(__name__)

LONGEST_RUN = 30  # Seconds.
_AT_ONCE = 4


class FailureCommands:
    """A queue of `on_failure` commands, and the threads that run them."""

    def __init__(self) -> None:
        self._waiting = deque[tuple[str, list[str]]]()
        self._workers = 0
        self._closing = False
        self._change = threading.Condition()

    def run(self, command: str, name: str, error: str | None, a: str = "", b: str = "") -> None:
        fields = {"id": name, "a": a, "b": b, "error": (error or "").replace("\0", "")}
        with self._change:
            self._waiting.append((name, fill(command, fields, shell=bool(shell_syntax(command)))))
            if self._workers < _AT_ONCE:
                self._workers += 1
                threading.Thread(target=self._work, daemon=True).start()

    def close(self) -> None:
        """Waits for them all, unless one hangs."""
        with self._change:
            self._closing = True
            self._change.wait_for(lambda: not self._workers)

    def _work(self) -> None:
        hung = False
        while True:
            with self._change:
                if hung and self._closing and self._waiting:
                    log.error("on_failure hangs, so it is not run for the other %d failed jobs", len(self._waiting))
                    self._waiting.clear()
                if not self._waiting:
                    self._workers -= 1
                    self._change.notify_all()
                    return
                name, words = self._waiting.popleft()
            hung = not _ends(name, words)


def _ends(name: str, words: list[str]) -> bool:
    """Its arguments and its output may hold secrets, so neither is logged."""
    nothing = subprocess.DEVNULL
    try:
        process = subprocess.Popen(words, stdin=nothing, stdout=nothing, stderr=nothing, start_new_session=True)
    except (OSError, ValueError) as error:
        log.error("on_failure could not start for %s: %s", name, getattr(error, "strerror", "its text is not valid"))
        return True
    try:
        if status := process.wait(LONGEST_RUN):
            log.error("on_failure ended with exit status %d for %s", status, name)
    except subprocess.TimeoutExpired:
        log.error("on_failure was killed for %s, as it ran for %d s", name, LONGEST_RUN)
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        return False
    return True
