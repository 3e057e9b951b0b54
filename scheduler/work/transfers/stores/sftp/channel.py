"""One SFTP session, over the standard streams of a program. Any thread may have any number of requests in flight."""

import io
import itertools
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import cast

from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.stores.sftp import wire
from scheduler.work.transfers.stores.sftp.wire import Ask, Packet
from scheduler.work.transfers.stores.volume import GRACE

_LEAST_BLOCK, _MOST_BLOCK = 32 << 10, 128 << 10  # Every server takes the first.
_GREETING = 3  # The version that is asked for, which stands where the number of a request would.


class Awaited:
    """A reply that is to come. Several threads may wait for it."""

    __slots__ = ("_arrived", "_channel", "_packet")

    def __init__(self, channel: "Channel") -> None:
        self._channel = channel
        self._packet: Packet | None = None
        self._arrived = threading.Lock()  # An Event would take ten times as long to make.
        self._arrived.acquire()

    def deliver(self, packet: Packet | None) -> None:
        self._packet = packet
        self._arrived.release()

    def get(self) -> Packet:
        """Waits for as long as the server shows signs of life. A refusal is an OSError."""
        asked = time.monotonic()
        while self._packet is None:
            self._channel.watch(asked)
            if self._arrived.acquire(timeout=0.1):
                self._arrived.release()
        if fault := self._packet.fault():
            raise fault
        return self._packet


class Channel:
    """One SFTP session, over the standard streams of a program such as ssh."""

    def __init__(self, words: Sequence[str], stall_timeout: float, stopped: Callable[[], bool], preface: bytes) -> None:
        """The program is given the preface first. `greet` begins the session."""
        self.block = _LEAST_BLOCK  # Bytes in one read or write.
        self.round_trip = 0.0
        self.loss: TransferError | None = None
        self._stall_timeout, self._stopped = stall_timeout, stopped
        self._extensions: set[bytes] = set()
        self._numbers = itertools.count(_GREETING + 1)
        self._greeting = Awaited(self)
        self._awaited: dict[int, Awaited] = {}
        self._outgoing = SimpleQueue[bytes | None]()
        self._heard = time.monotonic()
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115
        pipes = subprocess.PIPE
        # In a session of its own, so that Ctrl-C leaves it up until the slice has stored its checkpoint.
        self.process = subprocess.Popen(
            words, bufsize=0, stdin=pipes, stdout=pipes, stderr=self._complaints, start_new_session=True
        )
        self._outgoing.put(preface + wire.text(bytes([Ask.INIT]) + wire.number(_GREETING)))
        for work in (self._write, self._read):
            threading.Thread(target=work, name="sftp", daemon=True).start()

    def greet(self) -> None:
        greeting = self._greeting.get()
        while not greeting.exhausted:
            self._extensions.add(greeting.text())
            greeting.text()
        asked = time.monotonic()
        with suppress(OSError):
            if self.offers("limits@openssh.com"):
                limits = self.extended("limits@openssh.com").get()
                limits.long()
                self.block = min(limits.long() or _MOST_BLOCK, limits.long() or _MOST_BLOCK, _MOST_BLOCK)
            else:
                self.send(Ask.REALPATH, wire.text(".")).get()
        self.round_trip = time.monotonic() - asked

    def offers(self, extension: str) -> bool:
        return extension.encode() in self._extensions

    def send(self, ask: Ask, *fields: bytes | memoryview) -> Awaited:
        serial = next(self._numbers) % 2**32
        reply = self._awaited[serial] = Awaited(self)
        head = wire.number(5 + sum(map(len, fields))), bytes([ask]), wire.number(serial)
        self._outgoing.put(b"".join([*head, *fields]))
        return reply

    def extended(self, extension: str, *fields: bytes) -> Awaited:
        """One that the server does not offer is refused here, as a server would."""
        if self.offers(extension):
            return self.send(Ask.EXTENDED, wire.text(extension), *fields)
        reply = Awaited(self)
        reply.deliver(Packet(bytes([wire.STATUS]) + wire.number(0) + wire.number(8)))
        return reply

    def watch(self, asked: float) -> None:
        """Raises if there is no point in waiting any longer."""
        silence = time.monotonic() - max(asked, self._heard)
        if silence > (GRACE if self._stopped() else self._stall_timeout):
            self.close(TransferError(f"the connection was lost (no answer for {silence:.0f} s)", lost=True))
        if self.loss:
            raise StoppedError if self._stopped() else self.loss.again()

    def complaint(self) -> str:
        """The last line that the program wrote on its standard error, once it has ended."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        lines = os.pread(self._complaints.fileno(), 1 << 16, 0).decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else ""

    def close(self, loss: TransferError | None = None) -> None:
        self._lose(loss or TransferError("the connection was closed", lost=True))
        self.process.kill()
        self.process.wait()
        self._complaints.close()

    def _lose(self, loss: TransferError) -> None:
        self.loss = self.loss or loss
        self._outgoing.put(None)
        with suppress(KeyError):
            while True:
                self._awaited.popitem()[1].deliver(None)

    def _write(self) -> None:
        assert self.process.stdin
        with suppress(OSError), self.process.stdin as stream:
            while (packet := self._outgoing.get()) is not None:
                view = memoryview(packet)
                while view:
                    view = view[stream.write(view) :]

    def _read(self) -> None:
        assert self.process.stdout
        with io.BufferedReader(cast(io.RawIOBase, self.process.stdout), 1 << 18) as stream:
            while len(head := stream.read(4)) == 4:
                if not 5 <= (length := int.from_bytes(head)) <= wire.LONGEST_PACKET:
                    self._lose(_chatter(head + stream.peek()))
                    break
                if len(data := stream.read(length)) < length:
                    break
                self._heard = time.monotonic()
                if data[0] == wire.VERSION:
                    self._greeting.deliver(Packet(data))
                elif reply := self._awaited.pop(int.from_bytes(data[1:5]), None):
                    reply.deliver(Packet(data))
        self._lose(TransferError("the connection was lost (the server closed it)", lost=True))


def _chatter(printed: bytes) -> TransferError:
    line = printed.partition(b"\0")[0].strip().partition(b"\n")[0][:60].decode(errors="replace")
    return TransferError(
        f"a login script on the server prints {line!r}, which garbles SFTP; let it print only in an interactive shell, "
        "or set `Subsystem sftp internal-sftp` in the server's sshd_config",
        retry=False,
    )
