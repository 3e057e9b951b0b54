"""Turns a request to copy into one job for each file that is not there yet. It writes nothing."""

import posixpath
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from scheduler.domain.ends import written
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy, Transfer
from scheduler.translation.estimates import transfer_seconds
from scheduler.work.transfers.destination import PERMISSIONS
from scheduler.work.transfers.paths import STAGING, clean, job_id, join, location, parse_location
from scheduler.work.transfers.patterns import Selection
from scheduler.work.transfers.survey import Listing, Query, Survey
from scheduler.work.transfers.volume import Entry

__all__ = ["Expansion", "expand", "parse_location"]

_REASONS = {"link": "a symbolic link", "special": "not a regular file"}


class Skipped(NamedTuple):
    location: str
    reason: str


@dataclass(slots=True)
class Expansion:
    name: str = ""  # By which other jobs can wait for the copy.
    jobs: list[Job] = field(default_factory=list)
    unchanged: int = 0
    skipped: list[Skipped] = field(default_factory=list)


def expand(copy: Copy, settings: Settings, survey: Survey) -> Expansion:
    """Raises InputError if the source is missing, or either end cannot be reached."""
    return _Expander(copy, settings, survey).expand()


class _Expander:
    def __init__(self, copy: Copy, settings: Settings, survey: Survey) -> None:
        self._copy = copy
        self._a, self._b = settings.processor(copy.a), settings.processor(copy.b)
        self._survey = survey
        self._selection = Selection(copy.include, copy.exclude)
        self._source, self._destination = clean(copy.a, copy.source), clean(copy.b, copy.destination)
        self._result = Expansion()
        if STAGING in self._destination.split("/"):
            raise InputError(f"the name {STAGING} is kept for unfinished files; choose another destination")

    def expand(self) -> Expansion:
        source = self._survey(self._a, Query(self._source, self._selection))
        place = location(self._a.name, self._source)
        if source.entry is None:
            raise InputError(f"{place} is missing (no such file or folder); check the path and the processor's url")
        if "" in source.unlisted:
            raise InputError(source.unlisted[""])
        if source.entry.kind == "folder":
            self._folder(source, source.entry)
        elif source.entry.kind == "file":
            self._file(source.path, source.entry)
        else:
            raise InputError(f"{place} is neither a regular file nor a folder; name one that is")
        return self._result

    def _file(self, source: str, entry: Entry) -> None:
        name, path = posixpath.basename(self._source), self._destination
        if not self._selection.takes(name):
            return
        target = self._survey(self._b, Query(path, only=frozenset()))
        if not path or self._copy.destination.endswith("/") or (target.entry and target.entry.kind == "folder"):
            path = join(path, name)
            target = self._survey(self._b, Query(path, only=frozenset()))
        self._result.name = job_id(self._copy.id or written(self._copy.b, path))
        if target.path == path and _unchanged(entry, target.entry, target.posix):
            self._result.unchanged += 1
        else:
            self._add("", Transfer(source, path, entry.size), target.posix)

    def _folder(self, source: Listing, top: Entry) -> None:
        target = self._survey(self._b, Query(self._destination, only=frozenset(source.folders)))
        if target.entry and target.entry.kind != "folder":
            raise InputError(f"{location(self._b.name, self._destination)} is not a folder; name one, or a new path")

        top_id = written(self._copy.b, self._destination)
        self._result.name = job_id(self._copy.id or (top_id if top_id.endswith("/") else f"{top_id}/"))
        bundle = None if self._copy.each_file else self._result.name

        def add(path: str, size: int, modes: str, *, folder: bool = False) -> None:
            ends = join(source.path, path), join(self._destination, path)
            depth = path.count("/") + bool(path)
            transfer = Transfer(*ends, size, modes, folder, source.unlisted.get(path), bundle, depth=depth)
            self._add(path, transfer, target.posix)

        modes = {"": _with_mode("", top)}
        for folder, entries in source.folders.items():  # Parents come first.
            present = target.folders.get(folder, {})
            absent = folder not in target.folders and target.posix
            if not entries and absent and self._selection.takes(f"{folder}/"):
                add(folder, 0, modes[folder], folder=True)
            for name, entry in sorted(entries.items()):
                path = join(folder, name)
                if name == STAGING:
                    self._skip(path, "the name is kept for unfinished files")
                elif entry.kind == "folder":
                    modes[path] = _with_mode(modes[folder], entry)
                elif not self._selection.takes(path):
                    continue
                elif entry.kind != "file":
                    self._skip(path, _REASONS[entry.kind])
                elif _unchanged(entry, present.get(name), target.posix):
                    self._result.unchanged += 1
                else:
                    add(path, entry.size, modes[folder])
        for folder in source.unlisted:
            add(folder, 0, "", folder=True)

    def _add(self, within: str, transfer: Transfer, resumable: bool) -> None:
        copy = self._copy
        name = join(copy.id, within) if copy.id else written(copy.b, transfer.destination)
        job = Job(
            id=job_id(f"{name}/" if transfer.folder else name),
            a=copy.a,
            b=copy.b,
            duration=transfer_seconds(transfer.size, self._a, self._b),
            weight=copy.weight,
            release=copy.release,
            preemptible=copy.preemptible and resumable,
            retries=copy.retries,
            after=copy.after,
            transfer=replace(transfer, route=copy.route),
        )
        self._result.jobs.append(job)

    def _skip(self, path: str, reason: str) -> None:
        self._result.skipped.append(Skipped(location(self._a.name, join(self._source, path)), reason))


def _with_mode(modes: str, folder: Entry) -> str:
    return "" if folder.mode is None else join(modes, f"{folder.mode:o}")


def _unchanged(source: Entry, found: Entry | None, keeps_times: bool) -> bool:
    if found is None or found.kind != "file" or source.modified is None or found.modified is None:
        return False
    if not keeps_times:
        return found.size == source.size and found.modified > source.modified
    return found.matches(source) and (source.mode is None or found.mode == source.mode & PERMISSIONS)
