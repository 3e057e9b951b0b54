"""What a new copy means for the jobs that earlier ones have stored."""

import json
import logging
import posixpath
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from sqlalchemy import ColumnElement, select

from scheduler.domain.backlog import unstamped
from scheduler.domain.jobs import Job
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.specs import job_from
from scheduler.domain.work import Transfer
from scheduler.store import tables
from scheduler.store.database import Transaction, in_batches
from scheduler.store.lease import live_holder
from scheduler.work.transfers.paths import job_id, location, upwards
from scheduler.work.transfers.scope import Scope

log = logging.getLogger(__name__)

_ROW = tables.jobs.c
_TRANSFER, _UNFINISHED = _ROW.kind == "transfer", _ROW.state.in_([state.value for state in UNFINISHED])
_GIVEN_UP = (_ROW.state == State.FAILED.value) | ((_ROW.state == State.CANCELLED.value) & _ROW.bundle.is_not(None))
_DELETION = _ROW.spec.contains('"delete": true')
_ASKED = "checksum", "afresh", "lookalike", "route"


def reconciled(
    transaction: Transaction, jobs: list[Job], scopes: Sequence[Scope], listed_at: float, origin: str | None
) -> list[Job]:
    """The new jobs as they must be stored, and those that the stored ones call for."""
    if not transaction.execute(select(_ROW.key).where(_TRANSFER, _UNFINISHED | _GIVEN_UP).limit(1)).first():
        return jobs
    review = _Review(transaction, jobs, scopes)
    needless = {job.id: job for job in (*review.cleared(), *review.outdated(listed_at), *review.overruled(origin))}
    merged = {job.id: job for job in review.merged(origin)}
    return [*(merged.get(job.id, job) for job in jobs), *map(_stand_in, needless.values()), *_waits(jobs, merged)]


class _Review:
    """Looks at the stored transfers in the light of the new copies."""

    def __init__(self, transaction: Transaction, jobs: list[Job], scopes: Sequence[Scope]) -> None:
        self._transaction, self._jobs, self._ids = transaction, jobs, {job.id for job in jobs}
        self._at = defaultdict[tuple[str, str], list[Scope]](list)  # By their destinations.
        self._within = defaultdict[tuple[str, str], list[Scope]](list)  # By each folder above those.
        for scope in scopes:
            self._at[scope.copy.b, scope.destination].append(scope)
            for folder in upwards(scope.destination):
                self._within[scope.copy.b, folder].append(scope)
        # Only a sieve, which spares reading the jobs of other copies.
        start = json.dumps(posixpath.commonpath([scope.destination for scope in scopes] or [""]))[:-1]
        self._nearby = _ROW.spec.contains(start, autoescape=True)

    def cleared(self) -> list[Job]:
        """Failures whose folder has been mended, say, or whose file is gone. They would hold up all that follows."""
        return self._unless_wanted(
            job
            for job in self._stored(_GIVEN_UP & self._nearby)
            if any(scope.covers(job) or scope.does_without(job) for scope in self._over(job))
        )

    def outdated(self, listed_at: float) -> list[Job]:
        """Unfinished jobs whose file is gone, or is now to be a hard link. One that runs may just have arrived."""
        waiting = _ROW.state == State.PENDING.value if live_holder(self._transaction) else _UNFINISHED
        return self._unless_wanted(
            job
            for job in self._stored(waiting & self._nearby & (_ROW.added_at < listed_at))
            if not _transfer(job).needless and not _transfer(job).delete
            for scope in self._over(job)
            # A folder's time may be waiting for files that the patterns hide.
            if scope.covers(job) and (scope.selection.takes_all or not _transfer(job).folder)
        )

    def overruled(self, origin: str | None) -> list[Job]:
        """Deletions that the new copies do not repeat. A recurrence has a say only in its own."""
        own = _DELETION if origin is None else _DELETION & (_ROW.origin == origin)
        jobs = [
            job
            for job in self._stored(_UNFINISHED & own)
            if any(scope.overrules(job) for scope in (*self._over(job), *self._under(job)))
        ]
        if jobs and origin is None:
            first = location(jobs[0].b, _transfer(jobs[0]).destination)
            more = f" and {len(jobs) - 1:,} more" * (len(jobs) > 1)
            log.warning("An earlier copy was to delete %s%s. This one does not, so that is called off", first, more)
        return jobs

    def merged(self, origin: str | None) -> Iterator[Job]:
        """The new jobs that must change, since an unfinished one has their id.

        If the same copy is added again, its new stages take the place of the old.
        """
        for batch in in_batches(self._jobs):
            jobs = {job.id: job for job in batch if job.transfer}
            specs = self._transaction.execute(select(_ROW.spec).where(_TRANSFER, _UNFINISHED, _ROW.id.in_(jobs)))
            for old in map(job_from, map(json.loads, specs.scalars())):
                if _ends(old) != _ends(new := jobs[old.id]):
                    continue  # The store will refuse it.
                both = _merged(old, new)
                if _transfer(old).depth == _transfer(new).depth:
                    transfer = replace(_transfer(both), copy=_transfer(new).copy)
                    both = replace(both, transfer=transfer, after=self._awaited(old, new, origin))
                if both != new:
                    yield both

    def _awaited(self, old: Job, new: Job, origin: str | None) -> tuple[str, ...]:
        """What either awaits, but for the old one's own stages and an earlier tick's jobs."""
        outside = (name for name in old.after if not any(scope.owns(name) for scope in self._over(new)))
        return tuple(dict.fromkeys((*new.after, *(name for name in outside if not (origin and unstamped(name))))))

    def _stored(self, condition: ColumnElement[bool]) -> Iterator[Job]:
        rows = self._transaction.execute(select(_ROW.id, _ROW.spec).where(_TRANSFER, condition))
        return (job_from(json.loads(row.spec)) for row in rows if row.id not in self._ids)

    def _over(self, job: Job) -> Iterator[Scope]:
        return (scope for top in upwards(_transfer(job).destination) for scope in self._at.get((job.b, top), ()))

    def _under(self, job: Job) -> Sequence[Scope]:
        return self._within.get((job.b, _transfer(job).destination), ())

    def _unless_wanted(self, stored: Iterable[Job]) -> list[Job]:
        """A copy of another name may want the same file, and what waits for the stored job must not go ahead."""
        jobs = list(stored)
        files = {_ends(job) for job in jobs if _is_file(job)}
        wanted = files.intersection(map(_ends, filter(_is_file, self._jobs if files else ())))
        return [job for job in jobs if not (_is_file(job) and _ends(job) in wanted)]


