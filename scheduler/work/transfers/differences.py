"""What it takes to make one folder like another."""

import posixpath
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from scheduler.domain.ends import is_root
from scheduler.domain.work import Copy
from scheduler.work.transfers.comparison import Comparison, Namesakes
from scheduler.work.transfers.deletions import Deletion, Extras
from scheduler.work.transfers.lookalikes import lookalikes
from scheduler.work.transfers.paths import STAGING, join
from scheduler.work.transfers.patterns import Patterns
from scheduler.work.transfers.survey import Inventory
from scheduler.work.transfers.volume import PERMISSIONS, Entry

_NOTHING: dict[str, Entry] = {}


class Wanted(NamedTuple):
    """A file, link or empty folder to bring over."""

    path: str
    kind: str
    size: int
    hard_links: tuple[str, ...] = ()
    afresh: bool = False


class Refused(NamedTuple):
    path: str
    folder: bool
    why: str  # With the cure.


class Differences:
    """Paths are from the two top folders. It takes the listings apart as it goes, which halves the memory needed."""

    def __init__(
        self,
        copy: Copy,
        selection: Patterns,
        source: Inventory,
        target: Inventory,
        comparison: Comparison,
        kept: Callable[[str], bool],
    ) -> None:
        self.wanted: list[Wanted] = []
        self.obstacles: list[Deletion] = []  # They stand where the source has another sort of thing.
        self.deletions: list[Deletion] = []
        self.folders: set[str] = set()  # Those of an archive whose attributes are to be set.
        self.modes: dict[str, str] = {}  # For each folder, its own and those of the folders above it.
        self.left_out: list[tuple[str, str]] = []  # With the reason.
        self.refused: list[Refused] = []  # To write these would harm what is no part of the copy.
        self.followed: list[str] = []  # Links that stand for folders at the destination.
        self.unlinked = 0  # Files that have other names, which will not be kept.
        self.unchanged = self.files = 0
        self._copy, self._selection, self._source, self._target = copy, selection, source, target
        self._comparison, self._extras = comparison, Extras(target, selection, kept)
        self._kept = kept
        self._links = copy.archive and target.posix
        self._pairs: list[Namesakes] = []
        self._lookalikes: dict[str, str] = {}
        self._names: dict[str, list[tuple[str, Entry, Entry | None]]] = defaultdict(list)  # Of each linked inode.

        assert source.entry
        self._enter("", source.entry, target.entry, "")
        for folder in list(source.folders):  # Parents come first.
            entries, present = source.folders.pop(folder), target.folders.pop(folder, None)
            if folder in self.modes:  # Else it is refused, or lies in one that is.
                self._compare(folder, entries, present)
        self._settle_pairs()
        self._touch_folders()

    def lookalike(self, path: str) -> str:
        """How it, or a folder above it, differs from a name of the source's that some disks take it for."""
        while self._lookalikes and path:
            if path in self._lookalikes:
                return self._lookalikes[path]
            path = path.rpartition("/")[0]
        return ""

    def _enter(self, path: str, entry: Entry, found: Entry | None, above: str) -> None:
        self.modes[path] = "" if entry.mode is None else join(above, f"{entry.mode:o}")
        there = self._links and found and found.kind == "folder" and path in self._source.folders
        if there and found and not self._comparison.has_attributes(entry, found):
            self.folders.add(path)

    def _compare(self, folder: str, entries: dict[str, Entry], present: dict[str, Entry] | None) -> None:
        if not entries and present is None and self._selection.takes(f"{folder}/"):
            if self._target.posix:
                self.wanted.append(Wanted(folder, "folder", 0))
            elif folder:
                self.left_out.append((folder, "an empty folder, which the destination cannot keep"))
        present, unchanged = present or _NOTHING, 0
        quick = self._comparison.is_plain and self._selection.takes_all and not self._copy.archive
        others = []
        for name, entry in entries.items():
            if quick and entry == present.get(name) and entry.kind == "file" and (entry.mode or 0) <= PERMISSIONS:
                unchanged += 1
            else:
                others.append(name)
        self.unchanged += unchanged
        self.files += unchanged
        for name in sorted(others):
            self._consider(folder, name, entries[name], present.get(name))
        if others and (alike := lookalikes(entries)):
            taken = [name for name in alike if self._is_taken(join(folder, name), entries[name])]
            self._lookalikes |= {join(folder, name): how for name, how in lookalikes(taken).items()}
        extras = sorted(present.keys() - entries.keys() - {STAGING}) if self._copy.delete else ()
        alike = lookalikes([*entries, *extras]) if extras else {}
        for name in extras:
            if (path := join(folder, name)) not in self._source.misnamed:
                self.deletions += self._extras.at(path, present[name])
                if name in alike:
                    self._lookalikes[path] = alike[name]

    def _is_taken(self, path: str, entry: Entry) -> bool:
        return not self._selection.excludes(f"{path}/") if entry.kind == "folder" else self._selection.takes(path)

    def _consider(self, folder: str, name: str, entry: Entry, found: Entry | None) -> None:
        path = join(folder, name)
        if name == STAGING:
            self.left_out.append((path, "the name is kept for unfinished files"))
            return
        if entry.kind == "folder":
            if not found or path not in self._source.folders or self._admits(path, entry, found):
                self._enter(path, entry, found, self.modes[folder])
            return
        if not self._selection.takes(path):
            return
        if entry.kind == "special" or (entry.kind == "link" and not self._links):
            self.left_out.append((path, self._why_not(entry)))
            return
        self.files += 1
        if found and found.kind == "folder" and not self._admits(path, entry, found):
            return
        if entry.kind == "link":
            same = found and entry.target and entry.target == found.target
            self._note(Wanted(path, "link", 0), bool(same and found and self._comparison.has_attributes(entry, found)))
            return
        comparable = found is not None and found.kind == "file" and found.size == entry.size
        if found and comparable:
            self._pairs.append(Namesakes(path, entry, found))
        if self._links and entry.inode:
            self._names[entry.inode].append((path, entry, found if comparable else None))
            return
        self.unlinked += self._copy.archive and entry.inode is not None
        if not comparable:
            self.wanted.append(Wanted(path, "file", entry.size))

    def _why_not(self, entry: Entry) -> str:
        if entry.kind == "special":
            return "not a regular file"
        return "a symbolic link, which " + (
            "only --archive copies" if self._target.posix else "the destination cannot keep"
        )

    def _admits(self, path: str, entry: Entry, found: Entry) -> bool:
        """For a name that is a folder at either end. A disk refuses by itself to take a file for a folder."""
        if self._kept(path) and (self._source.posix or self._copy.a == self._copy.b):  # Two buckets may look alike.
            why = "the source itself has that name at the destination; exclude it, or name another destination"
        elif entry.kind == found.kind or self._make_way(path, found):
            return True
        elif self._target.flat:
            why = f"a {found.kind} has that name at the destination; remove it, or give --delete"
        elif found.kind != "link":
            return True
        elif is_root(self._copy.b):  # No root confines where the link may lead.
            why = "a link has that name at the destination; remove it, or give --delete or --archive"
        else:
            self.followed += [] if self._links else [path]
            return True
        self.refused.append(Refused(path, entry.kind == "folder", why))
        return False

    def _make_way(self, path: str, found: Entry) -> bool:
        """Returns whether it will go. A link holds no data, so an archive replaces it even if it deletes nothing."""
        allowed = self._copy.delete or (self._links and found.kind == "link")
        going = list(self._extras.at(path, found)) if allowed else []
        whole = bool(going) and going[0].path == path
        (self.obstacles if whole else self.deletions).extend(going)
        return whole

    def _note(self, wanted: Wanted, same: bool) -> None:
        if same:
            self.unchanged += 1 + len(wanted.hard_links)
        else:
            self.wanted.append(wanted)

    def _settle_pairs(self) -> None:
        parting = self._parting()
        differing = self._comparison.differing(self._pairs) | parting
        for path, entry, _ in self._pairs:
            if not (self._links and entry.inode):
                self._note(Wanted(path, "file", entry.size, (), path in parting), path not in differing)
        for names in self._names.values():
            there = [(path, found) for path, _, found in names if found and path not in differing]
            inodes = {found.inode for _, found in there}
            linked = len(there) == len(names) and (len(names) == 1 or (len(inodes) == 1 and None not in inodes))
            first = there[0][0] if there else names[0][0]  # One that is there spares the bytes.
            others = tuple(path for path, _, _ in names if path != first)
            self._note(Wanted(first, "file", names[0][1].size, others, first in parting), linked)

    def _parting(self) -> set[str]:
        """Names that share a file at the destination with one from which the source has parted them."""
        owners: dict[str, tuple[str, str]] = {}
        parting = set()
        for path, entry, found in self._pairs if self._links else ():
            own = (entry.inode, "") if entry.inode else ("", path)
            if found.inode and entry.inode != "" and owners.setdefault(found.inode, own) != own:
                parting.add(path)
        return parting

    def _touch_folders(self) -> None:
        """To write in a folder moves its time, and may unlock all those above it."""
        if not self._links:
            return
        paths = [path for wanted in self.wanted for path in (wanted.path, *wanted.hard_links)]
        touched = {
            posixpath.dirname(path) for path in [*paths, *(each.path for each in self.obstacles + self.deletions)]
        }
        while touched:
            self.folders |= touched & self.modes.keys()
            touched = {posixpath.dirname(folder) for folder in touched if folder}
