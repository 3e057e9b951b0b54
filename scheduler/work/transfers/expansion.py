"""Turns a request to copy into one job for each file that is not there yet. It writes nothing."""

import posixpath
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scheduler.domain.ends import written
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor
from scheduler.domain.rates import pair_rate
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy, Transfer
from scheduler.translation.estimates import seconds_at
from scheduler.work.transfers.comparison import Comparison, End, Namesakes, both
from scheduler.work.transfers.deletions import Deletion
from scheduler.work.transfers.differences import Differences, Refused
from scheduler.work.transfers.paths import STAGING, below, clean, job_id, join, location
from scheduler.work.transfers.patterns import Patterns
from scheduler.work.transfers.places import place_of
from scheduler.work.transfers.scope import Scope
from scheduler.work.transfers.survey import Inventory, Query, Survey

_NO_FOLDER = frozenset[str]()


class Skipped(NamedTuple):
    location: str
    reason: str


@dataclass(slots=True)
class Expansion:
    name: str = ""  # By which other jobs can wait for the copy.
    jobs: list[Job] = field(default_factory=list)
    unchanged: int = 0
    skipped: list[Skipped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    scope: Scope | None = None


def expand(copy: Copy, settings: Settings, survey: Survey) -> Expansion:
    """Raises InputError if the source is missing, or either end cannot be reached."""
    return _Expander(copy, settings, survey).expand()


class _Expander:
    def __init__(self, copy: Copy, settings: Settings, survey: Survey) -> None:
        self._copy, self._survey = copy, survey
        self._a, self._b = settings.processor(copy.a), settings.processor(copy.b)
        self._selection = Patterns(copy.include, copy.exclude)
        self._source, self._destination = _path(copy.a, copy.source), _path(copy.b, copy.destination)
        self._rate = pair_rate(self._a, self._b)
        self._resumable = True
        self._bundle: str | None = None
        self._result = Expansion()
        if STAGING in self._destination.split("/"):
            raise InputError(f"the name {STAGING} is kept for unfinished files; choose another destination")

    def expand(self) -> Expansion:
        copy = self._copy
        full = copy.archive or place_of(self._b) is None  # A store that keeps no times is judged by the last change.
        ours = Query(self._source, self._selection, as_folder=copy.source.endswith("/"), full=full, links=copy.archive)
        theirs = Query(self._destination, only=_NO_FOLDER, as_folder=True)
        source, target = both(lambda: self._survey(self._a, ours), lambda: self._survey(self._b, theirs))
        place, self._resumable = location(copy.a, self._source), target.posix
        if source.entry is None:
            raise InputError(f"{place} is missing (no such file or folder); check the path and the processor's url")
        if "" in source.unlisted:
            raise InputError(source.unlisted[""])
        if source.entry.kind == "folder":
            self._folder(source, target)
        elif source.entry.kind != "file":
            raise InputError(f"{place} is neither a regular file nor a folder; name one that is")
        elif copy.delete:
            raise InputError(f"{place} is a file, and --delete mirrors a folder; name one, or leave that out")
        else:
            self._file(source, target)
        if copy.archive and not target.posix:
            self._result.warnings.append(f"{copy.b} keeps no owners, modes, folder times or holes")
        return self._result

    def _file(self, source: Inventory, target: Inventory) -> None:
        copy, name, path, entry = self._copy, posixpath.basename(self._source), self._destination, source.entry
        if not path or copy.destination.endswith("/") or (target.entry and target.entry.kind == "folder"):
            path = join(path, name)
            target = self._survey(self._b, Query(path, only=_NO_FOLDER))
        self._result.name = job_id(copy.id or written(copy.b, path))
        if not (entry and self._selection.takes(name)):
            return
        self._result.scope = Scope(copy, self._result.name, source.path, path, Patterns(), ())
        if copy.a == copy.b and source.path == target.path:
            raise InputError(f"both ends are {location(copy.a, source.path)}; name another destination")
        found, target.sets_owners = target.entry, True
        comparison = Comparison(copy, self._survey, End(self._a, source), End(self._b, target))
        comparable = found and target.path == path and found.kind == "file" and found.size == entry.size
        if found and comparable and not comparison.differing([Namesakes("", entry, found)]):
            self._result.unchanged += 1
        else:
            transfer = Transfer(
                source.path, path, entry.size, route=copy.route, archive=copy.archive, checksum=copy.checksum
            )
            self._result.jobs.append(self._job(self._result.name, transfer, copy.after))

    def _folder(self, source: Inventory, top: Inventory) -> None:
        copy, result, place = self._copy, self._result, location(self._copy.b, self._destination)
        if top.entry and top.entry.kind != "folder":
            raise InputError(f"{place} is not a folder; name one, or a new path")
        self._source, result.name = (
            source.path,
            job_id(copy.id or written(copy.b, self._destination).removesuffix("/") + "/"),
        )
        self._keep_apart(source, top)
        only = None if copy.delete else frozenset(source.folders)
        query = Query(
            self._destination,
            self._selection,
            only,
            as_folder=True,
            full=copy.archive,
            links=copy.archive,
            staging=True,
        )
        target = self._survey(self._b, query) if top.entry else top
        comparison = Comparison(copy, self._survey, End(self._a, source), End(self._b, target))
        found = Differences(copy, self._selection, source, target, comparison, _source_within(source, target))
        if (found.deletions or (copy.delete and found.obstacles)) and not (found.files or copy.allow_empty):
            raise InputError(
                f"{location(copy.a, source.path)} holds no files to copy, so --delete would empty {place}; "
                "check that the source is mounted, or give --allow-empty"
            )
        result.unchanged = found.unchanged
        result.skipped += (Skipped(location(copy.a, join(source.path, path)), why) for path, why in found.left_out)
        result.warnings += (
            f"{location(copy.b, join(target.path, path))} is a link, and the files go where it leads"
            for path in found.followed
        )
        if found.unlinked:
            cause = f"{copy.a} has no shell with GNU find to tell them" if target.posix else f"{copy.b} keeps none"
            result.warnings.append(f"{found.unlinked:,} files with hard links are copied as separate files: {cause}")
        if copy.delete:
            result.warnings += (
                f"{location(copy.b, join(target.path, path))} stays: {why}" for path, why in target.misnamed.items()
            )
        unlisted = [*source.unlisted, *(each.path for each in found.refused)]
        result.scope = Scope(copy, result.name, self._source, self._destination, self._selection, unlisted)
        self._add_stages(found, source, target)

    def _add_stages(self, found: Differences, source: Inventory, target: Inventory) -> None:
        """Each stage is planned as one job, and waits for the one before."""
        copy, name = self._copy, self._result.name

        def deletions(listed: Iterable[Deletion]) -> Iterable[tuple[str, Transfer]]:
            for path, folder, inside in listed:
                alike = found.lookalike(path)
                transfer = self._transfer(path, folder=folder, delete=True, inside=inside, lookalike=alike)
                yield job_id(f"delete {self._id(path, '/' * folder)}"), transfer

        def files() -> Iterable[tuple[str, Transfer]]:
            found.wanted.reverse()
            while found.wanted:
                path, kind, size, hard_links, afresh = found.wanted.pop()
                modes = found.modes[path if kind == "folder" else path.rpartition("/")[0]]
                own = {"checksum": copy.checksum, "hard_links": hard_links, "afresh": afresh}
                fields = {"folder_modes": modes, "lookalike": found.lookalike(path)}
                transfer = self._transfer(path, size, **fields, **(own if kind == "file" else {kind: True}))
                yield self._id(path, "/" * (kind == "folder")), transfer
            unlisted = (target.unlisted if copy.delete else {}) | source.unlisted
            for path, why in unlisted.items():
                yield self._id(path, "/"), self._transfer(path, folder=True, unlisted=why)
            misnamed = (
                Refused(path, False, f"{why}; rename or exclude it")
                for path, why in source.misnamed.items()
                if self._selection.takes(path)
            )
            for path, folder, why in (*misnamed, *found.refused):
                why = f"cannot copy {location(copy.a, join(source.path, path))}: {why}"
                yield self._id(path, "/" * folder), self._transfer(path, folder=folder, unlisted=why)

        after = self._stage(f"{name} (obstacles)", deletions(found.obstacles), copy.after)
        # Others may wait for a copy by its id. If that cannot stand for one stage, a last job bears it.
        closed = bool(copy.id) and (copy.each_file or copy.delete or copy.archive)
        after = self._stage(f"{name} (files)" if closed else name, files(), after)
        after = self._stage(f"{name} (deletions)", deletions(found.deletions), after)
        deepest_first = sorted(found.folders, key=lambda path: (-path.count("/") - bool(path), path))
        folders = (
            (self._id(path, "/."), self._transfer(path, folder=True, folder_modes=found.modes[path]))
            for path in deepest_first
        )
        after = self._stage(f"{name} (folders)", folders, after)
        if closed and self._result.jobs:
            self._bundle = None
            self._result.jobs.append(self._job(name, self._transfer("", needless=True), after))
        elif copy.each_file and not copy.id:
            self._result.name = ""

    def _stage(self, name: str, transfers: Iterable[tuple[str, Transfer]], after: Sequence[str]) -> Sequence[str]:
        """Adds the jobs, and returns what the next stage must wait for."""
        self._bundle = None if self._copy.each_file else job_id(name)
        jobs, start = self._result.jobs, len(self._result.jobs)
        for own, transfer in transfers:
            jobs.append(self._job(own, transfer, after))
            if len(after) > len(self._copy.after) + 1:  # One job waits for a long list, and the rest for that one.
                after = (jobs[-1].id,)
        if len(jobs) == start:
            return after
        if self._bundle:
            return (self._bundle,)
        return tuple(job.id for job in sorted(jobs[start:], key=lambda job: -job.duration))  # The last to end first.

    def _id(self, within: str, ending: str) -> str:
        copy = self._copy
        name = join(copy.id, within) if copy.id else written(copy.b, join(self._destination, within))
        if within.startswith("/") or within.endswith("/"):  # A key that no path can hold keeps its slashes.
            name = f"{self._result.name.removesuffix('/')}/{within}"
        return job_id(name.removesuffix("/") + ending if ending.startswith("/") else name + ending)

    def _transfer(self, path: str, size: int = 0, **fields: Any) -> Transfer:
        ends, copy = (join(self._source, path), join(self._destination, path)), self._copy
        depth = path.count("/") + bool(path)
        return Transfer(*ends, size, copy=self._bundle, route=copy.route, depth=depth, archive=copy.archive, **fields)

    def _job(self, name: str, transfer: Transfer, after: Sequence[str]) -> Job:
        copy = self._copy
        return Job(
            id=name,
            a=copy.a,
            b=copy.b,
            duration=seconds_at(transfer.size, self._rate),
            weight=copy.weight,
            release=copy.release,
            preemptible=copy.preemptible and self._resumable,
            retries=copy.retries,
            after=after,
            transfer=transfer,
        )

    def _keep_apart(self, source: Inventory, top: Inventory) -> None:
        """A destination within the source is left out of it, or each copy would copy the last."""
        if self._copy.a == self._copy.b:
            inner = below(source.path, top.path)
            if inner == "":
                raise InputError(f"both ends are {location(self._copy.a, source.path)}; name another destination")
        else:
            inner = below(source.real, top.real) if top.entry and _is_here(self._a) and _is_here(self._b) else None
        folder, name = posixpath.split(inner or "")
        entry = source.folders.get(folder, {}).get(name)
        # Under Dask, like paths may be on two machines.
        if inner and entry and top.entry and (self._copy.a == self._copy.b or entry.is_as_old_as(top.entry)):
            del source.folders[folder][name]
            for listed in (source.folders, source.unlisted):
                for path in [path for path in listed if below(inner, path) is not None]:
                    del listed[path]
            self._result.skipped.append(
                Skipped(location(self._copy.a, join(source.path, inner)), "it is the destination")
            )


def _path(processor: str, path: str) -> str:
    if f"{path}/".startswith("~/"):
        raise InputError(
            f"{location(processor, path)} starts at the processor's root, not at a home folder; "
            f"put /~/ in an SFTP processor's url, or write ./{path} for a folder named ~"
        )
    return clean(processor, path)


def _is_here(processor: Processor) -> bool:
    place = place_of(processor)
    return place is not None and place.login is None


def _source_within(source: Inventory, target: Inventory) -> Callable[[str], bool]:
    """Tells the source itself, if the destination holds it. Two processors may well be one machine."""
    inner = below(target.real, source.real) if target.entry else None
    folder, name = posixpath.split(inner or "")
    found = target.folders.get(folder, {}).get(name)
    same = found and source.entry and (not source.posix or found.is_as_old_as(source.entry))
    return lambda path: bool(same) and path == inner
