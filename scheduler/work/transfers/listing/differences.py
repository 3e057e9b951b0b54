"""What it takes to make one folder like another.

The two trees are walked side by side, some folders at a time. So memory goes by what differs, and not by their size.
"""

import posixpath
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from scheduler.domain.ends import is_root
from scheduler.domain.jobs import MAX_JOBS
from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.listing import find
from scheduler.work.transfers.listing.comparison import Comparison, FilePair
from scheduler.work.transfers.listing.deletions import Deletion, Extras
from scheduler.work.transfers.listing.hard_links import HardLinks
from scheduler.work.transfers.listing.lister import Lister, Listing, both, entries_of
from scheduler.work.transfers.listing.lookalikes import lookalikes
from scheduler.work.transfers.listing.names import set_misnamed_aside, too_deep
from scheduler.work.transfers.listing.patterns import Patterns
from scheduler.work.transfers.manifest import Item, Manifest, Step
from scheduler.work.transfers.paths import STAGING, join, location
from scheduler.work.transfers.stores.volume import Entry

_AT_ONCE = 400  # Folders.
_SHARD_BYTES = 2 << 20  # Of one folder's records.
_MOST_PAIRS = 5000  # That wait to be compared.
_SKIPS_SHOWN = 10

Match = Callable[[str, Entry], bool]


class _Folder(NamedTuple):
    """A folder of the source that is yet to be listed, and what the destination has under its name."""

    path: str
    entry: Entry
    found: Entry | None


