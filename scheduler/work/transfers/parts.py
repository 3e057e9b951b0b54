"""Gives a file of a copy a job of its own, so that it can be planned, cancelled, retried or waited for by itself.

Such a job is a part of the copy. It goes first, and the copy then finds the file there; a cancelled one it leaves out.
"""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

from sqlalchemy import select

from scheduler.domain.jobs import Job, named
from scheduler.domain.rates import pair_rate
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.store import tables
from scheduler.store.database import Transaction, in_batches
from scheduler.translation.estimates import seconds_at
from scheduler.work.transfers.broadcast.destinations import for_each_host
from scheduler.work.transfers.estimates import Request, with_listings
from scheduler.work.transfers.journal import load_manifest
from scheduler.work.transfers.manifest import Header, Item, Manifest, Step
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
        job_group=copy.job_group,
        deadline=copy.deadline,
        transfer=replace(header.transfer_of(item), copy=parent),
    )


def expanded(items: Sequence[Job | Request], settings: Settings) -> list[Job]:
    """With a job for each file in each copy's place. Each step waits for the one before, so they can be stored."""
    jobs = list[Job]()
    for item in items:
        if isinstance(item, Job):
            jobs.append(item)
        elif item.copy.to:
            hosts = with_listings(list(for_each_host(item.copy)), settings, None, strict=True, patience=None)
            jobs += expanded(hosts, settings)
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
    own = states_of(transaction, list(jobs))
    return [job for name, job in jobs.items() if own.get(name, State.DONE) == State.DONE], arrived


def states_of(transaction: Transaction, ids: Sequence[str]) -> dict[str, str]:
    queries = (select(_JOBS.id, _JOBS.state).where(_JOBS.id.in_(batch)) for batch in in_batches(ids))
    return {name: state for query in queries for name, state in transaction.execute(query)}
