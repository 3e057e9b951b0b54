"""Runs programs on this machine."""

import errno
import logging
import os
import subprocess
import tempfile
import threading
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext

from scheduler.domain.processors import Processor
from scheduler.launchers.guardian import LAST_CHANCE, Guardian
from scheduler.launchers.launcher import NO_IO, Exit, LaunchError, ProcessIO
from scheduler.launchers.output import Output
from scheduler.launchers.permit import Halt, Permit
from scheduler.launchers.pipes import Pipes
from scheduler.launchers.receipts import has_passed, note_passed
from scheduler.launchers.trees import CANNOT_SUSPEND, MARK, PidSnapshot, Tree, mark
from scheduler.launchers.written import Looks, bytes_written

_log = logging.getLogger(__name__)
_CURES = {
    errno.E2BIG: "shorten the command",
    errno.EAGAIN: "raise the limit on processes (ulimit -u)",
    errno.EMFILE: "raise the limit on open files (ulimit -n)",
    errno.ENOEXEC: "begin a script with a #! line",
    errno.ENOSPC: "make room for temporary files",
}


class LocalPrograms:
    """Runs programs as children of this process, under a guardian."""

    def __init__(self, permit: Permit) -> None:
        self.guardian = Guardian()
        self.withheld: set[bytes] = set()  # The variables of this process that programs do not inherit.
        self._permit = permit

    def execute(
        self, processor: Processor, words: Sequence[str], token: str, stop: threading.Event, io: ProcessIO = NO_IO
    ) -> Exit:
        with self._permit.use(stop) as halt:
            if halt.is_set():
                return Exit(None)
            stdout, stderr = Output(io.stdout), Output(io.stderr)
            before, run = PidSnapshot.now(), uuid.uuid4().hex
            with self._spawn(words, io.stdin, token, run) as process:
                pipes, tree = Pipes(process, stdout.add, stderr.add), Tree(run, [process.pid], before)
                try:
                    self.guardian.watch(process, mark(token, run) if io.receipt else "")
                    io.started()
                    with pipes.woken_by(io.suspension):
                        status = _follow(process, tree, pipes, halt, io)
                    if status == 0 and io.receipt:
                        note_passed(mark(token, run))
                finally:
                    if process.returncode is None:  # Its answer to our signals earns no receipt.
                        self.guardian.watch(process)
                    survivors = _read_while_ending(pipes, tree)
                    self.guardian.forget(process.pid)
            _require_none(survivors)
            if status is None and io.receipt and halt.lapsed() and has_passed(run):
                status = 0
            return Exit(status, stdout.text(), stderr.text())

    def shell(self, processor: Processor, script: str, stop: threading.Event) -> AbstractContextManager[list[str]]:
        return nullcontext(["sh", "-c", script])

    def clear(self, token: str, processors: Sequence[Processor]) -> bool:
        _require_none(Tree(token).end(delay=LAST_CHANCE))
        return has_passed(token)

    def _spawn(self, words: Sequence[str], stdin: bytes, *labels: str) -> subprocess.Popen[bytes]:
        try:
            with ExitStack() as stack:
                if file := stack.enter_context(tempfile.TemporaryFile()) if stdin else None:
                    file.write(stdin)
                    file.seek(0)
                environment = {name: value for name, value in os.environb.items() if name not in self.withheld}
                return subprocess.Popen(
                    words,
                    env={**environment, MARK.encode(): mark(*labels, self.guardian.label()).encode()},
                    stdin=file or subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    bufsize=0,
                    start_new_session=True,
                )
        except (OSError, ValueError) as error:
            raise cannot_start(words[0], error) from None


def cannot_start(program: str, error: Exception) -> LaunchError:
    cure = _CURES.get(getattr(error, "errno", 0), "check the program's name and mode")
    return LaunchError(f"cannot start {program!r}: {getattr(error, 'strerror', error)}; {cure}")


def _follow(process: subprocess.Popen[bytes], tree: Tree, pipes: Pipes, halt: Halt, io: ProcessIO) -> int | None:
    """The exit status, or None if the program is to be stopped."""
    asked = still = False
    suspension, looks = io.suspension, Looks()
    while (status := process.poll()) is None and not halt.is_set():
        if suspension and suspension.wanted != asked:
            if still:
                tree.resume()
            asked = not asked
            still = asked and tree.suspend(io.spared)
            if asked and not still:
                _log.warning(CANNOT_SUSPEND, "this machine")
        if suspension and still and suspension.wanted:
            suspension.confirm()
        if io.written and not still and looks.is_due():
            io.written(bytes_written(process.pid))
        pipes.serve()
    # After a lapse the status may only be the program's answer to the guardian.
    return None if halt.lapsed() else status


def _read_while_ending(pipes: Pipes, tree: Tree) -> list[int]:
    if pipes.open:
        pipes.serve(0)  # Mostly only their ends are left to read, which saves the thread.
    if not pipes.open:
        return tree.end()
    with ThreadPoolExecutor(1) as thread:
        ending = thread.submit(tree.end)
        while pipes.open and not ending.done():
            pipes.serve()
    # Only what the pipes hold now: a process that has escaped could write for ever.
    pipes.serve(0)
    return ending.result()


def _require_none(survivors: list[int]) -> None:
    if survivors:
        raise LaunchError(f"processes {survivors} do not end on KILL; end them by hand, as their owner")
