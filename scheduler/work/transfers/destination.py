"""The end that is written.

A file grows in its folder's staging folder, under a name of one attempt's own. The next attempt renames or removes
it, so a writer that was only frozen finds its name gone and can publish nothing.
"""

import errno
import functools
import posixpath
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.work.transfers.faults import TransferError, os_error
from scheduler.work.transfers.paths import STAGING, clean, fingerprint, join
from scheduler.work.transfers.root import Root
from scheduler.work.transfers.volume import Entry, File, Result, Volume

PERMISSIONS = 0o777  # Owners are not kept, so a set-user-ID bit would come to mean another user.
_RACES = 5


@dataclass(slots=True)
class Partial:
    """An unfinished file. The lineage names its content's history, and stays when it is taken over."""

    path: str
    final: str
    lineage: str
    file: File | None

    @property
    def opened(self) -> File:
        assert self.file is not None
        return self.file

    def sync(self) -> None:
        try:
            self.opened.sync()
        except OSError as error:  # The kernel may have dropped the pages, and would not say so twice.
            raise TransferError(
                f"it could not be synced ({error.strerror or error}); check the disk", restart=True
            ) from None

    def close(self) -> None:
        file, self.file = self.file, None
        if file:
            file.close()


class Destination:
    """Serves one slice."""

    def __init__(self, processor: Processor, volume: Volume) -> None:
        self.processor = processor
        self.volume = volume
        self._root = Root(volume)
        self._attempt = secrets.token_hex(6)
        self._leftovers: dict[str, Sequence[str]] = {}  # What each staging folder held when it was first seen.

    def folder(self, transfer: Transfer) -> str:
        """Makes the folder that the transfer is, or goes into."""
        path = clean(self.processor.name, transfer.destination)
        modes = [int(mode, 8) for mode in transfer.folder_modes.split("/") if mode]
        return self._root.folder(path if transfer.folder else posixpath.dirname(path), make=True, modes=modes)

    def prepare(self, transfer: Transfer) -> str:
        """Makes the file's folder and staging folder, and returns its final path."""
        staging = join(self.folder(transfer), STAGING)
        if staging not in self._leftovers:
            self._leftovers[staging] = self._in_staging(staging, lambda: list(self.volume.entries(staging)))
        return self._root.file(clean(self.processor.name, transfer.destination))

    def holds(self, final: str, source: Entry) -> bool:
        """Whether the file is there already, as it is after a kill that followed the rename. If so, mends its mode."""
        found = self.volume.stat(final)
        if found and found.kind == "folder":
            raise os_error(errno.EISDIR)
        if not (found and self.volume.posix and found.matches(source)):
            return False
        if source.mode is not None and found.mode != source.mode & PERMISSIONS:
            self.volume.set_mode(final, source.mode & PERMISSIONS)
        self._sweep(final)
        self._root.unsynced.add(posixpath.dirname(final))
        return True

    def begin(self, final: str, source: Entry) -> Partial:
        self._sweep(final)
        lineage = secrets.token_hex(6)
        path = self._partial_path(final, lineage)
        # Private until it has its own mode. If the source has none, the umask decides.
        create = functools.partial(self.volume.open, path, 0o666 if source.mode is None else 0o600)
        try:
            return Partial(path, final, lineage, create())
        except FileNotFoundError:
            return Partial(path, final, lineage, self._in_staging(_staging(final), create))

    def take_over(self, final: str, lineage: str, length: int) -> Partial | None:
        """The partial file of that lineage, if at least `length` bytes of it are left."""
        path = self._partial_path(final, lineage)
        for old in self._left(final):
            found = self.volume.stat(old) if old.startswith(path.removesuffix(self._attempt)) else None
            if found and found.kind == "file" and found.size >= length:
                self.volume.rename(old, path)
                self.volume.set_mode(path, (found.mode or 0) | 0o600)  # It may have got its final mode already.
                self._sweep(final)
                return Partial(path, final, lineage, self.volume.open(path, None))
        return None

    def require_owned(self, partial: Partial, source: Entry) -> None:
        if self.volume.stat(partial.path) is None:
            partial.opened.set_attributes(None, source.modified)  # It may be finished, and a late write moved its time.
            raise TransferError("its partial file was removed, or taken over by another run")

    def publish(self, partial: Partial, source: Entry) -> None:
        """Gives a verified file its name. That is durable only after `sync`."""
        partial.opened.set_attributes(None if source.mode is None else source.mode & PERMISSIONS, source.modified)
        partial.sync()
        partial.close()
        self.volume.rename(partial.path, partial.final)
        self._root.unsynced.add(posixpath.dirname(partial.final))

    def abandon(self, partial: Partial) -> None:
        """Removes what it can. The next attempt, or `discard`, removes the rest."""
        with suppress(Exception):
            partial.close()
        with suppress(Exception):
            self.volume.remove(partial.path)

    def discard(self, transfer: Transfer) -> None:
        with suppress(FileNotFoundError, NotADirectoryError):
            final = self._root.file(clean(self.processor.name, transfer.destination))
            staging = _staging(final)
            if (found := self.volume.stat(staging)) and found.kind == "folder":
                self._leftovers[staging] = list(self.volume.entries(staging))
                self._sweep(final)

    def sync(self) -> None:
        while self._root.unsynced:
            self.volume.sync_folder(self._root.unsynced.pop())

    def tidy(self, volume: Volume) -> None:
        """Removes the staging folders that are empty. The volume may be a new connection, if its own was lost."""
        for staging in self._leftovers:
            with suppress(Exception):
                volume.remove_folder(staging)

    def _in_staging(self, staging: str, action: Callable[[], Result]) -> Result:
        """Another slice may remove the folder whenever it is empty."""
        for _ in range(_RACES):
            with suppress(FileNotFoundError, FileExistsError):
                if self._root.make(staging, None).kind != "folder":
                    raise TransferError(f"{STAGING} in its folder is not a folder; move it away", retry=False)
                return action()
        raise os_error(errno.ENOENT)

    def _partial_path(self, final: str, lineage: str) -> str:
        # Not the file's own name, which may be as long as a name can be.
        return f"{_staging(final)}/{fingerprint(posixpath.basename(final))}.{lineage}.{self._attempt}"

    def _left(self, final: str) -> list[str]:
        staging, prefix = _staging(final), fingerprint(posixpath.basename(final))
        return [f"{staging}/{name}" for name in self._leftovers[staging] if name.startswith(prefix)]

    def _sweep(self, final: str) -> None:
        for path in self._left(final):
            with suppress(FileNotFoundError):
                self.volume.remove(path)


def _staging(final: str) -> str:
    return join(posixpath.dirname(final), STAGING)


def mismatch() -> TransferError:
    return TransferError("what was read back fails the checksum; check the disk and the network", restart=True)
