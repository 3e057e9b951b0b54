"""Lists what stands at one end of a copy. Query and listing can cross to another machine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from scheduler.domain.jobs import MAX_JOBS
from scheduler.domain.processors import Processor
from scheduler.work.transfers.checksums import checksum_of
from scheduler.work.transfers.faults import TransferError, explained
from scheduler.work.transfers.paths import STAGING, join, location
from scheduler.work.transfers.patterns import Patterns
from scheduler.work.transfers.root import Root
from scheduler.work.transfers.volume import Entry, Result, Volume, raise_first

_NO_NAMES = ("", ".", "..")


@dataclass(frozen=True, slots=True)
class Query:
    """A clean path. If it is a folder, it is listed with those beneath it that are selected, or among `only`."""

    path: str
    selection: Patterns = field(default_factory=Patterns)
    only: frozenset[str] | None = None
    as_folder: bool = False  # In a bucket, a name can be both.
    full: bool = False  # Else an entry may have no more than its kind, size, time and mode.
    links: bool = False  # With the targets of symbolic links, and the inodes of hard ones.
    staging: bool = False  # With what the staging folders hold.
    # In place of a listing: all that the store can tell of these files, named from the path; or their checksums.
    examine: Sequence[str] = ()
    digest: Sequence[tuple[str, int]] = ()  # With their sizes.


@dataclass(slots=True)
class Inventory:
    """Folders and files are named from the requested path, which is ""."""

    path: str  # As requested, or the target if that was a link.
    entry: Entry | None
    posix: bool
    flat: bool = False
    real: str = ""  # Where the folder is, as the store says it.
    sets_owners: bool = False
    folders: dict[str, dict[str, Entry]] = field(default_factory=dict)
    unlisted: dict[str, str] = field(default_factory=dict)  # Folders, with the reason.
    misnamed: dict[str, str] = field(default_factory=dict)  # Objects whose keys no path can hold, with the reason.
    examined: dict[str, Entry] = field(default_factory=dict)  # These two lack the files that could not be read.
    checksums: dict[str, str] = field(default_factory=dict)


Survey = Callable[[Processor, Query], Inventory]


def list_volume(processor: Processor, volume: Volume, query: Query) -> Inventory:
    root = Root(volume)
    with explained("look at", processor, query.path):
        if volume.flat:
            listing = Inventory(query.path, _look_in_bucket(volume, root.file(query.path), query), False, True)
        else:
            listing = Inventory(*root.follow(query.path), volume.posix)
        if listing.entry is None:
            return listing
        listing.real = (root.folder if listing.entry.kind == "folder" else root.file)(listing.path)
        listing.sets_owners = query.links and volume.sets_owners()
    surveyor = _Surveyor(processor, volume, query, listing)
    if query.examine or query.digest:
        surveyor.examine()
    elif listing.entry.kind == "folder":
        surveyor.walk()
    return listing


def _look_in_bucket(volume: Volume, key: str, query: Query) -> Entry | None:
    try:
        return (query.as_folder and volume.stat(f"{key}/")) or volume.stat(key)
    except PermissionError:
        if query.only is None:
            raise
        return None  # A destination that may only be written to.


class _Surveyor:
    def __init__(self, processor: Processor, volume: Volume, query: Query, listing: Inventory) -> None:
        self._processor, self._volume, self._query, self._listing = processor, volume, query, listing

    def walk(self) -> None:
        """Lists all folders of one depth at once."""
        listing, volume = self._listing, self._volume
        read = volume.entries if self._query.full else volume.brief_entries
        level, count = [""], 0
        while level := list(filter(self._is_wanted, level)):
            found, faults = self._each(read, level)
            listing.unlisted |= faults
            listing.folders |= found
            for folder in found if volume.remote else ():
                self._set_misnamed_aside(folder)
            count += sum(map(len, found.values()))
            if count > MAX_JOBS:
                place = location(self._processor.name, self._query.path)
                raise TransferError(f"{place} holds more than {MAX_JOBS:,} files; copy it in parts")
            level = [join(top, name) for top in found for name, entry in found[top].items() if entry.kind == "folder"]
        if self._query.links and volume.posix:
            self._look_at_links()

    def examine(self) -> None:
        listing, volume = self._listing, self._volume
        listing.examined = {
            path: entry for path, entry in self._each(volume.stat, self._query.examine)[0].items() if entry
        }
        sizes = {join(listing.real, path): size for path, size in self._query.digest}

        def digest(real: str) -> str:
            return checksum_of(lambda offset, length: volume.read(real, offset, length)[1].data, sizes[real])

        listing.checksums = self._each(digest, [path for path, _ in self._query.digest])[0]

    def _each(self, action: Callable[[str], Result], paths: Sequence[str]) -> tuple[dict[str, Result], dict[str, str]]:
        """The results and the faults, by path. The loss of the store is no fault of a path's, and is raised."""

        def act(path: str) -> Result:
            with explained("list", self._processor, join(self._query.path, path)):
                return action(join(self._listing.real, path))

        results = dict(zip(paths, self._volume.each_read(act, paths), strict=True))
        raise_first([fault for fault in results.values() if isinstance(fault, TransferError) and fault.lost])
        faults = {path: str(fault) for path, fault in results.items() if isinstance(fault, Exception)}
        return {path: result for path, result in results.items() if not isinstance(result, Exception)}, faults

    def _is_wanted(self, folder: str) -> bool:
        query = self._query
        if query.only is not None:
            return folder in query.only
        hidden = folder.rpartition("/")[2] == STAGING and not query.staging
        return not folder or not (hidden or query.selection.excludes(f"{folder}/"))

    def _set_misnamed_aside(self, folder: str) -> None:
        entries = self._listing.folders[folder]
        for name in [name for name in entries if "/" in name or "\0" in name or name in _NO_NAMES]:
            del entries[name]
            path = f"{folder}/{name}" if folder else name or "/"
            cause = "a folder has the same name" if name.endswith("\0") else 'it has an empty name, "." or ".." in it'
            self._listing.misnamed[path.removesuffix("\0")] = f"no path can hold this key, as {cause}"

    def _look_at_links(self) -> None:
        folders = self._listing.folders
        paths = [
            (folder, name, entry)
            for folder in folders
            for name, entry in folders[folder].items()
            if entry.kind == "link" or entry.inode == ""
        ]
        targets, _ = self._each(
            self._volume.read_link, [join(top, name) for top, name, entry in paths if entry.kind == "link"]
        )
        inodes = self._volume.inodes(self._listing.real) if any(entry.inode == "" for *_, entry in paths) else {}
        for folder, name, entry in paths:
            path = join(folder, name)
            folders[folder][name] = entry._replace(target=targets.get(path), inode=inodes.get(path, entry.inode))
