"""Runs everything on this machine."""

import errno
import os
import select
import subprocess
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Concatenate

from scheduler.domain.processors import Processor
from scheduler.launchers.guardian import Guardian
from scheduler.launchers.launcher import Exit, LaunchError, Site, T
from scheduler.launchers.output import Output
from scheduler.launchers.permit import POLL, Permit
from scheduler.launchers.sites import Belongings, LocalSite
from scheduler.launchers.trees import MARK, Tree, mark

_BRIEF = 0.5  # Seconds in which process ids do not come full circle.
_CURES = {
    errno.E2BIG: "shorten the command",
    errno.EAGAIN: "raise the limit on processes (ulimit -u)",
    errno.EMFILE: "raise the limit on open files (ulimit -n)",
    errno.ENOEXEC: "begin a script with a #! line",
}


class LocalLauncher:
    def __init__(self) -> None:
        self._permit = Permit()
        self._guardian = Guardian()
        self.belongings = Belongings()

    def execute(
        self,
        processor: Processor,
        words: Sequence[str],
        token: str,
        stop: threading.Event,
        on_output: Callable[[str], None] | None = None,
    ) -> Exit:
        with self._permit.use(stop) as halt:
            if halt.is_set():
                return Exit(None)
            began, run = time.monotonic(), uuid.uuid4().hex
            with self._spawn(words, token, run) as process:
                pipes = _Pipes(process, on_output)
                try:
                    self._guardian.watch(process.pid)
                    while (status := process.poll()) is None and not halt.is_set():
                        pipes.await_news()
                    # After a lapse the status may only be the program's answer to the guardian.
                    status = None if halt.lapsed() else status
                finally:
                    since = process.pid if time.monotonic() - began < _BRIEF else None
                    survivors = pipes.read_while_ending(Tree(run, [process.pid], since))
                    self._guardian.forget(process.pid)
            _require_none(survivors)
            return Exit(status, pipes.stdout.text(), pipes.stderr.text())

    def call(
        self,
        processor: Processor,
        function: Callable[Concatenate[Site, ...], T],
        *arguments: Any,
        token: str = "",
        stop: threading.Event | None = None,
        hear: Callable[[Any], None] = lambda news: None,
        peers: Sequence[Processor] = (),
    ) -> T:
        with self._permit.use(stop or threading.Event()) as halt:
            return function(LocalSite(self.belongings, halt, hear), *arguments)

    def clear(self, token: str, processors: Sequence[Processor]) -> None:
        _require_none(Tree(token).end())

    def renew(self, seconds: float) -> None:
        self._permit.renew(seconds)
        self._guardian.allow_until(self._permit.deadline)

    def close(self) -> None:
        self._permit.revoke()
        self._guardian.close()
        self.belongings.close()

    def _spawn(self, words: Sequence[str], *labels: str) -> subprocess.Popen[bytes]:
        try:
            return subprocess.Popen(
                words,
                env={**os.environb, MARK.encode(): mark(*labels, self._guardian.label()).encode()},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            cure = _CURES.get(getattr(error, "errno", 0), "check the program's name and mode")
            raise LaunchError(f"cannot start {words[0]!r}: {cause}; {cure}") from None


def _require_none(survivors: list[int]) -> None:
    if survivors:
        raise LaunchError(f"processes {survivors} do not end on KILL; end them by hand, as their owner")


class _Pipes:
    """A child's output. It is read all the while, as a child that blocks on a full pipe cannot even clean up."""

    def __init__(self, process: subprocess.Popen[bytes], on_output: Callable[[str], None] | None) -> None:
        assert process.stdout
        assert process.stderr
        self.stdout, self.stderr = Output(on_output), Output()
        self._open = {process.stdout.fileno(): self.stdout, process.stderr.fileno(): self.stderr}
        self._poller = select.poll()
        self._pause = 0.0001
        for descriptor in self._open:
            self._poller.register(descriptor, select.POLLIN)

    def await_news(self) -> None:
        if self._open:
            self._read(POLL)
        else:  # Nearly always, the exit follows within microseconds.
            time.sleep(self._pause)
            self._pause = min(2 * self._pause, POLL)

    def read_while_ending(self, tree: Tree) -> list[int]:
        if not self._open:
            return tree.end()
        with ThreadPoolExecutor(1) as thread:
            ending = thread.submit(tree.end)
            while self._open and not ending.done():
                self._read(POLL)
        # Only what the pipes hold now: a process that has escaped could write for ever.
        self._read(0)
        return ending.result()

    def _read(self, seconds: float) -> None:
        for descriptor, _ in self._poller.poll(1000 * seconds):
            if data := os.read(descriptor, 2**17):
                self._open[descriptor].add(data)
            else:
                self._poller.unregister(descriptor)
                del self._open[descriptor]
