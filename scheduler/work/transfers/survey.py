"""Lists what stands at one end of a copy. Query and listing can cross to another machine."""

from collections.abc import Callable
from dataclasses import dataclass, field

from scheduler.domain.jobs import MAX_JOBS
from scheduler.domain.processors import Processor
from scheduler.work.transfers.faults import TransferError, explained
from scheduler.work.transfers.paths import STAGING, join, location
from scheduler.work.transfers.patterns import Selection
from scheduler.work.transfers.root import Root
from scheduler.work.transfers.volume import Entry, Volume


@dataclass(frozen=True, slots=True)
class Query:
    """A clean path. If it is a folder, it is listed with those beneath it that are selected, or among `only`."""

    path: str
    selection: Selection = field(default_factory=Selection)
    only: frozenset[str] | None = None


@dataclass(frozen=True, slots=True)
class Listing:
    """Folders are named from the requested one, which is ""."""

    path: str  # As requested, or the target if that was a link.
    entry: Entry | None
    posix: bool
    folders: dict[str, dict[str, Entry]] = field(default_factory=dict)
    unlisted: dict[str, str] = field(default_factory=dict)  # With the reason.


Survey = Callable[[Processor, Query], Listing]


def list_volume(processor: Processor, volume: Volume, request: Query) -> Listing:
    """Lists all folders of one depth at once."""
    root = Root(volume)
    with explained("look at", processor, request.path):
        listing = Listing(*root.follow(request.path), volume.posix)
        if listing.entry is None or listing.entry.kind != "folder":
            return listing
        top = root.folder(listing.path)

    def entries(folder: str) -> dict[str, Entry]:
        with explained("list", processor, join(request.path, folder)):
            return volume.entries(join(top, folder))

    level, count = [""], 0
    while level := [folder for folder in level if _wanted(folder, request)]:
        below = []
        for folder, found in zip(level, volume.each(entries, level), strict=True):
            if isinstance(found, dict):
                listing.folders[folder] = found
                below += [join(folder, name) for name, entry in found.items() if entry.kind == "folder"]
                count += len(found)
            elif volume.posix and not volume.alive:  # That is no fault of the folder's.
                raise found
            else:
                listing.unlisted[folder] = str(found)
        if count > MAX_JOBS:
            raise TransferError(
                f"{location(processor.name, request.path)} holds more than {MAX_JOBS:,} files; copy it in parts"
            )
        level = below
    return listing


def _wanted(folder: str, request: Query) -> bool:
    if request.only is not None:
        return folder in request.only
    return not folder or not (folder.rpartition("/")[2] == STAGING or request.selection.excludes(f"{folder}/"))
