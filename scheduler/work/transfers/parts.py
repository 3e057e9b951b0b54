"""Gives a file of a copy a job of its own, so that it can be planned, cancelled, retried or waited for by itself.

Such a job is a part of the copy. It goes first, and the copy then finds the file there; a cancelled one it leaves out.
"""

import json
import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

from sqlalchemy import select

from scheduler.domain.jobs import Job, named
from scheduler.domain.rates import pair_rate
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.settings import Settings
from scheduler.domain.specs import job_from
from scheduler.domain.work import Copy
from scheduler.legacy.copies import copy_name, stages_of
from scheduler.store import copies, tables
from scheduler.store import jobs as job_table
from scheduler.store.database import Transaction, in_batches
from scheduler.store.dependencies import awaited_names
from scheduler.translation.estimates import seconds_at
from scheduler.work.transfers.estimates import Request
from scheduler.work.transfers.journal import load_manifest
from scheduler.work.transfers.kind import Transfers
from scheduler.work.transfers.listing.patterns import Patterns
from scheduler.work.transfers.manifest import Header, Item, Manifest, Step
from scheduler.work.transfers.options import CopyOptions
from scheduler.work.transfers.paths import below, job_id
from scheduler.work.transfers.records import runs_that_may_hold

log = logging.getLogger(__name__)

MOST_PARTS = 1000  # Of `--each-file`. A slice for each of more files would cost more than their order gains.
_JOBS = tables.jobs.c


def job_of(name: str, item: Item, header: Header, parent: str | None, settings: Settings) -> Job:
    copy = header.copy
    return Job(
        id=name,
        a=copy.a,
        b=copy.b,
        duration=seconds_at(item.size, pair_rate(settings.processor(copy.a), settings.processor(copy.b))),
        weight=copy.weight,
        release=copy.release,
        preemptible=copy.preemptible and header.resumable,
        retries=copy.retries,
        after=copy.after,
        transfer=replace(header.transfer_of(item), copy=parent),
    )


def expanded(items: Sequence[Job | Request], settings: Settings) -> list[Job]:
    """With a job for each file in each copy's place. Each step waits for the one before, so they can be stored."""
    jobs = list[Job]()
    for item in items:
        if isinstance(item, Job):
            jobs.append(item)
        elif manifest := item.manifest:
            header, after = manifest.header, item.copy.after
            for step, group in groupby(manifest.items(), key=lambda each: each[1]):
                stage = header.name if step == Step.FILES else job_id(f"{header.name} ({step.name.lower()})")
                parent = stage if header.folder else None
                jobs += (replace(job_of(name, file, header, parent, settings), after=after) for name, _, file in group)
                after = (stage,)
    return named(jobs)


def split_off(manifest: Manifest, parent: str, copy: Copy, awaited: Collection[str], settings: Settings) -> list[Job]:
    """Takes the files out of a new manifest that others wait for, or all of them with `each_file`."""
    each_file = copy.each_file and manifest.sums(Step.FILES)["left"] <= MOST_PARTS
    if copy.each_file and not each_file:
        log.warning("%s has over %s files, so it is planned as one job, smallest file first", parent, f"{MOST_PARTS:,}")
    header, jobs = manifest.header, list[Job]()
    if not header.folder or not (each_file or any(header.may_name(name) for name in awaited)):
        return []
    obstacles = [item.path for _, step, item in manifest.items() if step == Step.OBSTACLES]
    for number, page in enumerate(manifest.pages):
        staying = []
        for item in page.items():
            name = header.id_of(page.step, item)
            is_free = (
                page.step == Step.FILES and item.path and all(below(path, item.path) is None for path in obstacles)
            )
            if is_free and (name in awaited or (each_file and "unlisted" not in item.options)):
                jobs.append(job_of(name, item, header, parent, settings))
            else:
                staying.append(item)
        manifest.put(number, staying)
    return jobs


def for_followers(transaction: Transaction, awaited: Collection[str]) -> tuple[list[Job], list[str]]:
    """Of the stored copies' files that are named: jobs for those that are left, and the ids of those that are there."""
    jobs, arrived = dict[str, Job](), list[str]()
    for run in runs_that_may_hold(transaction, awaited):
        manifest = load_manifest(transaction, run)
        for name, _, item in manifest.items() if manifest else ():
            if manifest and name in awaited and name != run.id:
                if item.is_left and run.current and run.state != State.DONE:
                    jobs[name] = job_of(name, item, manifest.header, run.id, Settings())
                else:
                    arrived.append(name)
    own = _states(transaction, list(jobs))
    return [job for name, job in jobs.items() if own.get(name, State.DONE) == State.DONE], arrived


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


def take_over(transaction: Transaction, job: Job, manifest: Manifest | None) -> None:
    """A new copy does what the failed and cancelled jobs of its files were to do, so they hold nothing up any more."""
    copy = manifest.header.copy if manifest else CopyOptions.of(job).copy
    selection, given_up = Patterns(copy.include, copy.exclude), (State.FAILED.value, State.CANCELLED.value)
    query = select(_JOBS.spec).where(
        _JOBS.state.in_(given_up), _JOBS.a == job.a, _JOBS.b == job.b, _JOBS.unit == "bytes"
    )
    stuck: dict[str, str] = {}
    for old in (job_from(json.loads(spec)) for spec in transaction.execute(query).scalars()):
        if (transfer := old.transfer) and old.id != job.id:
            path, parent = below(copy.source.strip("/"), transfer.source), copy_name(transfer.copy or "")
            covered = path is not None and path == below(copy.destination.strip("/"), transfer.destination)
            if covered and (parent == job.id or selection.takes(path or "")):
                stuck[old.id] = parent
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
    own = _states(transaction, ids)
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


_LEFT = [state.value for state in UNFINISHED]


def _states(transaction: Transaction, ids: Sequence[str]) -> dict[str, str]:
    queries = (select(_JOBS.id, _JOBS.state).where(_JOBS.id.in_(batch)) for batch in in_batches(ids))
    return {name: state for query in queries for name, state in transaction.execute(query)}


def _parents(transaction: Transaction, ids: Sequence[str]) -> list[str]:
    query = select(_JOBS.parent).where(_JOBS.parent.is_not(None)).distinct()
    found = (transaction.execute(query.where(_JOBS.id.in_(batch))).scalars() for batch in in_batches(ids))
    return list({name for names in found for name in names} - set(ids))


def _store(transaction: Transaction, jobs: Sequence[Job], settings: Settings) -> list[str]:
    return job_table.add_jobs(transaction, jobs, Transfers().admit, settings.slot).stored
