"""The end that is written.

A file grows in its folder's staging folder, under a name of one attempt's own. The next attempt renames or removes
it, so a writer that was only frozen finds its name gone and can publish nothing.
"""

import errno
import functools
import posixpath
import random
import secrets
import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.work.transfers.engines.builtin.checksums import checksum_of
from scheduler.work.transfers.engines.builtin.partials import PartialFile
from scheduler.work.transfers.errors import TransferError, explained, os_error
from scheduler.work.transfers.listing.lookalikes import SAMPLES
from scheduler.work.transfers.paths import STAGING, clean, fingerprint, join, owner_tag
from scheduler.work.transfers.stores.root import Root
from scheduler.work.transfers.stores.volume import PERMISSIONS, Attributes, Entry, Result, Volume, raise_first

_RACES = 5


class Destination:
    """The store that one batch writes to, for all its threads. `origin` names the processor that it reads."""

    def __init__(self, processor: Processor, volume: Volume, origin: str) -> None:
        self.processor = processor
        self._origin = origin
        self.volume = volume
        self.root = Root(volume)
        self.reads_back = processor.read_back
        self.syncs_folders = True  # Until the disk refuses.
        self._attempt = secrets.token_hex(6)
        self._lineages = random.Random()  # Seeded once, as a system call for each file would be felt.
        self._leftovers: dict[str, Sequence[str]] = {}  # What each staging folder held when it was first seen.
        self._staged: dict[str, str] = {}  # The staging folders that may be there, by the folders that transfers name.
        self._owners: dict[str, str] = {}  # The tag of the partial files that are made in each staging folder.
        self._unlocked: set[str] = set()
        self._turns: dict[str, threading.Lock] = {}
        self._trying = threading.Lock()

    def folder(self, transfer: Transfer) -> str:
        """Makes the folder that the transfer is, or goes into."""
        path, depth = clean(self.processor.name, transfer.destination), transfer.depth
        if not transfer.folder:
            path, depth = posixpath.dirname(path), depth - 1
        modes = [int(mode, 8) for mode in transfer.folder_modes.split("/") if mode]
        if transfer.archive and depth >= 0:
            return self._unlock(path, depth, modes)
        return self.root.folder(path, make=True, modes=modes)

    def prepare(self, transfer: Transfer) -> str:
        """Makes the file's folder and staging folder, and returns its final path."""
        folder = self.folder(transfer)
        staging = join(folder, STAGING)
        with self._turn(staging):
            if staging not in self._leftovers:
                self._leftovers[staging] = self._in_staging(staging, functools.partial(self._names, staging))
            if staging not in self._owners:
                self._owners[staging] = owner_tag(self._origin, posixpath.dirname(transfer.source))
        self._staged[posixpath.dirname(transfer.destination)] = staging
        return join(folder, posixpath.basename(clean(self.processor.name, transfer.destination)))

    def confuses(self, transfer: Transfer) -> bool:
        """Whether the store takes the transfer's name for its lookalike. It is tried with an empty file.

        Lookalikes may share a staging folder and sweep away each other's tries, so they take turns. If another slice
        does that, the removal fails, and no answer is given.
        """
        if self.volume.flat:
            return False
        with self._trying:
            self._sweep(final := self.prepare(replace(transfer, folder=False)))
            made, other = (self._partial_path(final, sample) for sample in SAMPLES[transfer.lookalike])
            self._retried(final, functools.partial(self.volume.open, made, 0o600)).close()
            try:
                return self._stat_if_allowed(other) is not None
            finally:
                self.volume.remove(made)

    def recall(self, final: str, name: str) -> None:
        """Takes note of a partial file that a checkpoint names. An upload-only server would not list it."""
        with self._turn(staging := _staging(final)):
            if name not in (names := self._leftovers.get(staging, ())):
                self._leftovers[staging] = [*names, name]

    def holds(self, final: str, source: Entry, checksum: Callable[[], str] | None = None) -> Entry | None:
        """The file, if it is there already, as it is after a kill that followed the rename.

        With the source's checksum, its content decides. Else its size and time do.
        """
        found = self._stat_if_allowed(final)
        if found and found.kind == "folder" and self.volume.posix:
            raise os_error(errno.EISDIR)
        if not found or found.kind != "file" or found.size != source.size:
            return None
        if checksum:
            own = checksum_of(lambda offset, length: self.volume.read(final, offset, length)[1].data, found.size)
            return found if own == checksum() else None
        return found if found.dated and found.matches(source) else None

    def mend(self, final: str, found: Entry, source: Entry, *, archive: bool) -> list[str]:
        """Gives its attributes to a file that is there already. Returns what the store refused."""
        self._sweep(final)
        self.root.unsynced.add(posixpath.dirname(final))
        mode, modified, owner = Attributes.of(source, archive)
        owner, modified = None if owner == found.owner else owner, None if found.matches(source) else modified
        attributes = Attributes(None if mode == found.mode and not owner else mode, modified, owner)
        return self.volume.set_attributes(final, attributes) if attributes != Attributes() else []

    def begin(self, final: str, source: Entry, *, archive: bool = False) -> PartialFile:
        self._sweep(final)
        lineage = self._lineages.randbytes(6).hex()
        path = self._partial_path(final, lineage)
        # Its own mode at once, since a server may not let it be set later; but private while it has the wrong group.
        mode = 0o666 if source.mode is None else 0o600 if archive else source.mode & PERMISSIONS | 0o600
        file = self._retried(final, functools.partial(self.volume.open, path, mode))
        return PartialFile(path, final, lineage, file, _sparse_size(source, archive))

    def take_over(self, final: str, lineage: str, length: int, source: Entry, *, archive: bool) -> PartialFile | None:
        """The partial file of that lineage, if at least `length` bytes of it are left."""
        path = self._partial_path(final, lineage)
        for old in self._left(final):
            found = self._stat_if_allowed(old) if old.startswith(path.rpartition(".")[0]) else None
            if found and found.kind == "file" and found.size >= length:
                self.volume.rename(old, path)
                if ~(found.mode or 0) & 0o600:  # It has got its final mode already.
                    self.volume.set_attributes(path, Attributes((found.mode or 0) | 0o600))
                self._sweep(final)
                file = self.volume.open(path, None)
                return PartialFile(path, final, lineage, file, _sparse_size(source, archive), found.version)
        return None

    def require_owned(self, partial: PartialFile, source: Entry) -> str | None:
        """Returns the partial file's version."""
        try:
            found = self.volume.stat(partial.path)
        except PermissionError:
            return None
        if found is None:  # It may be finished, and a late write has moved its time.
            partial.opened.set_attributes(Attributes(modified=source.modified))
            raise TransferError("its partial file was removed, or taken over by another run")
        return found.version

    def sync(self, partial: PartialFile) -> None:
        """Makes a whole file durable."""
        partial.sync()

    def publish(self, partial: PartialFile) -> None:
        """Gives a verified and synced file its name, which is durable only after `settle`."""
        partial.close()
        self.volume.rename(partial.path, partial.final)
        self.root.unsynced.add(posixpath.dirname(partial.final))

    def link(self, final: str, target: str, attributes: Attributes | None) -> list[str]:
        """Puts a symbolic link under the name, in one step; or, with no attributes, a hard one."""
        self._sweep(final)
        path = self._partial_path(final, "link")
        self._retried(final, lambda: self.volume.make_link(target, path, hard=attributes is None))
        try:
            refused = self.volume.set_attributes(path, attributes, link=True) if attributes else []
            self.volume.rename(path, final)
        finally:
            with suppress(FileNotFoundError):  # A rename to another name of the same file leaves both.
                self.volume.remove(path)
        self.root.unsynced.add(posixpath.dirname(final))
        return refused

    def abandon(self, partial: PartialFile) -> None:
        """Removes what it can. The next attempt, or `discard`, removes the rest."""
        with suppress(Exception):
            partial.close()
        with suppress(Exception):
            self.volume.remove(partial.path)

    def discard(self, transfer: Transfer) -> None:
        """Removes the partial files of a file; or, of a folder, all that came from its source."""
        path = clean(self.processor.name, transfer.destination)
        folder = path if transfer.folder else posixpath.dirname(path)
        mark = owner_tag(self._origin, transfer.source) if transfer.folder else fingerprint(posixpath.basename(path))
        with suppress(FileNotFoundError, NotADirectoryError):
            with self._turn(staging := join(self.root.folder(folder), STAGING)):
                if staging not in self._leftovers:
                    if not ((found := self.volume.stat(staging)) and found.kind == "folder"):
                        return
                    self._leftovers[staging] = self._names(staging)
            self._staged[folder] = staging
            for name in self._leftovers[staging]:
                if mark in name and not name.startswith("rsync."):
                    with suppress(FileNotFoundError, PermissionError):
                        self.volume.remove(f"{staging}/{name}")

    def settle(self, busy: Collection[str] = ()) -> None:
        """Makes all that has been published durable, and removes the empty staging folders of all but the busy ones."""

        def tidy(folder: str) -> None:
            with explained("tidy", self.processor, folder), suppress(OSError):
                self.volume.remove_folder(self._staged.pop(folder))

        def sync(real: str) -> None:
            with explained("sync a folder of", self.processor), suppress(FileNotFoundError):
                if not self.volume.sync_folder(real):
                    self.syncs_folders = False

        unsynced = [self.root.unsynced.pop() for _ in range(len(self.root.unsynced))]
        raise_first(
            self.volume.each(tidy, [name for name in list(self._staged) if name not in busy], despite_stop=True)
        )
        raise_first(self.volume.each(sync, unsynced, despite_stop=True))

    def _turn(self, name: str) -> threading.Lock:
        return self._turns.setdefault(name, threading.Lock())

    def _unlock(self, path: str, depth: int, modes: Sequence[int]) -> str:
        """Makes the last folders writable too, as a mirror's may not be. A later step gives them their modes again."""
        if depth and path not in self._unlocked:
            self._unlock(posixpath.dirname(path), depth - 1, modes[:-1])
        real = self.root.folder(path, make=True, modes=modes, unlinked=depth)
        with self._turn(real):
            if path not in self._unlocked and (found := self.volume.stat(real)) and ~(found.mode or 0o700) & 0o700:
                self.volume.set_attributes(real, Attributes((found.mode or 0) | 0o700))
            self._unlocked.add(path)
        return real

    def _stat(self, path: str) -> Entry | None:
        return self.volume.stat(path)

    def _stat_if_allowed(self, path: str) -> Entry | None:
        try:
            return self._stat(path)
        except PermissionError:
            return None

    def _names(self, staging: str) -> list[str]:
        try:
            return list(self.volume.entries(staging))
        except PermissionError:  # An upload-only server.
            return []

    def _retried(self, final: str, action: Callable[[], Result]) -> Result:
        try:
            return action()
        except FileNotFoundError:
            return self._in_staging(_staging(final), action)

    def _in_staging(self, staging: str, action: Callable[[], Result]) -> Result:
        """Another slice may remove the folder whenever it is empty."""
        for _ in range(_RACES):
            with suppress(FileNotFoundError, FileExistsError):
                if self.root.make(staging, None).kind != "folder":
                    raise TransferError(f"{STAGING} in its folder is not a folder; move it away", retry=False)
                return action()
        raise os_error(errno.ENOENT)

    def _partial_path(self, final: str, lineage: str) -> str:
        # Not the file's own name, which may be as long as a name can be.
        staging = _staging(final)
        return f"{staging}/{fingerprint(posixpath.basename(final))}.{lineage}.{self._owners[staging]}{self._attempt}"

    def _left(self, final: str) -> list[str]:
        if not (names := self._leftovers[staging := _staging(final)]):
            return []
        prefix = fingerprint(posixpath.basename(final))
        return [f"{staging}/{name}" for name in names if name.startswith(prefix)]

    def _sweep(self, final: str) -> None:
        for path in self._left(final):
            with suppress(FileNotFoundError, PermissionError):
                self.volume.remove(path)


def _staging(final: str) -> str:
    return join(posixpath.dirname(final), STAGING)


def _sparse_size(source: Entry, archive: bool) -> int | None:
    return source.size if archive and not source.dense else None
