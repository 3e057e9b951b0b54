"""Lists one end of a copy: through a shell where there is one, and else through its store.

The functions that take a process are called by the launcher, perhaps on another machine.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeVar

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import CallContext, Launcher, StoppedError
from scheduler.work.transfers.engines.builtin.checksums import checksum_of
from scheduler.work.transfers.engines.calls import builtin_engine
from scheduler.work.transfers.engines.routing import host_with_shell
from scheduler.work.transfers.errors import TransferError, explained
from scheduler.work.transfers.listing import find
from scheduler.work.transfers.listing.find import Detail
from scheduler.work.transfers.paths import below, join
from scheduler.work.transfers.stores import acls
from scheduler.work.transfers.stores.places import place_of
from scheduler.work.transfers.stores.root import Root
from scheduler.work.transfers.stores.volume import Entry, Result, Volume

T = TypeVar("T")
U = TypeVar("U")
Listing = dict[str, Entry] | bytes  # The names in one folder. Bytes are the records of `find`.
_AT_ONCE = 400  # Folders in one request.


class Top(NamedTuple):
    """The file or folder at which one end of a copy starts."""

    path: str  # As requested, or the target if that was a link.
    entry: Entry | None
    real: str = ""  # Where it is, as the store says it.
    posix: bool = True
    flat: bool = False
    sets_owners: bool = False


class Lister:
    """One end of a copy. Call `open` first; other paths count from that top. Its errors are TransferErrors."""

    top: Top

    def __init__(
        self, processor: Processor, launcher: Launcher, stop: threading.Event, detail: Detail, *, relay: bool
    ) -> None:
        self.processor, self._launcher, self._stop, self._detail = processor, launcher, stop, detail
        place = place_of(processor)
        self._by_shell = place is not None and not (relay and place.login)
        self._inodes: dict[str, str] | None = None

    def open(self, path: str, *, as_folder: bool = False, writing: bool = False) -> Top:
        """In a bucket a name can be both a file and a folder. A bucket for `writing` may refuse to be looked at."""
        self.top = self._call(_look_at, path, as_folder, writing, self._detail, self._by_shell)
        return self.top

    def look_at(self, name: str) -> Entry | None:
        """What has that name in the top folder. None also if that cannot be told."""
        try:
            return self._call(_look_at, join(self.top.path, name), True, True, self._detail, self._by_shell).entry
        except TransferError as fault:
            if fault.lost:
                raise
        return None

    def list(self, folders: Sequence[str]) -> dict[str, Listing | TransferError]:
        found: dict[str, Listing | TransferError] = {}
        for start in range(0, len(folders), _AT_ONCE):
            some = folders[start : start + _AT_ONCE]
            found.update(zip(some, self._call(_list, self.top, some, self._detail, self._by_shell), strict=True))
        for folder, listing in found.items() if self._detail.links else ():
            if isinstance(listing, dict):
                self._add_inodes(folder, listing)
        return found

    def examine(self, paths: Sequence[str]) -> dict[str, Entry]:
        """All that the store can tell of the files. This and `checksums` leave out those that cannot be read."""
        return _answered(paths, self._call(_examine, self.top, paths))

    def checksums(self, sizes: dict[str, int]) -> dict[str, str]:
        return _answered(list(sizes), self._call(_checksums, self.top, sizes))

    def acls(self, paths: Sequence[str]) -> dict[str, int]:
        """For each of these and each name in them that has an ACL, the permission bits that are safe only with it."""
        if not self.top.posix:
            return {}
        found = self._call(_acls, [join(self.top.real, path) for path in paths], self._by_shell)
        return {path: bits for real, bits in found.items() if (path := below(self.top.real, real)) is not None}

    def _add_inodes(self, folder: str, listing: dict[str, Entry]) -> None:
        for name in [name for name, entry in listing.items() if entry.inode == ""]:
            if self._inodes is None:
                self._inodes = self._call(_inodes, self.top)
            listing[name] = listing[name]._replace(inode=self._inodes.get(join(folder, name), ""))

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        if self._stop.is_set():
            raise StoppedError
        return self._launcher.call(self.processor, function, self.processor, *arguments, stop=self._stop)


def both(first: Callable[[], T], second: Callable[[], U]) -> tuple[T, U]:
    """Asks two ends at once. If both fail, the first is heard."""
    with ThreadPoolExecutor(1, "list") as thread:
        later = thread.submit(second)
        return first(), later.result()


def entries_of(listing: Listing) -> dict[str, Entry]:
    return listing if isinstance(listing, dict) else find.entries(listing.split(b"\0") if listing else [])


def _answered(paths: Sequence[str], results: Sequence[T | TransferError | None]) -> dict[str, T]:
    return {path: each for path, each in zip(paths, results, strict=True) if each and not isinstance(each, Exception)}


def _look_at(
    process: CallContext,
    processor: Processor,
    path: str,
    as_folder: bool,
    writing: bool,
    detail: Detail,
    by_shell: bool,
) -> Top:
    with explained("reach", processor):
        host = host_with_shell(process, processor) if by_shell else None
        if host and (found := find.look_at(host, path, process.stop)):
            return Top(path, found[1], found[0], sets_owners=host.is_root)
    with _volume(process, processor) as volume, explained("look at", processor, path):
        root, entry = Root(volume), None
        try:
            if volume.flat:
                entry = (as_folder and volume.stat(f"{root.file(path)}/")) or volume.stat(root.file(path))
            else:
                path, entry = root.follow(path)
        except PermissionError:
            if not (writing and volume.flat):
                raise
        real = (root.folder if entry.kind == "folder" else root.file)(path) if entry else ""
        return Top(path, entry, real, volume.posix, volume.flat, detail.links and volume.sets_owners())


def _list(
    process: CallContext, processor: Processor, top: Top, folders: Sequence[str], detail: Detail, by_shell: bool
) -> Sequence[Listing | TransferError]:
    with explained("list", processor, top.path):
        host = host_with_shell(process, processor) if by_shell else None
        if host and (found := find.list_folders(host, top.real, folders, detail, process.stop)):
            return found

    listings = _each(process, processor, top, folders, lambda volume, real: volume.entries(real))
    if detail.links and top.posix:
        listed = [(folder, each) for folder, each in zip(folders, listings, strict=True) if isinstance(each, dict)]
        links = {
            join(folder, name): (each, name) for folder, each in listed for name in each if each[name].kind == "link"
        }
        targets = _each(process, processor, top, list(links), lambda volume, real: volume.read_link(real))
        for (entries, name), target in zip(links.values(), targets, strict=True):
            entries[name] = entries[name]._replace(target=target if isinstance(target, str) else None)
    return listings


def _examine(process: CallContext, processor: Processor, top: Top, paths: Sequence[str]) -> Sequence[Any]:
    return _each(process, processor, top, paths, lambda volume, real: volume.stat(real))


def _checksums(process: CallContext, processor: Processor, top: Top, sizes: dict[str, int]) -> Sequence[Any]:
    by_real = {join(top.real, path): size for path, size in sizes.items()}

    def digest(volume: Volume, real: str) -> str:
        def read(offset: int, length: int) -> bytes:
            if process.stop.is_set():
                raise StoppedError
            return volume.read(real, offset, length)[1].data

        return checksum_of(read, by_real[real])

    return _each(process, processor, top, list(sizes), digest)


def _acls(process: CallContext, processor: Processor, paths: Sequence[str], by_shell: bool) -> dict[str, int]:
    with explained("list", processor):
        if by_shell and (host := host_with_shell(process, processor)) and host.login:
            return acls.parsed(host.ask(process.stop, acls.script(paths))[0].output)
    with _volume(process, processor) as volume:
        return volume.acls(paths)


def _inodes(process: CallContext, processor: Processor, top: Top) -> dict[str, str]:
    with _volume(process, processor) as volume:
        return volume.inodes(top.real)


def _each(
    process: CallContext, processor: Processor, top: Top, paths: Sequence[str], action: Callable[[Volume, str], Result]
) -> list[Result | TransferError]:
    """A result or an error for each path. The loss of the store is no fault of a path's, and is raised."""

    def act(path: str) -> Result:
        with explained("list", processor, join(top.path, path)):
            return action(volume, join(top.real, path))

    with _volume(process, processor) as volume:
        answers = volume.each_read(act, paths)
    results: list[Result | TransferError] = []
    for result in answers:
        if isinstance(result, StoppedError) or (isinstance(result, TransferError) and result.lost):
            raise result
        results.append(result)
    return results


def _volume(process: CallContext, processor: Processor) -> AbstractContextManager[Volume]:
    return builtin_engine(process).borrow(processor, process.stop)
