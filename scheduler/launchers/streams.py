"""A stream from a program on one end of a pair into a program on the other.

A program's standard streams serve its supervisor. So each program gets a FIFO on its own machine, a `cat` beside it
carries the bytes to or from this machine, and a pipe joins the two `cat`s.
"""

import os
import re
import subprocess
import threading
import time
from collections.abc import Iterator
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
    'folder=$(mktemp -d) && mkfifo "$folder/stream" "$folder/whole" || exit; '
    'echo "<bisched begun>"; echo "<bisched $folder>" >&2; read -r _ || {{ rm -r "$folder"; exit 1; }}; {then}'
)
_SENDING = 'exec <"$folder/stream"; rm -r "$folder"; exec cat'
_RECEIVING = 'exec cat >"$folder/stream"'
_SOURCE = 'exec "$@" >"$0/stream"'
# A child keeps the FIFO open until it is told that the stream is whole. So the program cannot take the death of
# a carrier, or ours, for the end of its input. The child outlasts the TERM that then ends the program.
_SINK = (
    'exec 3<>"$0/stream" 4<>"$0/whole"; (trap "" HUP TERM; read -r _ <&4) >/dev/null 2>&1 & '
    'exec "$@" <"$0/stream" 3>&- 4>&-'
)
_WHOLE, _TIDY = 'echo 1<>"$0/whole" && rm -r "$0"', 'rm -rf "$0"'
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
        sender = stack.enter_context(_Carrier.on(programs, a.processor, _SENDING, subprocess.PIPE, control.stop))
        receiver = stack.enter_context(_Carrier.on(programs, b.processor, _RECEIVING, reader, control.stop))
        reader.close()
        relay, is_whole = threading.Thread(target=sender.relay, args=[writer], daemon=True), False

        def on_b(script: str, stop: threading.Event) -> bool:
            return programs.execute(b.processor, receiver.words(script), token, stop).status == 0

        with Together(programs, token, control) as pair:
            out = control.output
            sink = pair.start(b._replace(words=receiver.words(_SINK, *b.words)), out, out)
            pair.wait(lambda: sink.started or sink.ended)
            if sink.started:
                writer.write(b"\n")
            source = pair.start(a._replace(words=sender.words(_SOURCE, *a.words)), out, out, control.reached)
            pair.wait(lambda: source.started or source.ended or sink.failed)
            if source.started and sink.started:
                relay.start()
            pair.wait(lambda: source.failed or sink.failed or (source.ended and not relay.is_alive()))
            if source.ended and not (source.failed or relay.is_alive()) and sender.has_passed():
                writer.close()
                pair.wait(lambda: receiver.has_ended() or sink.failed)
                if is_whole := receiver.has_ended() and receiver.has_passed() and on_b(_WHOLE, control.stop):
                    pair.wait(lambda: sink.ended)
        ending = PairExit(source.exit(), sink.exit())
        if not is_whole:
            with suppress(LaunchError):
                on_b(_TIDY, threading.Event())
        if ending.a.status != 0 or ending.b.status or (is_whole and ending.b.status == 0):
            return ending
        if is_whole or control.stop.is_set():
            raise StoppedError
        raise LaunchError(f"command_b on {b.processor.name} did not get the whole stream; see that it reads all")


class _Carrier:
    """The `cat` between a FIFO and this machine."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process, self._is_broken, self._folder = process, False, ""

    @classmethod
    @contextmanager
    def on(
        cls, programs: Programs, processor: Processor, then: str, stdin: int | IO[bytes], stop: threading.Event
    ) -> Iterator["_Carrier"]:
        pipe = subprocess.PIPE
        with (
            programs.shell(processor, _CARRIER.format(then=then), stop) as words,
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

    def words(self, script: str, *arguments: str) -> list[str]:
        """To run a script that has the folder of the FIFOs as $0."""
        return ["sh", "-c", script, self._folder, *arguments]

    def has_ended(self) -> bool:
        return self._process.poll() is not None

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
        self._folder = os.fsdecode(found[1])
