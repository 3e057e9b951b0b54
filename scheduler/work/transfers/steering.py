"""Cancels and retries jobs, copies and the files of copies."""

import json
import logging
from collections.abc import Sequence

from sqlalchemy import select

from scheduler.domain.jobs import Job
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.settings import Settings
from scheduler.domain.specs import job_from
from scheduler.legacy.copies import copy_name, stages_of
from scheduler.store import copies, tables
from scheduler.store import jobs as job_table
from scheduler.store.database import Transaction, in_batches
from scheduler.store.dependencies import awaited_names, stranded_jobs
from scheduler.work.transfers.journal import load_manifest
from scheduler.work.transfers.kind import Transfers
from scheduler.work.transfers.listing.patterns import Patterns
from scheduler.work.transfers.manifest import Manifest, Step
from scheduler.work.transfers.options import CopyOptions
from scheduler.work.transfers.parts import job_of, states_of
from scheduler.work.transfers.paths import below
from scheduler.work.transfers.records import runs_that_may_hold

log = logging.getLogger(__name__)

_JOBS = tables.jobs.c
_LEFT = [state.value for state in UNFINISHED]


def cancel(transaction: Transaction, ids: Sequence[str], settings: Settings) -> tuple[list[str], list[Job]]:
    """Cancels jobs, copies and files. Returns the ids that it changed, and the jobs that may have left something."""
    (names, files), begun = _resolve(transaction, ids, settings), list[Job]()
    for run, (jobs, is_all) in files.items():
        if is_all:
            names.append(run.id)
        elif run.state != State.CANCELLED:
            names += _store(transaction, jobs, settings)
            begun += jobs if run.started_at and run.state != State.RUNNING else []
    changed = job_table.cancel_jobs(transaction, [*names, *stages_of(transaction, names)])
    job_table.restart_jobs(transaction, _parents(transaction, changed))
    return changed, begun + job_table.begun_jobs(transaction, changed)


def retry(transaction: Transaction, ids: Sequence[str], settings: Settings) -> list[str]:
    """Retries jobs, copies and files. Returns the ids of the jobs that it changed."""
    (names, files), changed = _resolve(transaction, ids, settings), list[str]()
    for run, (jobs, is_all) in files.items():
        if run.state == State.FAILED or (run.state == State.CANCELLED and is_all):
            names.append(run.id)
        elif run.state == State.CANCELLED:
            changed += _store(transaction, jobs, settings)
    changed += job_table.retry_jobs(transaction, [*names, *stages_of(transaction, names)])
    # A copy that has ended for want of these files has its last steps still to take.
    parents = _parents(transaction, changed)
    for run in copies.find_runs(transaction, copies.CURRENT, _JOBS.id.in_(parents)) if parents else ():
        if run.state == State.FAILED or (run.state == State.CANCELLED and run.error):
            job_table.retry_jobs(transaction, [run.id], with_parts=False)
    job_table.restart_jobs(transaction, parents)
    return changed


def take_over(transaction: Transaction, job: Job, manifest: Manifest | None, origin: str | None) -> None:
    """A new copy does what the jobs of its files were to do but cannot, so they hold nothing up any more.

    It also decides what is deleted. A recurrence, its `origin`, has a say only in its own deletions.
    """
    copy = manifest.header.copy if manifest else CopyOptions.of(job).copy
    selection, given_up = Patterns(copy.include, copy.exclude), (State.FAILED.value, State.CANCELLED.value)
    may_matter = _JOBS.after.is_not(None) | _JOBS.spec.contains('"delete": true')  # A million others need no reading.
    query = select(_JOBS.spec, _JOBS.state, _JOBS.origin).where(
        _JOBS.state.in_(given_up) | ((_JOBS.state == State.PENDING.value) & may_matter),
        _JOBS.a == job.a,
        _JOBS.b == job.b,
        _JOBS.unit == "bytes",
        _JOBS.key.not_in(select(tables.copies.c.job)),
    )
    rows = transaction.execute(query).all()
    stranded = stranded_jobs(transaction, only_ended=True) if rows else {}
    spares_some = not copy.delete or copy.include or copy.exclude or copy.exclude_from or copy.max_delete is not None
    stuck, overruled = dict[str, str](), list[str]()
    for row in rows:
        if (transfer := (old := job_from(json.loads(row.spec))).transfer) and old.id != job.id:
            path, parent = below(copy.source.strip("/"), transfer.source), copy_name(transfer.copy or "")
            if path is None or path != below(copy.destination.strip("/"), transfer.destination):
                continue
            if row.state == State.PENDING and transfer.delete and spares_some and origin in (None, row.origin):
                overruled.append(old.id)
            elif (row.state != State.PENDING or old.id in stranded) and (parent == job.id or selection.takes(path)):
                stuck[old.id] = parent
    if overruled:
        log.warning("An earlier copy's deletions, such as %r, are called off. This one decides.", overruled[0])
        job_table.clear_jobs(transaction, overruled)
    if not stuck:
        return
    awaited = awaited_names(transaction)
    job_table.retry_jobs(transaction, [name for name in stuck if name in awaited])
    stages = stages_of(transaction, [job.id])
    cleared = [
        name for name, parent in stuck.items() if name not in awaited and (parent == job.id or parent not in awaited)
    ]
    # An earlier release's deletions must not take that for the arrival of their files.
    stages += stages_of(transaction, [stuck[name] for name in cleared if stuck[name]])
    later = select(_JOBS.id).where(_JOBS.parent.in_([name for name in stages if not name.endswith("(files)")]))
    cleared += transaction.execute(later.where(_JOBS.state == State.PENDING.value)).scalars()
    job_table.clear_jobs(transaction, cleared)


def _resolve(
    transaction: Transaction, ids: Sequence[str], settings: Settings
) -> tuple[list[str], dict[copies.Run, tuple[list[Job], bool]]]:
    """The names that the store knows; and for each copy, its named files that are left, and whether that is all."""
    own = states_of(transaction, ids)
    wanted = {name for name in ids if own.get(name, State.DONE) == State.DONE}
    files, seen = dict[copies.Run, tuple[list[Job], bool]](), set[str]()
    for run in runs_that_may_hold(transaction, wanted):
        if manifest := load_manifest(transaction, run):
            jobs, is_all = list[Job](), True
            for name, step, item in manifest.items():
                is_left = item.is_left and run.current and run.state != State.DONE
                if name in wanted:
                    seen.add(name)
                    jobs += [job_of(name, item, manifest.header, run.id, settings)] if is_left else []
                elif is_left and step == Step.FILES:
                    is_all = False
            if jobs:
                has_parts = transaction.execute(select(_JOBS.key).where(_JOBS.parent == run.id, _JOBS.state.in_(_LEFT)))
                files[run] = jobs, is_all and (not manifest.header.folder or has_parts.first() is None)
    return [name for name in ids if name in own or name not in seen], files


def _parents(transaction: Transaction, ids: Sequence[str]) -> list[str]:
    query = select(_JOBS.parent).where(_JOBS.parent.is_not(None)).distinct()
    found = (transaction.execute(query.where(_JOBS.id.in_(batch))).scalars() for batch in in_batches(ids))
    return list({name for names in found for name in names} - set(ids))


def _store(transaction: Transaction, jobs: Sequence[Job], settings: Settings) -> list[str]:
    return job_table.add_jobs(transaction, jobs, Transfers().admit, settings.slot).stored
