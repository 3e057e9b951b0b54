"""Work that is added again at each tick of a cron expression."""

import hashlib
import json
import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache, partial
from typing import Any

from scheduler.domain.backlog import TICK_STAMP, unstamped
from scheduler.domain.cron import Cron
from scheduler.domain.dependencies import check_order, in_order
from scheduler.domain.ends import written
from scheduler.domain.errors import InputError, SchedulerError, StoreError
from scheduler.domain.jobs import MAX_NAME, Job, named
from scheduler.domain.records import UNFINISHED, Recurrence
from scheduler.domain.settings import Settings
from scheduler.domain.specs import copy_from, copy_spec, job_from, job_spec
from scheduler.domain.work import Copy
from scheduler.store import recurrences
from scheduler.store.database import CLOCK_TOLERANCE, Database, Transaction, moment
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.queries import list_jobs
from scheduler.store.recurrences import RecurrenceRow
from scheduler.work.kind import OnTick
from scheduler.work.kinds import Kinds
from scheduler.work.transfers.ends import checked
from scheduler.work.transfers.estimates import Request
from scheduler.work.transfers.requests import store_work

log = logging.getLogger(__name__)

_RETRY_SECONDS = 60


def recur(database: Database, cron: Cron, kind: str, spec: Any, summary: str, name: str | None) -> Recurrence:
    """Stores a recurrence, unless the same one is there. Its first work comes at the next tick."""
    with database.write() as transaction:
        row = RecurrenceRow(
            name or _name(cron, kind, spec), kind, summary, cron.expression, _zone(cron), transaction.now
        )
        recurrences.add_recurrence(transaction, row, spec)
    return described(row)


def recur_jobs(database: Database, cron: Cron, items: Sequence[Job | Copy], name: str | None) -> Recurrence:
    jobs, copies = named(item for item in items if isinstance(item, Job)), [c for c in items if isinstance(c, Copy)]
    if not items:
        raise InputError("there are no jobs to repeat; give at least one")
    if any(isinstance(item.release, datetime) for item in items):
        raise InputError("recurring work cannot be released on a date; give the time after each tick, such as 10m")
    if any(len(job.id) > MAX_NAME - 20 for job in jobs):
        raise InputError(f"the id of a recurring job is at most {MAX_NAME - 20} characters; shorten it")
    check_order({item.id: item.after for item in list[Job | Copy]([*jobs, *copies]) if item.id or item.after})
    ends = (f"{written(copy.a, copy.source)} to {written(copy.b, copy.destination)}" for copy in copies[:3])
    names = [*(job.id for job in jobs[:3]), *ends][:3]
    summary = ", ".join(names) + (f" and {len(items) - 3:,} more" if len(items) > 3 else "")
    spec = {"jobs": list(map(job_spec, jobs)), "copies": list(map(copy_spec, copies))}
    _require_own_ids(database, name or _name(cron, "jobs", spec), {job.id for job in jobs})
    return recur(database, cron, "jobs", spec, summary, name)


def described(row: RecurrenceRow) -> Recurrence:
    return Recurrence(row.id, row.summary, row.expression, row.timezone, _cron(row).after(moment(row.last_tick)))


def _jobs_on_tick(
    kinds: Kinds, name: str, spec: Any, tick: datetime, settings: Settings
) -> Callable[[Transaction], object]:
    """A job's id gains the tick. A copy keeps its id, and is listed when it starts, so no host is asked here."""
    jobs = {job["id"]: job_from(job) for job in spec["jobs"]}
    copies = [_checked_if_possible(copy_from(copy), settings) for copy in spec["copies"]]
    stamp = tick.astimezone(UTC).strftime(TICK_STAMP)
    items = list[Job | Copy]([*jobs.values(), *copies])
    after = {item.id: item.after for item in items}

    def of_this_tick(item: Job | Copy) -> Job | Request:
        awaited = tuple(other + stamp if other in jobs else other for other in item.after)
        if isinstance(item, Copy):
            return Request(replace(item, after=awaited))
        return replace(item, id=item.id + stamp, after=awaited)

    def store(transaction: Transaction) -> str | None:
        """Says so if the tick was skipped for any job."""
        # One that waits behind a failure may wait for ever, and must not keep its successors out.
        stranded = stranded_jobs(transaction)
        late = [job.id for job in list_jobs(transaction, states=UNFINISHED, origin=name) if job.id not in stranded]
        left_out = {unstamped(job) or job for job in late}
        for follower in in_order(after):
            if follower and not left_out.isdisjoint(after.get(follower, ())):
                left_out.add(follower)
        due = [of_this_tick(item) for item in items if left_out.isdisjoint((item.id, *item.after))]
        added = len(store_work(transaction, due, kinds.admit, settings, name).added.stored)
        extra = {"event": "recurrence", "recurrence": name}
        log.info("%s: added %d, and left out %d still unfinished", name, added, len(items) - added, extra=extra)
        if added == len(items):
            return None
        first = ", ".join(late[:5]) + (f" and {len(late) - 5:,} more" if len(late) > 5 else "")
        return f"{name} skips its ticks for work that has not ended: {first}" if late else None

    return store


