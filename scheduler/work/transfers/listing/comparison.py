"""Which files are at the destination already."""

from collections.abc import Sequence
from typing import NamedTuple

from scheduler.domain.work import Copy
from scheduler.work.transfers.listing.lister import Lister, both
from scheduler.work.transfers.stores.volume import PERMISSIONS, Entry


class FilePair(NamedTuple):
    """Two files of one size, at the same path from the two ends' tops."""

    path: str
    source: Entry
    found: Entry


class Comparison:
    """Tells whether the files of one name at the two ends are the same."""

    def __init__(self, copy: Copy, source: Lister, target: Lister) -> None:
        self._copy, self._source, self._target = copy, source, target
        # Whether equal entries prove that a file is there already.
        self.is_plain = source.top.posix and target.top.posix and not copy.checksum

    def differing(self, pairs: Sequence[FilePair]) -> set[str]:
        """The paths of those that must be copied. The stores are asked only where the listings say too little."""
        differing, doubtful = set[str](), list[FilePair]()
        for pair in self._with_own_times(pairs):
            same = None if self._copy.checksum else _is_current(pair.source, pair.found)
            if same is False or not self.has_attributes(pair.source, pair.found):
                differing.add(pair.path)
            elif same is None:
                doubtful.append(pair)
        if sizes := {pair.path: pair.source.size for pair in doubtful}:
            ours, theirs = both(lambda: self._source.checksums(sizes), lambda: self._target.checksums(sizes))
            differing |= {path for path in sizes if ours.get(path, "") != theirs.get(path)}
        return differing

    def has_attributes(self, source: Entry, found: Entry) -> bool:
        """Those that the copy keeps, and that the destination can be given."""
        if not self._target.top.posix:
            return True
        archive = self._copy.archive
        if archive and source.owner not in (None, found.owner) and self._target.top.sets_owners:
            return False
        if archive and source.modified is not None and not source.is_as_old_as(found):
            return False
        if source.kind == "link":
            return True
        return source.mode is None or found.mode == (
            source.mode if archive and source.owner == found.owner else source.mode & PERMISSIONS
        )

    def _with_own_times(self, pairs: Sequence[FilePair]) -> Sequence[FilePair]:
        """A bucket tells a file's own time only when it is asked about that file."""
        if self._copy.checksum and not self._copy.archive:
            return pairs
        if self._target.top.flat and pairs:
            told = self._target.examine([pair.path for pair in pairs])
            pairs = [pair._replace(found=told.get(pair.path, Entry("special", 0))) for pair in pairs]
        if self._source.top.flat and (paths := [pair.path for pair in pairs if not pair.found.matches(pair.source)]):
            told = self._source.examine(paths)
            pairs = [pair._replace(source=told.get(pair.path, pair.source)) for pair in pairs]
        return pairs


def _is_current(source: Entry, found: Entry) -> bool | None:
    """None if only their content can tell."""
    if found.dated:
        return found.matches(source)
    # The store knows only when it was given the file. That must be after a time that nobody can put back.
    changed = source.touched if source.dated else source.modified
    return None if changed is None or found.modified is None else found.modified > changed
