"""One run of supervisor.sh, as a blocking caller sees it."""

import asyncio
import queue
import re
import shlex
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files

import asyncssh

from scheduler.launchers.output import Output
from scheduler.launchers.permit import POLL
from scheduler.launchers.trees import MARK, mark

_LONGEST_NOTICE = 64


class Session(asyncssh.SSHClientSession[bytes]):
    """asyncssh calls in on its loop; the caller's thread takes the news from a queue with `listen`."""

    def __init__(self, on_output: Callable[[str], None] | None = None) -> None:
        self.stdout, self.stderr = Output(on_output), Output()
        self.notices: set[str] = set()
        self.closed = False
        self.label = uuid.uuid4().hex
        self._notice = re.compile(rf"<{self.label} (\w+)>".encode())
        self._news: queue.SimpleQueue[tuple[bytes, int | None] | None] = queue.SimpleQueue()
        self._unsure = b""  # The end of standard error, which may be the start of a notice.

    async def open(
        self, connection: asyncssh.SSHClientConnection, function: str, arguments: Sequence[str], *labels: str
    ) -> None:
        """Calls a function of the script. The mark is an argument too, for hosts where only `ps` can find it."""
        value = mark(*labels, self.label)
        command = "exec " + shlex.join(["env", f"{MARK}={value}", "sh", "-s", value])
        self._channel, _ = await connection.create_session(lambda: self, command, encoding=None, request_pty=False)
        self._loop = asyncio.get_running_loop()
        call = shlex.join([function, self.label, *arguments])
        self._channel.write(_script() + call.encode(errors="surrogateescape") + b"; exit\n")

    def data_received(self, data: bytes, datatype: int | None) -> None:
        self._news.put((data, datatype))

    def connection_lost(self, exc: Exception | None) -> None:
        if hasattr(self, "_loop"):  # Else it failed to open, and may be opened on another connection.
            self._news.put(None)

    @property
    def status(self) -> int | None:
        return next((int(notice) for notice in self.notices if notice.isdigit()), None)

    @property
    def swept(self) -> bool:
        """Whether the script has finished ending the tree, well or not."""
        return not self.notices.isdisjoint({"gone", "stuck"})

    def listen_until(self, done: Callable[[], bool], seconds: float) -> None:
        """Returns early, too, if the channel closes."""
        deadline = time.monotonic() + seconds
        while not (self.closed or done()) and time.monotonic() < deadline:
            self.listen()

    def listen(self) -> None:
        """Takes in one piece of news, if it comes soon."""
        try:
            news = self._news.get(timeout=POLL)
        except queue.Empty:
            return
        if news is None:
            self.closed = True
            self.stderr.add(self._unsure)
        elif news[1] is None:
            self.stdout.add(news[0])
        else:
            text = self._unsure + news[0]
            self.notices.update(word.decode() for word in self._notice.findall(text))
            text = self._notice.sub(b"", text)
            self.stderr.add(text[:-_LONGEST_NOTICE])
            self._unsure = text[-_LONGEST_NOTICE:]

    def grant(self, seconds: float) -> None:
        self._do(lambda: self._channel.write(b"%.3f\n" % seconds))

    def stop(self) -> None:
        self._do(self._channel.write_eof)

    def _do(self, action: Callable[[], None]) -> None:
        def attempt() -> None:
            with suppress(OSError):  # The channel has closed, and that news is in the queue.
                action()

        self._loop.call_soon_threadsafe(attempt)


@cache
def _script() -> bytes:
    return files(__package__).joinpath("supervisor.sh").read_bytes()