def _checked_if_possible(copy: Copy, settings: Settings) -> Copy:
    """If the configuration no longer allows it, it is stored as it is, and fails by itself."""
    with suppress(InputError):
        return checked(copy, settings)
    return copy


class Recurrer:
    """Adds the work of the ticks that have come. Ticks that were missed become one."""

    def __init__(self, database: Database, settings: Settings, kinds: Kinds, alert: Callable[[str, str], None]) -> None:
        self._database, self.settings, self._alert = database, settings, alert
        self._complaints: dict[str, object] = {}  # The last of each recurrence, so that it is raised only once.
        self._on_tick: dict[str, OnTick] = {"jobs": partial(_jobs_on_tick, kinds)}
        for kind in kinds:
            self._on_tick.update(kind.recurrences)
        self.failing: dict[str, float] = {}  # When each recurrence whose work could not be made is tried again.

    def __call__(self) -> None:
        with self._database.read() as transaction:
            rows, now = recurrences.list_recurrences(transaction), transaction.now
        for row in rows:
            if self.failing.get(row.id, -math.inf) > time.monotonic():
                continue
            try:
                if row.last_tick > now + CLOCK_TOLERANCE:
                    self._set_back(row)
                elif tick := _cron(row).latest(moment(row.last_tick), moment(now)):
                    self._fire(row, tick)
                self.failing.pop(row.id, None)
            except StoreError:
                raise
            except SchedulerError as error:
                log.error("%s (%s) could not be added: %s", row.id, row.summary, error, extra={"recurrence": row.id})
                if row.id not in self.failing:
                    self._alert("skipped", f"{row.id} ({row.summary}) could not add its work; see the log")
                self.failing[row.id] = time.monotonic() + _RETRY_SECONDS

    def _set_back(self, row: RecurrenceRow) -> None:
        with self._database.write() as transaction:
            if recurrences.set_back(transaction, row.id, row.last_tick):
                message = "%s last ticked at %s, so a clock was ahead; it goes on from now"
                log.warning(message, row.id, f"{moment(row.last_tick):%Y-%m-%d %H:%M} UTC", extra={"event": "clock"})

    def _fire(self, row: RecurrenceRow, tick: datetime) -> None:
        with self._database.read() as transaction:
            spec = recurrences.recurrence_spec(transaction, row.id)
        if spec is not None:
            store = self._on_tick[row.kind](row.id, spec, tick, self.settings)
            with self._database.write() as transaction:
                if not recurrences.claim_tick(transaction, row.id, tick.timestamp()):
                    return
                complaint = store(transaction)
            if isinstance(complaint, str) and complaint != self._complaints.get(row.id):
                log.warning("%s", complaint, extra={"event": "skipped", "recurrence": row.id})
                self._alert("skipped", complaint)
            self._complaints[row.id] = complaint


_parsed = lru_cache(maxsize=1024)(Cron)


def _cron(row: RecurrenceRow) -> Cron:
    return _parsed(row.expression, row.timezone or None)


def _zone(cron: Cron) -> str:
    """Empty for this machine's zone, if that has no name."""
    name: str | None = getattr(cron.zone, "key", None)
    return name if name and name != "local" else ""


def _name(cron: Cron, kind: str, spec: Any) -> str:
    content = json.dumps([kind, spec, cron.expression, _zone(cron)], sort_keys=True)
    return f"every-{hashlib.blake2b(content.encode(), digest_size=4).hexdigest()}"


def _require_own_ids(database: Database, name: str, ids: set[str]) -> None:
    """Two recurrences with one job id would clash whenever their ticks met."""
    with database.read() as transaction:
        for row in recurrences.list_recurrences(transaction):
            spec = recurrences.recurrence_spec(transaction, row.id) if row.kind == "jobs" and row.id != name else None
            if spec and (shared := ids & {job["id"] for job in spec["jobs"]}):
                raise InputError(
                    f"the job {min(shared)!r} already recurs; give this one another id, "
                    f"or first remove the old with `bisched recurring --remove {row.id}`"
                )
