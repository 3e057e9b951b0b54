"""The files of an archive that have several names."""

from collections import defaultdict
from collections.abc import Iterator

from scheduler.work.transfers.listing.comparison import FilePair
from scheduler.work.transfers.stores.volume import Entry


class HardLinks:
    """Collects each inode's names, since the last may be anywhere in the tree."""

    def __init__(self) -> None:
        self._names: dict[str, list[tuple[str, int]]] = defaultdict(list)  # With their sizes.
        self._there: dict[str, str | None] = {}  # The names that have arrived, with their inodes at the destination.
        self._owners: dict[str, tuple[str, str]] = {}
        self._parted: set[str] = set()

    def add(self, path: str, entry: Entry) -> None:
        self._names[entry.inode or ""].append((path, entry.size))

    def note_there(self, pair: FilePair) -> None:
        self._there[pair.path] = pair.found.inode

    def has_parted(self, pair: FilePair) -> bool:
        """Whether it shares a file at the destination with a name from which the source has parted it."""
        path, entry, found = pair
        own = (entry.inode, "") if entry.inode else ("", path)
        if found.inode and entry.inode != "" and self._owners.setdefault(found.inode, own) != own:
            self._parted.add(path)
        return path in self._parted

    def files(self) -> Iterator[tuple[list[str], int, bool, bool]]:
        """For each file: its names, its size, whether to write the first afresh, and whether all is there."""
        for names in self._names.values():
            paths = sorted((path for path, _ in names), key=lambda path: path not in self._there)  # Which spares bytes.
            inodes = {self._there.get(path) for path in paths}
            linked = paths[-1] in self._there and (len(paths) == 1 or (len(inodes) == 1 and None not in inodes))
            yield paths, names[0][1], paths[0] in self._parted, linked
