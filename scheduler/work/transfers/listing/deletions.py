"""What a mirror removes."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.listing.lister import Lister, entries_of
from scheduler.work.transfers.listing.names import set_misnamed_aside, too_deep
from scheduler.work.transfers.listing.patterns import Patterns
from scheduler.work.transfers.paths import STAGING, join
from scheduler.work.transfers.stores.volume import Entry


class Deletion(NamedTuple):
    """A name to remove, with all that is in it."""

    path: str
    folder: bool
    inside: list[str]  # From that folder, deepest first. A folder's name ends in a slash.


class Extras:
    """Names that the destination has and the source lacks.

    What is not selected, cannot be listed or is `kept` stays, with the folders above it.
    """

    def __init__(
        self, target: Lister, selection: Patterns, kept: Callable[[str, Entry], bool], found: Mapping[str, Entry]
    ) -> None:
        self.unlisted: dict[str, str] = {}  # Folders, with the reason.
        self.misnamed: dict[str, str] = {}
        self._selection, self._kept, self._found = selection, kept, found
        self._folders: dict[str, dict[str, Entry]] = {}
        self._holding: set[str] = set()  # The folders that hold a misnamed key.
        level = dict(found)
        while wanted := [path for path, entry in level.items() if self._is_listed(path, entry)]:
            level = {}
            for folder, listing in target.list(wanted).items():
                if fault := listing if isinstance(listing, TransferError) else too_deep(folder):
                    self.unlisted |= {} if fault.missing else {folder: str(fault)}
                    continue
                assert not isinstance(listing, TransferError)
                entries = self._folders[folder] = entries_of(listing)
                if misnamed := set_misnamed_aside(folder, entries):
                    self.misnamed |= misnamed
                    self._holding.add(folder)
                level |= {join(folder, name): entry for name, entry in entries.items()}

    def __iter__(self) -> Iterator[Deletion]:
        """The fewest deletions that remove all that may go."""
        stack = sorted(self._found.items(), reverse=True)
        while stack:
            path, entry = stack.pop()
            if entry.kind != "folder":
                if self._may_go(path, entry):
                    yield Deletion(path, False, [])
            elif (inside := self._inside(path, entry)) is not None:
                names = (name[len(path) + 1 :] for name in inside)
                yield Deletion(path, True, sorted(names, key=lambda name: (-name.rstrip("/").count("/"), name)))
            else:
                below = sorted(self._folders.get(path, {}).items(), reverse=True)
                stack += ((join(path, name), entry) for name, entry in below if name != STAGING)

    def _is_listed(self, path: str, entry: Entry) -> bool:
        return entry.kind == "folder" and not self._selection.protects(f"{path}/") and not self._kept(path, entry)

    def _may_go(self, path: str, entry: Entry) -> bool:
        name = path + "/" * (entry.kind == "folder")
        return self._selection.takes(name) and not (self._selection.protects(name) or self._kept(path, entry))

    def _inside(self, top: str, own: Entry) -> list[str] | None:
        """All beneath a folder, unless any of it must stay."""
        inside, stack = list[str](), [(top, own)]
        while stack:
            path, entry = stack.pop()
            is_folder = entry.kind == "folder"
            if not self._may_go(path, entry) or (is_folder and (path not in self._folders or path in self._holding)):
                return None
            inside.append(path + "/" * is_folder)
            stack += ((join(path, name), below) for name, below in self._folders.get(path, {}).items())
        return inside[1:]
