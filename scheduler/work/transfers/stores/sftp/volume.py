"""A folder on an SFTP server."""

import errno
import os
import shlex
import threading
from collections.abc import Sequence
from contextlib import closing, suppress

from scheduler.domain.processors import Processor
from scheduler.launchers.login import Logins
from scheduler.work.transfers.errors import os_error
from scheduler.work.transfers.stores import acls
from scheduler.work.transfers.stores.sftp import wire
from scheduler.work.transfers.stores.sftp.files import SftpFile, apply, explain, permitted
from scheduler.work.transfers.stores.sftp.sessions import Sessions
from scheduler.work.transfers.stores.sftp.wire import Ask, Opening, Packet
from scheduler.work.transfers.stores.volume import Attributes, Chunk, Entry, Volume, require_file

_MOST_PAGES = 256  # Of one listing, in flight. OpenSSH puts a hundred names on each.


class SftpVolume(Volume):
    """An SFTP server's folder as a store."""

    def __init__(self, processor: Processor, root: str, logins: Logins, stop: threading.Event) -> None:
        super().__init__(root, width=64)
        self.stop = stop
        self._sessions = Sessions(processor, logins, lambda: self.stop.is_set())
        self._channel = self._sessions.channels[0]
        self._access = Opening.WRITE | Opening.READ if processor.read_back else Opening.WRITE
        self.round_trip = self._channel.round_trip

    @property
    def alive(self) -> bool:
        return self._sessions.alive

    def close(self) -> None:
        self._sessions.close()
        super().close()

    def stat(self, path: str) -> Entry | None:
        try:
            return self._ask(Ask.LSTAT, path).entry()
        except FileNotFoundError:
            return None

    def entries(self, folder: str) -> dict[str, Entry]:
        handle = wire.text(self._ask(Ask.OPENDIR, folder).text())
        entries, pages = dict[str, Entry](), 4
        try:
            while self._read_pages(handle, pages, entries):
                pages = min(8 * pages, _MOST_PAGES)
        finally:
            self._channel.send(Ask.CLOSE, handle)
        if not entries:  # OpenSSH leaves out, without a word, the names that it may read but not look at.
            with suppress(FileNotFoundError):
                self._ask(Ask.LSTAT, f"{folder}/.")
        entries.pop(".", None)
        entries.pop("..", None)
        return entries

    def real_path(self, path: str) -> str:
        there = self._channel.send(Ask.LSTAT, wire.text(f"{path}/."))  # Most servers resolve a name that is not there.
        real = _name(self._ask(Ask.REALPATH, path))
        try:
            there.get()
        except OSError:
            self._ask(Ask.LSTAT, real)
        return real

    def read(self, path: str, offset: int, length: int) -> tuple[Entry, Chunk]:
        before = None if offset else require_file(self._ask(Ask.LSTAT, path).entry())  # To open a pipe would block.
        with closing(SftpFile(self._sessions, path, Opening.READ)) as file:
            chunk = Chunk(*file.fetch(offset, length))
        return before or chunk.entry, chunk

    def open(self, path: str, new_mode: int | None) -> SftpFile:
        return SftpFile(self._sessions, path, self._access, new_mode)

    def rename(self, old: str, new: str) -> None:
        try:
            self._channel.extended("posix-rename@openssh.com", wire.text(old), wire.text(new)).get()
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EACCES):
                raise
            self._rename_plainly(old, new)

    def remove(self, path: str) -> None:
        self._ask(Ask.REMOVE, path)

    def make_folder(self, path: str, mode: int) -> None:
        try:
            self._ask(Ask.MKDIR, path, wire.attributes(mode=mode))
        except OSError as error:
            raise explain(error, self._channel, path) from None

    def remove_folder(self, path: str) -> None:
        try:
            self._ask(Ask.RMDIR, path)
        except OSError as error:
            raise os_error(errno.ENOTEMPTY) if error.errno == wire.UNEXPLAINED else error from None

    def sync_folder(self, path: str) -> bool:
        """The protocol has no such request, but OpenSSH will open a folder as a file and sync that."""
        if self._channel.offers("fsync@openssh.com"):
            try:
                handle = wire.text(self._ask(Ask.OPEN, path, wire.number(Opening.READ), wire.attributes()).text())
            except OSError:
                return True
            synced = self._channel.extended("fsync@openssh.com", handle)
            self._channel.send(Ask.CLOSE, handle)
            return permitted(synced)
        return True

    def set_attributes(self, path: str, attributes: Attributes, *, link: bool = False) -> list[str]:
        if link:
            return apply(
                attributes, lambda fields: self._channel.extended("lsetstat@openssh.com", wire.text(path), fields)
            )
        return apply(attributes, lambda fields: self._channel.send(Ask.SETSTAT, wire.text(path), fields))

    def sets_owners(self) -> bool:
        """The protocol does not say who we are, so this goes by who owns the home folder."""
        with suppress(OSError):
            return (self._ask(Ask.LSTAT, ".").entry().owner or (1,))[0] == 0
        return False

    def inodes(self, folder: str) -> dict[str, str]:
        """The protocol tells none, so it takes a shell and GNU find."""
        found = self._sessions.output(rf"find {shlex.quote(folder)} -type f -links +1 -printf '\0%D:%i %P'")
        lines = (os.fsdecode(line).partition(" ") for line in found.split(b"\0")[1:])
        return {path: inode for inode, _, path in lines}

    def acls(self, paths: Sequence[str]) -> dict[str, int]:
        return acls.parsed(os.fsdecode(self._sessions.output(acls.script(paths))))

    def read_link(self, path: str) -> str:
        return _name(self._ask(Ask.READLINK, path))

    def make_link(self, target: str, path: str, *, hard: bool = False) -> None:
        if hard:
            self._channel.extended("hardlink@openssh.com", wire.text(target), wire.text(path)).get()
        else:
            self._ask(Ask.SYMLINK, target, wire.text(path))  # In OpenSSH's order, which is the draft's reversed.

    def _ask(self, ask: Ask, path: str, *fields: bytes) -> Packet:
        return self._channel.send(ask, wire.text(path), *fields).get()

    def _read_pages(self, handle: bytes, pages: int, entries: dict[str, Entry]) -> bool:
        """Returns whether there may be more."""
        more = True
        for reply in [self._channel.send(Ask.READDIR, handle) for _ in range(pages)]:
            try:
                page = reply.get()
            except OSError:
                if more:  # After the end, a server may refuse.
                    raise
                continue
            entries.update(page.names() if page else ())
            more = more and bool(page)
        return more

    def _rename_plainly(self, old: str, new: str) -> None:
        """It does not replace. For a moment the name is then absent, but it is never partial."""
        try:
            self._ask(Ask.RENAME, old, wire.text(new))
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.EACCES, errno.ENOTSUP):
                raise
            self._ask(Ask.LSTAT, old)
            self.remove(new)
            self._ask(Ask.RENAME, old, wire.text(new))


def _name(packet: Packet) -> str:
    packet.number()
    return os.fsdecode(packet.text())