class Differences:
    """Fills a manifest. Paths are from the two top folders.

    `is_source` tells the source itself among the destination's names, and `is_destination` the reverse.
    """

    def __init__(
        self,
        manifest: Manifest,
        source: Lister,
        target: Lister,
        selection: Patterns,
        is_source: Match,
        is_destination: Match,
    ) -> None:
        self._manifest, self._header, self._copy = manifest, manifest.header, manifest.header.copy
        self._source, self._target, self._is_source, self._is_destination = source, target, is_source, is_destination
        self._selection = selection
        self._comparison = Comparison(self._copy, source, target)
        self._links = self._copy.archive and target.top.posix
        self._queue = deque[_Folder]()
        self._pairs: list[FilePair] = []
        self._hard_links = HardLinks()
        self._modes: dict[str, str] = {}  # For each folder, its own and those of the folders above it.
        self._lookalikes: dict[str, str] = {}
        self._touched: set[str] = set()  # The folders of an archive whose attributes are to be set.
        self._acls: dict[str, int] = {}  # The source's names that have one, with the permission bits to withhold.
        self._left_out = self._unlinked = 0
        self.deletions = Counter[Step]()  # Names.
        self._lost_acl = False

    def walk(self) -> None:
        assert self._source.top.entry
        self._queue.append(_Folder("", self._source.top.entry, self._target.top.entry))
        while self._queue:
            self._list([self._queue.popleft() for _ in range(min(_AT_ONCE, len(self._queue)))])
            if self._header.found > MAX_JOBS:
                raise TransferError(f"{self._at_source('')} holds more than {MAX_JOBS:,} files; copy it in parts")
        self._settle_pairs()
        for (first, *others), size, afresh, linked in self._hard_links.files():
            self._note_file(first, size, same=linked, hard_links=others, afresh=afresh)
        for path in sorted(self._touched & self._modes.keys(), key=lambda path: (-path.count("/") - bool(path), path)):
            withheld = {"withheld": self._acls[path]} if self._acls.get(path) else {}
            options = {"folder": True, "folder_modes": self._modes[path]} | withheld
            self._manifest.add(Step.FOLDERS, Item(path, 0, options))
        self._add_last_warnings()

    # Folders

    def _list(self, folders: Sequence[_Folder]) -> None:
        paths = [folder.path for folder in folders]
        there = [path for path, _, found in folders if found and found.kind == "folder"]

        def at_source() -> tuple[dict[str, Listing | TransferError], dict[str, int]]:
            return self._source.list(paths), self._source.acls(paths) if self._target.top.posix else {}

        listed, theirs = both(at_source, lambda: self._target.list(there))
        ours, acls = listed
        self._acls |= acls
        with_acls = set(map(posixpath.dirname, acls))
        for folder in folders:
            listing, present = too_deep(folder.path) or ours.pop(folder.path), theirs.pop(folder.path, None)
            if isinstance(listing, TransferError):
                self._note_unlisted(folder.path, listing)
            elif not folder.path or not folder.found or self._admits(folder.path, folder.entry, folder.found):
                if isinstance(present, TransferError) and self._copy.delete and not present.missing:
                    self._fail(folder.path, str(present), folder=True)
                if folder.path in with_acls:  # Its equal records may hide a mode that is too wide.
                    listing = entries_of(listing)
                self._enter(folder, listing, None if isinstance(present, TransferError) else present)

    def _note_unlisted(self, path: str, fault: TransferError) -> None:
        if not path:
            raise fault
        if fault.missing:
            self._manifest.vanished += 1
        else:
            self._fail(path, str(fault), folder=True)

    def _enter(self, folder: _Folder, listing: Listing, present: Listing | None) -> None:
        path, found = folder.path, folder.found
        entry = folder.entry.without(self._acls.get(path, 0))
        above = self._modes[posixpath.dirname(path)] if path else ""
        self._modes[path] = "" if entry.mode is None else join(above, f"{entry.mode:o}")
        if self._links and found and found.kind == "folder" and not self._comparison.has_attributes(entry, found):
            self._touch(path)
        before = self._header.found, len(self._queue)
        for ours, theirs in _in_shards(listing, present or b""):
            same: list[bytes] = []
            if isinstance(ours, bytes) and isinstance(theirs, bytes) and theirs and self._comparison.is_plain:
                same, ours, theirs = _without_equal_files(ours, theirs)
            self._compare(path, entries_of(ours), entries_of(theirs), same)
        if present is None and self._selection.takes(f"{path}/"):
            self._note_acl(path)
            if self._target.top.posix and before == (self._header.found, len(self._queue)):  # Nothing in it makes it.
                self._add(Step.FILES, path, folder=True, folder_modes=self._modes[path])
            elif path and not listing:
                self._leave_out(path, "an empty folder, which the destination cannot keep")

    def _compare(self, folder: str, entries: dict[str, Entry], present: dict[str, Entry], same: list[bytes]) -> None:
        """`same` has the records of the files that are equal at both ends, which the two listings lack."""
        taken = same if self._selection.takes_all else self._taken(folder, find.names(same))
        self._header.unchanged += len(taken)
        self._header.found += len(taken)
        if not (entries or present):
            return
        misnamed, staying = set_misnamed_aside(folder, entries), set_misnamed_aside(folder, present)
        for path, why in misnamed.items():
            if self._selection.takes(path):
                self._fail(path, f"cannot copy {self._at_source(path)}: {why}; rename or exclude it")
        if (staging := present.pop(STAGING, None)) and staging.kind == "folder":
            self._add(Step.LEFTOVERS, folder, folder=True, no_op=True)
            self._touch(folder)
        extras = [name for name in present.keys() - entries.keys() if join(folder, name) not in misnamed]
        self._note_lookalikes(folder, entries, find.names(same), extras if self._copy.delete else [])
        for name in sorted(entries):
            path = join(folder, name)
            self._consider(path, entries[name].without(self._acls.get(path, 0)), present.get(name))
        if self._copy.delete:
            self._warn_of_staying(staying)
            for deletion in self._extras({join(folder, name): present[name] for name in extras}):
                self._delete(Step.DELETIONS, deletion)

    def _taken(self, folder: str, names: list[str]) -> list[str]:
        return [name for name in names if self._selection.takes(join(folder, name))]

    def _note_lookalikes(self, folder: str, entries: dict[str, Entry], same: list[str], extras: list[str]) -> None:
        def is_taken(name: str) -> bool:
            path, is_folder = join(folder, name), name in entries and entries[name].kind == "folder"
            return not self._selection.excludes(f"{path}/") if is_folder else self._selection.takes(path)

        if alike := lookalikes([*entries, *same, *extras]):
            gone = {name: alike[name] for name in extras if name in alike}
            taken = lookalikes([name for name in alike if name not in gone and is_taken(name)])
            self._lookalikes |= {join(folder, name): how for name, how in (gone | taken).items()}

    # Names

    def _consider(self, path: str, entry: Entry, found: Entry | None) -> None:
        if posixpath.basename(path) == STAGING:
            self._leave_out(path, "the name is kept for unfinished files")
        elif entry.kind == "folder":
            if self._is_destination(path, entry):  # Or each copy would copy the last.
                self._leave_out(path, "it is the destination")
            elif not self._selection.excludes(f"{path}/"):
                self._queue.append(_Folder(path, entry, found))
        elif not self._selection.takes(path):
            return
        elif entry.kind == "special":
            self._leave_out(path, "not a regular file")
        elif entry.kind == "link" and not self._links:
            keeper = "only --archive copies" if self._target.top.posix else "the destination cannot keep"
            self._leave_out(path, f"a symbolic link, which {keeper}")
        else:
            self._header.found += 1
            if not (found and found.kind == "folder") or self._admits(path, entry, found):
                (self._consider_link if entry.kind == "link" else self._consider_file)(path, entry, found)

    def _consider_link(self, path: str, entry: Entry, found: Entry | None) -> None:
        same = found and entry.target and entry.target == found.target and self._comparison.has_attributes(entry, found)
        self._note_file(path, 0, same=bool(same), link=True)

    def _consider_file(self, path: str, entry: Entry, found: Entry | None) -> None:
        if linked := self._links and entry.inode:
            self._hard_links.add(path, entry)
        else:
            self._unlinked += self._copy.archive and entry.inode is not None
        if found and found.kind == "file" and found.size == entry.size:
            self._pairs.append(FilePair(path, entry, found))
            if len(self._pairs) == _MOST_PAIRS:
                self._settle_pairs()
        elif not linked:
            self._note_file(path, entry.size, same=False)

    def _settle_pairs(self) -> None:
        pairs, self._pairs = self._pairs, []
        differing = self._comparison.differing(pairs)
        for pair in pairs:
            parted = self._links and self._hard_links.has_parted(pair)
            same = not parted and pair.path not in differing
            if not (self._links and pair.source.inode):
                self._note_file(pair.path, pair.source.size, same=same, afresh=parted)
            elif same:
                self._hard_links.note_there(pair)

    def _admits(self, path: str, entry: Entry, found: Entry) -> bool:
        """For a name that is a folder at either end. A disk refuses by itself to take a file for a folder."""
        if self._is_source(path, found) and (self._source.top.posix or self._copy.a == self._copy.b):
            why = "the source itself has that name at the destination; exclude it, or name another destination"
        elif entry.kind == found.kind or self._make_way(path, found):
            return True
        elif self._target.top.flat:
            why = f"a {found.kind} has that name at the destination; remove it, or give --delete"
        elif found.kind != "link":
            return True
        elif is_root(self._copy.b):  # No root confines where the link may lead.
            why = "a link has that name at the destination; remove it, or give --delete or --archive"
        else:
            if not self._links:
                self._manifest.warnings.append(f"{self._at_target(path)} is a link, and the files go where it leads")
            return True
        self._fail(path, f"cannot copy {self._at_source(path)}: {why}", folder=entry.kind == "folder")
        return False

    def _make_way(self, path: str, found: Entry) -> bool:
        """Returns whether it will go. A link holds no data, so an archive replaces it even if it deletes nothing."""
        going = self._extras({path: found}) if self._copy.delete or (self._links and found.kind == "link") else []
        whole = bool(going) and going[0].path == path
        for deletion in going:
            self._delete(Step.OBSTACLES if whole else Step.DELETIONS, deletion)
        return whole

    def _extras(self, found: dict[str, Entry]) -> list[Deletion]:
        extras = Extras(self._target, self._selection, self._is_source, found)
        self._warn_of_staying(extras.misnamed)
        for path, why in extras.unlisted.items():
            self._fail(path, why, folder=True)
        return list(extras)

    # What goes into the manifest

    def _note_file(self, path: str, size: int, *, same: bool, **options: Any) -> None:
        if same:
            self._header.unchanged += 1 + len(options.get("hard_links", ()))
        else:
            self._add(Step.FILES, path, size, folder_modes=self._modes[posixpath.dirname(path)], **options)
            for name in options.get("hard_links", ()):
                self._touch(posixpath.dirname(name))

    def _delete(self, step: Step, deletion: Deletion) -> None:
        self.deletions[step] += 1 + len(deletion.inside)
        self._add(step, deletion.path, delete=True, folder=deletion.folder, inside=deletion.inside)

    def _fail(self, path: str, why: str, *, folder: bool = False) -> None:
        self._manifest.add(Step.FILES, Item(path, 0, {"unlisted": why} | ({"folder": True} if folder else {})))

    def _add(self, step: Step, path: str, size: int = 0, **options: Any) -> None:
        if self._lookalikes and step != Step.LEFTOVERS:
            options["lookalike"] = self._lookalike(path)
        if step == Step.FILES and path in self._acls:
            options["withheld"] = self._acls[path]
            self._note_acl(path)
        self._manifest.add(step, Item(path, size, {name: value for name, value in options.items() if value}))
        if self._links:
            self._touch(posixpath.dirname(path))
            if step == Step.FILES and options.get("folder"):
                self._touch(path)

    def _note_acl(self, path: str) -> None:
        if path in self._acls and not self._lost_acl:
            self._lost_acl = True
            self._manifest.warnings.append(acl_warning(self._at_source(path)))

    def _lookalike(self, path: str) -> str:
        """How it, or a folder above it, differs from a name of the source's that some disks take it for."""
        while path and path not in self._lookalikes:
            path = path.rpartition("/")[0]
        return self._lookalikes.get(path, "")

    def _touch(self, folder: str) -> None:
        """To write in a folder moves its time, and may unlock all those above it."""
        while self._links and folder not in self._touched:
            self._touched.add(folder)
            folder = posixpath.dirname(folder)

    def _leave_out(self, path: str, why: str) -> None:
        self._left_out += 1
        if self._left_out <= _SKIPS_SHOWN:
            self._manifest.warnings.append(f"Left out {self._at_source(path)}: {why}")

    def _warn_of_staying(self, misnamed: dict[str, str]) -> None:
        self._manifest.warnings += (f"{self._at_target(path)} stays: {why}" for path, why in misnamed.items())

    def _add_last_warnings(self) -> None:
        copy, warnings = self._copy, self._manifest.warnings
        warnings += self._selection.warnings()
        if self._left_out > _SKIPS_SHOWN:
            warnings.append(f"Left out {self._left_out - _SKIPS_SHOWN:,} more")
        if self._unlinked:
            cause = f"{copy.a} has no shell with GNU find to tell them" if self._links else f"{copy.b} keeps none"
            warnings.append(f"{self._unlinked:,} files with hard links are copied as separate files: {cause}")

    def _at_source(self, path: str) -> str:
        return location(self._copy.a, join(self._source.top.path, path))

    def _at_target(self, path: str) -> str:
        return location(self._copy.b, join(self._target.top.path, path))


def acl_warning(place: str) -> str:
    return (
        f"ACLs are not copied, such as that of {place}, so those whom they name lose their access, "
        "and nobody gains any; to keep them, use `bisched exec rsync -A`"
    )


def _in_shards(ours: Listing, theirs: Listing) -> Iterator[tuple[Listing, Listing]]:
    if isinstance(ours, bytes) and isinstance(theirs, bytes) and (count := len(ours) // _SHARD_BYTES) > 1:
        return zip(find.shards(ours, count), find.shards(theirs, count), strict=True)
    return iter([(ours, theirs)])


def _without_equal_files(ours: bytes, theirs: bytes) -> tuple[list[bytes], bytes, bytes]:
    """The records of the files that are equal at both ends, and what is left of each listing."""
    first, second = set(ours.split(b"\0")), set(theirs.split(b"\0"))
    same = [record for record in first & second if record[:1] == b"f"]
    return same, b"\0".join(first.difference(same)), b"\0".join(second.difference(same))
