"""A file that is open on an SFTP server. Long reads and writes are spread over the processor's streams."""

import errno
import posixpath
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from scheduler.work.transfers.errors import TransferError, os_error
from scheduler.work.transfers.stores.sftp import wire
from scheduler.work.transfers.stores.sftp.channel import Awaited, Channel
from scheduler.work.transfers.stores.sftp.sessions import Sessions
from scheduler.work.transfers.stores.sftp.wire import Ask, Opening
from scheduler.work.transfers.stores.volume import PERMISSIONS, SECOND, Attributes, Entry, File

_WORTH_SPREADING = 1 << 20
_NEARLY_FULL = 1 << 20
_LAST_SECOND = 2**32 - 1


def permitted(reply: Awaited) -> bool:
    """Whether the server did what a copy can do without."""
    try:
        reply.get()
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.ENOTSUP, errno.EINVAL, wire.UNEXPLAINED):
            raise
        return False
    return True


def apply(attributes: Attributes, send: Callable[[bytes], Awaited]) -> list[str]:
    """Each in a request of its own, to learn which the server refuses."""
    mode, modified, owner = attributes
    refused = ["owners"] if owner and not permitted(send(wire.attributes(owner=owner))) else []
    replies = {}
    if mode is not None:
        replies["modes"] = send(wire.attributes(mode=mode & PERMISSIONS if refused else mode))
    if modified is not None:
        seconds = min(max(modified // SECOND, 0), _LAST_SECOND)
        replies["times"] = send(wire.attributes(seconds=seconds))
        refused += ["times before 1970 or after 2105"] if seconds != modified // SECOND else []
    return refused + [name for name, reply in replies.items() if not permitted(reply)]


def explain(error: OSError, channel: Channel, path: str) -> OSError:
    """Looks for the cause that OpenSSH does not give. The disk is that of the file, which may not be the root's."""
    if error.errno == wire.UNEXPLAINED:
        with suppress(OSError):
            disk = channel.extended("statvfs@openssh.com", wire.text(posixpath.dirname(path) or ".")).get()
            _, unit, blocks, _, available = (disk.long() for _ in range(5))
            if blocks and available * unit < _NEARLY_FULL:
                return os_error(errno.ENOSPC)
    return error


class SftpFile(File):
    """An open file on an SFTP server."""

    def __init__(self, sessions: Sessions, path: str, access: Opening, new_mode: int | None = None) -> None:
        self._sessions, self._path, self._access = sessions, path, access
        self._channel = sessions.next()
        flags = access if new_mode is None else access | Opening.NEW
        try:
            self._handles = {self._channel: wire.text(self._open(self._channel, flags, new_mode).get().text())}
        except OSError as error:
            raise explain(error, self._channel, path) from None
        self._lock = threading.Lock()
        self._unanswered: list[Awaited] = []

    def write(self, offset: int, data: bytes) -> None:
        self.write_runs([(offset, data)])

    def write_runs(self, runs: Sequence[tuple[int, bytes]]) -> None:
        """Waits only for the call before this one, so that the link never runs dry."""
        earlier, sent = self._unanswered, list[Awaited]()
        for offset, data in runs:
            for channel, handle, start, size in self._blocks(len(data)):
                place = wire.long(offset + start) + wire.number(size)
                sent.append(channel.send(Ask.WRITE, handle, place, memoryview(data)[start : start + size]))
        self._unanswered = earlier + sent
        self._await(earlier)
        self._unanswered = sent

    def flush(self) -> None:
        self._await(self._unanswered)

    def extend(self, size: int) -> bool:
        return permitted(self._send(Ask.FSETSTAT, wire.attributes(size=size)))

    def read(self, offset: int, length: int) -> bytes:
        if len(self._sessions.channels) > 1:  # Within one stream, requests keep their order.
            self.flush()
        asked = self._ask_for(offset, length)
        try:
            self.flush()  # rclone refuses a write that the read has overtaken.
            if (data := self._gather(asked)[0]) or not length:
                return data
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.ENOTSUP) and "illegal seek" not in str(error).lower():
                raise
        raise TransferError(
            "the server does not let it be read back; "
            "set `read_back = false` on its processor, as an upload-only server and `rclone serve sftp` need",
            retry=False,
            restart=True,
        )

    def fetch(self, offset: int, length: int) -> tuple[Entry, bytes]:
        """The file as it is after the read, and the bytes."""
        asked = self._ask_for(offset, length)
        early = self._send(Ask.FSTAT) if len(self._handles) == 1 else None
        data, at_once = self._gather(asked)
        try:
            return (early if early and at_once else self._send(Ask.FSTAT)).get().entry(), data
        except OSError:  # Some servers tell only of names.
            return self._channel.send(Ask.LSTAT, wire.text(self._path)).get().entry(), data

    def set_attributes(self, attributes: Attributes) -> list[str]:
        self.flush()
        return apply(attributes, lambda fields: self._send(Ask.FSETSTAT, fields))

    def sync(self) -> None:
        try:
            self._channel.extended("fsync@openssh.com", self._handles[self._channel]).get()
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EACCES):
                raise

    def close(self) -> None:
        replies = [channel.send(Ask.CLOSE, handle) for channel, handle in self._handles.items()]
        if self._access & Opening.WRITE:  # Some servers store the file only now.
            self._await(replies)

    def _open(self, channel: Channel, flags: Opening, mode: int | None = None) -> Awaited:
        return channel.send(Ask.OPEN, wire.text(self._path), wire.number(flags), wire.attributes(mode=mode))

    def _send(self, ask: Ask, *fields: bytes) -> Awaited:
        return self._channel.send(ask, self._handles[self._channel], *fields)

    def _blocks(self, length: int) -> list[tuple[Channel, bytes, int, int]]:
        """The channel, handle, start and size of each request."""
        if length >= _WORTH_SPREADING:
            with self._lock:
                others = [channel for channel in self._sessions.channels if channel not in self._handles]
                for channel, reply in [(channel, self._open(channel, self._access)) for channel in others]:
                    self._handles = self._handles | {channel: wire.text(reply.get().text())}
        routes, block = list(self._handles.items()), self._channel.block
        starts = enumerate(range(0, length, block))
        return [(*routes[index % len(routes)], start, min(block, length - start)) for index, start in starts]

    def _ask_for(self, offset: int, length: int) -> list[tuple[int, int, Awaited]]:
        return [
            (offset + start, size, channel.send(Ask.READ, handle, wire.long(offset + start), wire.number(size)))
            for channel, handle, start, size in self._blocks(length)
        ]

    def _gather(self, asked: list[tuple[int, int, Awaited]]) -> tuple[bytes, bool]:
        """The bytes, and whether no more had to be asked for: a server may send fewer before the file's end."""
        blocks, at_once = list[bytes](), True
        for start, size, reply in asked:
            while (packet := reply.get()) and (data := packet.text()[:size]):
                blocks.append(data)
                if not (size := size - len(data)):
                    break
                start, at_once = start + len(data), False
                reply = self._send(Ask.READ, wire.long(start), wire.number(size))
            else:
                break
        return b"".join(blocks), at_once

    def _await(self, replies: list[Awaited]) -> None:
        try:
            for reply in replies:
                reply.get()
        except OSError as error:
            fault = explain(error, self._channel, self._path)
            if fault.errno == wire.UNEXPLAINED:  # A quota, most likely, of which the partial file holds a share.
                raise TransferError(str(fault.strerror), restart=True) from None
            raise fault from None
