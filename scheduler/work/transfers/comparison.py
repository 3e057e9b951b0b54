"""Which files are at the destination already."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from scheduler.domain.processors import Processor
from scheduler.domain.work import Copy
from scheduler.work.transfers.survey import Inventory, Query, Survey
from scheduler.work.transfers.volume import PERMISSIONS, Entry


class End(NamedTuple):
    processor: Processor
    listing: Inventory


class Namesakes(NamedTuple):
    """Two files of one size, at the same path from the two ends' tops."""

    path: str
    source: Entry
    found: Entry


def both(first: Callable[[], Inventory], second: Callable[[], Inventory]) -> tuple[Inventory, Inventory]:
    """Asks two ends at once. If both fail, the first is heard."""
    with ThreadPoolExecutor(1, "survey") as thread:
        later = thread.submit(second)
        return first(), later.result()


class Comparison:
    def __init__(self, copy: Copy, survey: Survey, source: End, target: End) -> None:
        self._copy, self._survey, self._source, self._target = copy, survey, source, target
        # Whether equal entries prove that a file is there already.
        self.is_plain = source.listing.posix and target.listing.posix and not copy.checksum

    def differing(self, pairs: Sequence[Namesakes]) -> set[str]:
        """The paths of those that need a job. The stores are asked only where the listings say too little."""
        differing, doubtful = set[str](), list[Namesakes]()
        for pair in self._with_own_times(pairs):
            same = None if self._copy.checksum else _is_current(pair.source, pair.found)
            if same is False or not self.has_attributes(pair.source, pair.found):
                differing.add(pair.path)
            elif same is None:
                doubtful.append(pair)
        if sizes := [(pair.path, pair.source.size) for pair in doubtful]:
            ours, theirs = both(
                lambda: self._ask(self._source, digest=sizes), lambda: self._ask(self._target, digest=sizes)
            )
            differing |= {path for path, _ in sizes if ours.checksums.get(path, "") != theirs.checksums.get(path)}
        return differing

    def has_attributes(self, source: Entry, found: Entry) -> bool:
        """Those that the copy keeps, and that the destination can be given."""
        if not self._target.listing.posix:
            return True
        archive = self._copy.archive
        if archive and source.owner not in (None, found.owner) and self._target.listing.sets_owners:
            return False
        if archive and source.modified is not None and not source.is_as_old_as(found):
            return False
        if source.kind == "link":
            return True
        return source.mode is None or found.mode == (
            source.mode if archive and source.owner == found.owner else source.mode & PERMISSIONS
        )

    def _with_own_times(self, pairs: Sequence[Namesakes]) -> Sequence[Namesakes]:
        """A bucket tells a file's own time only when it is asked about that file."""
        if self._copy.checksum and not self._copy.archive:
            return pairs
        if self._target.listing.flat and pairs:
            told = self._ask(self._target, examine=[pair.path for pair in pairs]).examined
            pairs = [pair._replace(found=told.get(pair.path, Entry("special", 0))) for pair in pairs]
        if self._source.listing.flat and (
            paths := [pair.path for pair in pairs if not pair.found.matches(pair.source)]
        ):
            told = self._ask(self._source, examine=paths).examined
            pairs = [pair._replace(source=told.get(pair.path, pair.source)) for pair in pairs]
        return pairs

    def _ask(self, end: End, *, examine: Sequence[str] = (), digest: Sequence[tuple[str, int]] = ()) -> Inventory:
        folder = end.listing.entry is not None and end.listing.entry.kind == "folder"
        return self._survey(end.processor, Query(end.listing.path, as_folder=folder, examine=examine, digest=digest))


def _is_current(source: Entry, found: Entry) -> bool | None:
    """None if only their content can tell."""
    if found.dated:
        return found.matches(source)
    # The store knows only when it was given the file. That must be after a time that nobody can put back.
    changed = source.touched if source.dated else source.modified
    return None if changed is None or found.modified is None else found.modified > changed
