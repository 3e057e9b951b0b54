"""Keeps every path under its processor's root."""

import errno
import posixpath
import stat
import threading
from collections.abc import Sequence
from contextlib import suppress

from scheduler.work.transfers.errors import TransferError, os_error
from scheduler.work.transfers.paths import join
from scheduler.work.transfers.stores.volume import Attributes, Entry, Volume


class Root:
    """Turns clean paths into the store's own. It remembers the folders that it has checked, so keep it briefly."""

    def __init__(self, volume: Volume) -> None:
        self.volume = volume
        self.unsynced: set[str] = set()  # Folders that have gained an entry.
        self._folders: dict[str, str] = {}
        self._links: set[str] = set()  # Those of them that are links.
        self._turns: dict[str, threading.Lock] = {}

    def folder(self, path: str, *, make: bool = False, modes: Sequence[int] = (), unlinked: int = 0) -> str:
        """Where the folder really is. With `make` it is made if absent, the last folders with the given modes.

        The last `unlinked` names of the path must not be links.
        """
        if path in self._folders and not (unlinked and self._links):
            return self._folders[path]
        folder, name = posixpath.split(path)
        parent = self.folder(folder, make=make, modes=modes[:-1], unlinked=max(0, unlinked - 1)) if path else ""
        with self._turns.setdefault(path, threading.Lock()):  # Else every thread would look, and make it.
            if path not in self._folders:
                mode = modes[-1] if modes else None
                self._folders[path] = (
                    self._enter(path, join(parent, name), make, mode) if path else self._top(self.volume.root, make)
                )
        if unlinked and path in self._links:
            raise TransferError(f"the folder {path} is a link there, which a mirror never follows")
        return self._folders[path]

    def file(self, path: str, *, unlinked: int = 0) -> str:
        folder, name = posixpath.split(path)
        return join(self.folder(folder, unlinked=unlinked), name)

    def follow(self, path: str) -> tuple[str, Entry | None]:
        """The clean path of what `path` leads to, and what is there."""
        try:
            real = self.file(path)
            entry = self.volume.stat(real)
            if entry and entry.kind == "link":
                real = self._target(real)
                return real.removeprefix(self.folder("")).lstrip("/"), self.volume.stat(real)
        except FileNotFoundError:
            return path, None
        return path, entry

    def make(self, real: str, mode: int | None) -> Entry:
        """Makes a folder, unless another slice has just done so. Returns what then stands there."""
        # The owner must be able to fill it.
        wanted = 0o777 if mode is None else mode | 0o700
        try:
            self.volume.make_folder(real, wanted)
        except OSError:
            if entry := self.volume.stat(real):
                return entry
            raise
        if mode is not None and self.volume.posix:  # The umask has had its say.
            made = 0
            with suppress(PermissionError):
                made = (entry.mode or 0) if (entry := self.volume.stat(real)) else 0
            if made != (wanted := wanted | made & stat.S_ISGID):  # That bit passes the group of its parent on.
                self.volume.set_attributes(real, Attributes(wanted))
        self.unsynced.add(posixpath.dirname(real))
        return Entry("folder", 0)

    def _top(self, path: str, make: bool) -> str:
        try:
            return self.volume.real_path(path)
        except FileNotFoundError:
            parent, name = posixpath.split(path.rstrip("/"))
            if not make or not name:
                raise
        self.make(join(self._top(parent or ".", make), name), None)
        return self.volume.real_path(path)

    def _enter(self, path: str, real: str, make: bool, mode: int | None) -> str:
        if self.volume.flat:
            return real
        entry = self.volume.stat(real)
        if entry is None and make:
            entry = self.make(real, mode)
        if entry and entry.kind == "link":
            self._links.add(path)
            real = self._target(real)
            entry = self.volume.stat(real)
        if entry is None and self.volume.posix:
            raise os_error(errno.ENOENT)
        if entry and entry.kind != "folder" and self.volume.posix:
            raise os_error(errno.ENOTDIR)
        return real

    def _target(self, link: str) -> str:
        target = self.volume.real_path(link)
        if not f"{target}/".startswith(self.folder("").rstrip("/") + "/"):
            raise TransferError(
                "a link leads outside the processor's root; remove the link, or widen the root", retry=False
            )
        return target
