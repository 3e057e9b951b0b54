"""The jobs and copies that a recurrence adds at one tick."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import exists, select

from scheduler.domain.backlog import TICK_STAMP, unstamped
from scheduler.domain.dependencies import in_order
from scheduler.domain.errors import InputError
from scheduler.domain.groups import for_tick
from scheduler.domain.jobs import Job
from scheduler.domain.now import dated
from scheduler.domain.records import UNFINISHED
from scheduler.domain.recurrences import TickWork
from scheduler.domain.settings import Settings
from scheduler.domain.specs import copy_from, job_from
from scheduler.domain.work import Copy
from scheduler.legacy import copies as legacy
from scheduler.store import tables
from scheduler.store.database import Transaction
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.leftovers import give_up_copies, wait_for_new_jobs
from scheduler.store.queries import list_jobs
from scheduler.work.kinds import Kinds
from scheduler.work.transfers.broadcast.destinations import for_each_host
from scheduler.work.transfers.ends import checked
from scheduler.work.transfers.estimates import Request
from scheduler.work.transfers.paths import job_id
from scheduler.work.transfers.requests import store_work

log = logging.getLogger(__name__)

_JOBS = tables.jobs.c


def jobs_on_tick(
    kinds: Kinds, name: str, spec: Any, tick: datetime, settings: Settings
) -> Callable[[Transaction], TickWork]:
    """A job's id gains the tick. A copy keeps its id, and is listed when it starts, so no host is asked here."""
    jobs = [dated(job_from(job), tick) for job in spec["jobs"]]
    copies = [_checked_if_possible(dated(copy_from(copy), tick), settings) for copy in spec["copies"]]
    stamp = tick.astimezone(UTC).strftime(TICK_STAMP)
    wanted = len(jobs) + sum(len(_by_host(copy)) for copy in copies)

    def store(transaction: Transaction) -> TickWork:
        give_up_copies(transaction, _JOBS.origin == name)
        legacy.give_up_followers(transaction, name)
        # One that waits behind a failure may wait for ever, and must not keep its successors out.
        stranded = stranded_jobs(transaction)
        late = [job.id for job in list_jobs(transaction, states=UNFINISHED, origin=name) if job.id not in stranded]
        due = _due(_with_own_ids(transaction, name, [*jobs, *copies]), late, stamp)
        work = [item if isinstance(item, Job) else Request(item) for item in (for_tick(each, tick) for each in due)]
        stored = store_work(transaction, work, kinds.admit, settings, name)
        if late:
            wait_for_new_jobs(transaction, name, set(late), stored.added.stored)
        numbers = {copy.job.id: copy.number for copy in stored.copies}
        added = {job: numbers.get(job) for job in stored.added.stored}
        missing = max(wanted - len(added), 0)
        extra = {"event": "recurrence", "recurrence": name}
        log.info("%s: added %d, and left out %d still unfinished", name, len(added), missing, extra=extra)
        if not missing:
            return TickWork(added)
        first = ", ".join(late[:5]) + (f" and {len(late) - 5:,} more" if len(late) > 5 else "")
        cause = f"its ticks for work that has not ended: {first}" if late else "a tick whose jobs are already stored"
        return TickWork(added, left_out=f"skips {cause}")

    return store


def _with_own_ids(transaction: Transaction, name: str, items: Sequence[Job | Copy]) -> Sequence[Job | Copy]:
    """A copy whose id another recurrence holds gains the name of its own."""
    of_another = _JOBS.origin.in_(select(tables.recurrences.c.id).where(tables.recurrences.c.id != name))

    def is_held(copy: str) -> bool:
        held = exists().where((_JOBS.id == copy) | (_JOBS.parent == copy), of_another)
        return bool(transaction.execute(select(held)).scalar())

    held = [item.id for item in items if isinstance(item, Copy) and item.id and is_held(item.id)]
    if not (own := {copy: job_id(f"{copy} ({name})") for copy in held}):
        return items
    return [replace(i, id=own.get(i.id, i.id), after=tuple(own.get(other, other) for other in i.after)) for i in items]


def _due(items: Sequence[Job | Copy], late: Sequence[str], stamp: str) -> list[Job | Copy]:
    """All but those that are `late` from an earlier tick, and their followers. Each waits for jobs of this tick."""
    hosts = {i.id: [job_id(each.id) for each in _by_host(i)] for i in items if isinstance(i, Copy) and i.id}
    left_out, after = {unstamped(job) or job for job in late}, {item.id: item.after for item in items}
    missing = left_out | {copy for copy, own in hosts.items() if not left_out.isdisjoint(own)}
    for follower in in_order(after):
        if follower and not missing.isdisjoint(after.get(follower, ())):
            missing.add(follower)

    def stamped(item: Job | Copy) -> Job | Copy:
        awaited = tuple(name for other in item.after for name in hosts.get(other, [other + stamp]))
        return replace(item, id=item.id + stamp * isinstance(item, Job), after=awaited)

    return [stamped(item) for item in items if item.id not in left_out and missing.isdisjoint(item.after)]


def _by_host(copy: Copy) -> list[Copy]:
    return list(for_each_host(copy)) if copy.to else [copy]


def _checked_if_possible(copy: Copy, settings: Settings) -> Copy:
    """If the configuration no longer allows it, it is stored as it is, and fails by itself."""
    with suppress(InputError):
        return checked(copy, settings)
    return copy