def _waits(jobs: list[Job], merged: Mapping[str, Job]) -> Iterator[Job]:
    """A file may stay in another copy that stored it before. What waits for this copy must wait for that too."""
    awaited = {name for job in jobs for name in job.after} if merged else ()
    shared = defaultdict[str, list[Job]](list)
    for job in jobs:
        if job.id in merged and _bundle(job) in awaited and _bundle(merged[job.id]) != _bundle(job):
            shared[_bundle(job)].append(job)
    for bundle, (first, *others) in shared.items():
        after = sorted({_bundle(merged[job.id]) or job.id for job in (first, *others)})
        yield replace(_stand_in(first), id=job_id(f"{bundle} (stored before {first.id})"), after=tuple(after))


def _merged(old: Job, new: Job) -> Job:
    """It does what both were asked, in the old one's copy."""
    before, now = _transfer(old), _transfer(new)
    if before.is_file and now.is_file:
        fuller = before if before.archive and not now.archive else now  # Only an archive's listing tells of hard links.
        asked = {name: getattr(now, name) or getattr(before, name) for name in _ASKED}
        both = replace(fuller, size=now.size, copy=before.copy, **asked)
    else:
        both = replace(now, copy=before.copy, archive=before.archive or now.archive)
    return replace(new, transfer=both, after=old.after)


def _transfer(job: Job) -> Transfer:
    assert job.transfer is not None
    return job.transfer


def _is_file(job: Job) -> bool:
    return job.transfer is not None and job.transfer.is_file


def _ends(job: Job) -> tuple[str, ...]:
    return job.a, job.b, _transfer(job).source, _transfer(job).destination


def _bundle(job: Job) -> str:
    return (job.transfer and job.transfer.copy) or ""


def _stand_in(job: Job) -> Job:
    old = _transfer(job)
    transfer = Transfer(old.source, old.destination, 0, copy=old.copy, depth=old.depth, needless=True)
    return replace(job, duration=0.001, release=0, after=(), transfer=transfer)
