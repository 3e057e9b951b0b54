"""What a new copy means for the jobs that earlier ones have stored."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from sqlalchemy import ColumnElement, func, select

from scheduler.domain.jobs import Job
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.specs import job_from
from scheduler.domain.work import Transfer
from scheduler.store import tables
from scheduler.store.database import Transaction, in_batches
from scheduler.work.transfers.paths import job_id, join

# Whether a copy's listings would have given a job for this one, had there still been a need.
Covers = Callable[[Job], bool]

_ROW = tables.jobs.c
_TRANSFER, _UNFINISHED = _ROW.kind == "transfer", _ROW.state.in_([state.value for state in UNFINISHED])


def reconciled(transaction: Transaction, jobs: list[Job], covers: Sequence[Covers]) -> list[Job]:
    """The new jobs as they must be stored, and those that the stored ones call for."""
    extra, merged = list(_for_the_failed(transaction, jobs, covers)), dict[str, Job]()
    if transaction.execute(select(_ROW.key).where(_TRANSFER, _UNFINISHED).limit(1)).first():
        extra += [*_for_the_shared(transaction, jobs), *_for_other_names(transaction, jobs)]
        merged = {job.id: job for job in _with_the_unfinished(transaction, jobs)}
    return [*(merged.get(job.id, job) for job in jobs), *extra] if extra or merged else jobs


def _for_the_failed(transaction: Transaction, jobs: list[Job], covers: Sequence[Covers]) -> Iterator[Job]:
    """A stand-in for each failed job of which the listings show no more need.

    Its folder has been mended, say, or its file is gone. Left as it is, it would hold up all that follows the copy.
    """
    ended = (_ROW.state == State.FAILED.value) | ((_ROW.state == State.CANCELLED.value) & _ROW.bundle.is_not(None))
    failed = {job.id: job for job in _stored(transaction, ended) if any(each(job) for each in covers)}
    for job in jobs if failed else ():
        failed.pop(job.id, None)
    return map(_stand_in, failed.values())


def _for_the_shared(transaction: Transaction, jobs: list[Job]) -> Iterator[Job]:
    """A file that is stored already stays in the copy that stored it. What waits for this copy must wait for it."""
    if not (awaited := {name for job in jobs for name in job.after}):
        return
    elsewhere = func.coalesce(_ROW.bundle, "").not_in(sorted(awaited & {_bundle(job) for job in jobs}))
    rows = transaction.execute(select(_ROW.id, _ROW.bundle).where(_TRANSFER, _UNFINISHED, elsewhere))
    stored = {row.id: row.bundle for row in rows}
    shared = defaultdict[str, list[Job]](list)
    for job in jobs:
        if job.id in stored and _bundle(job) in awaited:
            shared[_bundle(job)].append(job)
    for bundle, (first, *others) in shared.items():
        after = sorted({stored[job.id] or job.id for job in (first, *others)})
        yield replace(_stand_in(first), id=job_id(f"{bundle} (stored before {first.id})"), after=tuple(after))


def _for_other_names(transaction: Transaction, jobs: list[Job]) -> Iterator[Job]:
    """A stand-in for each job that would make a separate file of what is now to be a hard link."""
    names = {
        (job.a, job.b, *(join(top, name) for top in job.transfer.tops))
        for job in jobs
        if job.transfer
        for name in job.transfer.hard_links
    }
    for job in _stored(transaction, _UNFINISHED) if names else ():
        if _ends(job) in names and _transfer(job).is_file:
            yield _stand_in(job)


def _with_the_unfinished(transaction: Transaction, jobs: list[Job]) -> Iterator[Job]:
    """Those that must change, to do what an unfinished job with their id was asked to do, and in its copy."""
    for batch in in_batches(jobs):
        new = {job.id: job for job in batch if job.transfer}
        for old in _stored(transaction, _UNFINISHED & _ROW.id.in_(new)):
            job = new[old.id]
            if _ends(old) == _ends(job) and (both := _merged(_transfer(old), _transfer(job))) != job.transfer:
                yield replace(job, transfer=both, after=job.after if _bundle(old) == _bundle(job) else old.after)


def _merged(old: Transfer, new: Transfer) -> Transfer:
    if not (old.is_file and new.is_file):
        return replace(new, copy=old.copy, archive=old.archive or new.archive)
    fuller = old if old.archive and not new.archive else new  # Only an archive's listing tells of hard links.
    asked = {name: getattr(new, name) or getattr(old, name) for name in ("checksum", "afresh", "lookalike", "route")}
    return replace(fuller, size=new.size, copy=old.copy, **asked)


def _stored(transaction: Transaction, condition: ColumnElement[bool]) -> Iterator[Job]:
    specs = transaction.execute(select(_ROW.spec).where(_TRANSFER, condition)).scalars()
    return map(job_from, map(json.loads, specs))


def _transfer(job: Job) -> Transfer:
    assert job.transfer is not None
    return job.transfer


def _ends(job: Job) -> tuple[str, ...]:
    return job.a, job.b, _transfer(job).source, _transfer(job).destination


def _bundle(job: Job) -> str:
    return (job.transfer and job.transfer.copy) or ""


def _stand_in(job: Job) -> Job:
    old = _transfer(job)
    transfer = Transfer(old.source, old.destination, 0, copy=old.copy, depth=old.depth, needless=True)
    return replace(job, duration=0.001, release=0, after=(), transfer=transfer)
