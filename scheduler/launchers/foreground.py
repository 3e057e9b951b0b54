"""Runs a program as a shell would: in our session, on our terminal, with our environment and all our open files."""

import os
import select
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress

import psutil

from scheduler.launchers.launcher import Exit, ProcessIO
from scheduler.launchers.local import cannot_start
from scheduler.launchers.permit import POLL
from scheduler.launchers.trees import GRACE, Tree
from scheduler.launchers.written import Looks, bytes_written

# The kernel closes its input however we end. It then ends the processes that it was last told of.
_WATCHER = f"""
trap '' HUP INT TERM
while read -r line; do pids=$line; done
[ "$pids" ] && {{ kill -s TERM $pids; kill -s CONT $pids; sleep {GRACE:.0f}; kill -s KILL $pids; }}
"""


class Descendants(Tree):
    """A program and its living descendants. They share our session, so nothing else may be taken for theirs."""

    def __init__(self, pid: int) -> None:
        super().__init__("")
        with suppress(psutil.Error):
            self._known = [psutil.Process(pid)]

    def pids(self) -> list[int]:
        return [member.pid for member in self._members()]

    def _members(self) -> list[psutil.Process]:
        found: dict[psutil.Process, None] = {}
        for process in self._known:
            with suppress(psutil.Error):
                if process not in found and process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    children = (each for each in process.children(True) if each.status() != psutil.STATUS_ZOMBIE)
                    found |= dict.fromkeys([process, *children])
        self._known = list(found)
        return self._known


class Foreground:
    """Runs one program at a time. What a program leaves running when it exits stays, as after a shell."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._signalled = False

    def send(self, number: int | None) -> bool:
        """Lets the program act on a signal, which it has already if there is no number. False if none is running."""
        if process := self._process:
            self._signalled = True
            if number:
                process.send_signal(number)
        return process is not None

    def execute(self, words: Sequence[str], stop: threading.Event, io: ProcessIO, **options: object) -> Exit:
        """The options are those of Popen. The program's output goes past us, so the Exit has none."""
        with ExitStack() as stack:
            quiet, pipe = subprocess.DEVNULL, subprocess.PIPE
            watcher = subprocess.Popen(["/bin/sh", "-c", _WATCHER], 0, None, pipe, quiet, quiet, start_new_session=True)
            stack.enter_context(watcher)
            try:
                process = self._process = subprocess.Popen(words, close_fds=False, **options)  # type: ignore[call-overload]
            except (OSError, ValueError) as error:
                raise cannot_start(words[0], error) from None
            tree = Descendants(process.pid)
            try:
                return Exit(self._follow(process, tree, watcher, stop, io))
            finally:
                if process.poll() is None:
                    tree.end()
                    process.wait()
                self._process = None
                watcher.kill()

    def _follow(
        self,
        process: subprocess.Popen[bytes],
        tree: Descendants,
        watcher: subprocess.Popen[bytes],
        stop: threading.Event,
        io: ProcessIO,
    ) -> int | None:
        def tell_watcher(pids: Sequence[int]) -> None:
            assert watcher.stdin
            with suppress(OSError):
                watcher.stdin.write(f"{' '.join(map(str, pids))}\n".encode())

        tell_watcher([process.pid])
        asked, still, looks = False, False, Looks()
        while process.poll() is None and not stop.is_set():
            wanted = bool(io.suspension and io.suspension.wanted) and not self._signalled
            if wanted != asked:
                asked = wanted
                tell_watcher(tree.pids())
                if not (still := wanted and tree.suspend(io.spared)):
                    tree.resume()
            if io.suspension and wanted and still:
                io.suspension.confirm()
            if not wanted and looks.is_due():
                tell_watcher(tree.pids())
                if io.written:
                    io.written(bytes_written(process.pid))
            _await_exit(process.pid)
        if asked:
            tree.resume()
        return process.returncode


def _await_exit(pid: int) -> None:
    """For a moment at most."""
    try:
        descriptor = os.pidfd_open(pid)
    except (AttributeError, OSError):
        time.sleep(POLL)
        return
    poller = select.poll()
    poller.register(descriptor)
    poller.poll(1000 * POLL)
    os.close(descriptor)
