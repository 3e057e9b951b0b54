"""One run of supervisor.sh."""

import re
import shlex
import subprocess
import time
import uuid
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Protocol, Self

from scheduler.launchers.launcher import NO_IO, LaunchError, ProcessIO, UnreachableError
from scheduler.launchers.output import Output
from scheduler.launchers.pipes import Pipes
from scheduler.launchers.trees import MARK, mark

_LONGEST_NOTICE = 64


class Connection(Protocol):
    """A way to start a shell on another machine."""

    def words(self, command: str) -> list[str]: ...

    def lost(self) -> UnreachableError | None: ...


class Session:
    """An SSH session that runs supervisor.sh, with the notices received so far. Use it in a `with` statement."""

    def __init__(self, io: ProcessIO = NO_IO) -> None:
        self.label = uuid.uuid4().hex
        self.notices: set[str] = set()
        self.stdout = _Notices(self.label, self.notices, Output(io.stdout))
        self.stderr = _Notices(self.label, self.notices, Output(io.stderr))

    def open(self, connection: Connection, function: str, arguments: Sequence[str], *labels: str) -> Self:
        """Calls a function of the script. The mark is an argument too, for hosts where only `ps` can find it."""
        value = mark(*labels, self.label)
        # The name's quotes keep this from passing for the mark in a forced command's SSH_ORIGINAL_COMMAND.
        words = connection.words(f"exec env '{MARK}'={shlex.quote(value)} sh -s {shlex.quote(value)}")
        pipe = subprocess.PIPE
        try:
            self._ssh = subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0, start_new_session=True)
        except OSError as error:
            raise LaunchError(f"cannot start ssh: {error.strerror}; check this machine's limits (ulimit -a)") from None
        self.pipes = Pipes(self._ssh, self.stdout.add, self.stderr.add)
        call = shlex.join([function, self.label, *arguments])
        self.pipes.send(_script() + call.encode(errors="surrogateescape") + b"; exit\n")
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._ssh:
            self._ssh.kill()

    @property
    def closed(self) -> bool:
        return not self.pipes.open

    @property
    def status(self) -> int | None:
        return next((int(notice) for notice in self.notices if notice.isdigit()), None)

    @property
    def swept(self) -> bool:
        """Whether the script has finished ending the tree, well or not."""
        return not self.notices.isdisjoint({"gone", "stuck"})

    def heard(self, notice: str) -> bool:
        """Whether the notice has come since this was last asked."""
        found = notice in self.notices
        self.notices.discard(notice)
        return found

    def written(self) -> int | None:
        """The count of bytes that has come since this was last asked, if one has."""
        counts = [notice for notice in self.notices if notice.startswith("wrote")]
        self.notices.difference_update(counts)
        return max((int(notice.removeprefix("wrote")) for notice in counts), default=None)

    def listen_until(self, done: Callable[[], bool], silence: float) -> None:
        """Returns early, too, if the session closes."""
        deadline = time.monotonic() + silence
        while not (self.closed or done()) and time.monotonic() < deadline:
            self.pipes.serve()


class _Notices:
    """Takes the script's notices out of a stream. What comes before `begun` is a login script's, not the program's."""

    def __init__(self, label: str, notices: set[str], output: Output) -> None:
        self.noise = Output()
        self._opening = f"<{label} ".encode()
        self._notice = re.compile(self._opening + rb"(\w+)>")
        self._notices, self._output, self._sink = notices, output, self.noise
        self._unsure = b""  # What may be the start of a notice.

    def add(self, data: bytes) -> None:
        *pieces, rest = self._notice.split(self._unsure + data)
        for text, notice in zip(pieces[::2], pieces[1::2], strict=True):
            self._sink.add(text)
            self._notices.add(notice.decode())
            if notice == b"begun":
                self._sink = self._output
        start = rest.rfind(b"<", -_LONGEST_NOTICE)
        if start < 0 or not self._opening.startswith(rest[start : start + len(self._opening)]):
            start = len(rest)
        self._unsure = rest[start:]
        self._sink.add(rest[:start])

    def text(self) -> str:
        """For when the stream has ended."""
        self._sink.add(self._unsure)
        self._unsure = b""
        return self._output.text()


@cache
def _script() -> bytes:
    return Path(__file__).with_name("supervisor.sh").read_bytes()
