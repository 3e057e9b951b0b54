"""A stream from a program on one end of a pair into a program on the other.

A program's standard streams serve its supervisor. So each program gets a FIFO on its own machine, a `cat` beside it
carries the bytes to or from this machine, and a pipe joins the two `cat`s.
"""

import os
import re
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from scheduler.domain.processors import Processor
from scheduler.executor.slices import Control
from scheduler.launchers.launcher import LaunchError, Programs, StoppedError
from scheduler.launchers.pairs import PairExit, Program, Together
from scheduler.launchers.permit import POLL

_PATIENCE = 120  # Seconds for a login and a FIFO.
# It opens the FIFO only when told that the program has started, since the open would otherwise wait for ever.
# It is one line, since a login shell may be csh.
_CARRIER = (
    'folder=$(mktemp -d) && mkfifo "$folder/stream" || exit; '
    'echo "<bisched begun>"; echo "<bisched $folder/stream>" >&2; '
    'read -r _ && exec {opening}"$folder/stream"; status=$?; rm -r "$folder"; [ $status = 0 ] && exec cat'
)
_NAMED = re.compile(rb"<bisched (/.*)>\n")
_BEGUN = b"<bisched begun>\n"


def run_stream(programs: Programs, a: Program, b: Program, token: str, control: Control) -> PairExit:
    """How both ended. If one fails the other is stopped, and `b` sees the end of its input only if `a` has passed.

    Raises LaunchError if both passed, but not all of the stream got through.
    """
    with ExitStack() as stack:
        reader, writer = (
            stack.enter_context(open(end, mode, 0)) for end, mode in zip(os.pipe(), ("rb", "wb"), strict=True)
        )
        sender = stack.enter_context(_Carrier.on(programs, a.processor, "<", subprocess.PIPE, control.stop))
        receiver = stack.enter_context(_Carrier.on(programs, b.processor, ">", reader, control.stop))
        reader.close()
        relay = threading.Thread(target=sender.relay, args=[writer], daemon=True)
        with Together(programs, token, control) as pair:
            out = control.output
            sink = pair.start(b._replace(words=_redirected(b.words, "<", receiver.fifo)), out, out)
            pair.wait(lambda: sink.started or sink.ended)
            if sink.started:
                writer.write(b"\n")
            source = pair.start(a._replace(words=_redirected(a.words, ">", sender.fifo)), out, out, control.reached)
            pair.wait(lambda: source.started or source.ended or sink.failed)
            if source.started and sink.started:
                relay.start()
            pair.wait(lambda: source.failed or sink.failed or (source.ended and not relay.is_alive()))
            if is_sent := source.ended and not (source.failed or relay.is_alive()) and sender.has_passed():
                writer.close()
                pair.wait(lambda: sink.ended)
        ending = PairExit(source.exit(), sink.exit())
        if ending.a.status != 0 or ending.b.status:
            return ending
        if not is_sent or (ending.b.status == 0 and not receiver.has_passed()):
            if not control.stop.is_set():
                raise LaunchError(
                    f"command_b on {b.processor.name} did not get the whole stream; see that it reads all"
                )
        elif ending.b.status == 0:
            return ending
        raise StoppedError


def _redirected(words: Sequence[str], direction: str, fifo: str) -> list[str]:
    return ["sh", "-c", f'exec "$@" {direction}"$0"', fifo, *words]


class _Carrier:
    """The `cat` between a FIFO and this machine."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process, self._is_broken, self.fifo = process, False, ""

    @classmethod
    @contextmanager
    def on(
        cls, programs: Programs, processor: Processor, opening: str, stdin: int | IO[bytes], stop: threading.Event
    ) -> Iterator["_Carrier"]:
        pipe = subprocess.PIPE
        with (
            programs.shell(processor, _CARRIER.format(opening=opening), stop) as words,
            subprocess.Popen(words, 0, None, stdin, pipe, pipe, start_new_session=True) as process,
        ):
            try:
                carrier = cls(process)
                carrier._await_fifo(processor, stop)
                yield carrier
            finally:
                if process.stdin:  # A carrier that still waits for the word tidies up.
                    process.stdin.close()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.5)
                process.kill()

    def relay(self, writer: IO[bytes]) -> None:
        """Passes on all that follows the greeting. A login script may have printed something before that."""
        assert self._process.stdin
        assert self._process.stdout
        self._is_broken = True
        with suppress(OSError, ValueError), self._process.stdout as stream:
            self._process.stdin.write(b"\n")
            while (line := stream.readline()) and not line.endswith(_BEGUN):
                pass
            while data := memoryview(stream.read(2**20)):
                while data:
                    data = data[writer.write(data) :]
            self._is_broken = False

    def has_passed(self) -> bool:
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(_PATIENCE) == 0 and not self._is_broken
        return False

    def _await_fifo(self, processor: Processor, stop: threading.Event) -> None:
        assert self._process.stderr
        os.set_blocking(self._process.stderr.fileno(), False)
        said, deadline = b"", time.monotonic() + _PATIENCE
        while not (found := _NAMED.search(said)):
            if (news := self._process.stderr.read()) == b"" or time.monotonic() > deadline:
                cause = said.decode(errors="replace").strip()[-200:] or "no answer"
                raise LaunchError(f"cannot open a stream on {processor.name} ({cause}); it needs mktemp and mkfifo")
            said += news or b""
            if not news and stop.wait(POLL / 5):
                raise StoppedError
        self.fifo = os.fsdecode(found[1])
