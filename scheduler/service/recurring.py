"""Adds the work of each recurrence at its ticks, or when it is asked for."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from scheduler.domain.backlog import TICK_STAMP, unstamped
from scheduler.domain.dependencies import in_order
from scheduler.domain.errors import InputError, SchedulerError, StoreError
from scheduler.domain.groups import for_tick
from scheduler.domain.jobs import Job
from scheduler.domain.now import dated
from scheduler.domain.records import UNFINISHED
from scheduler.domain.recurrences import RunRecord, TickWork
from scheduler.domain.settings import Settings
from scheduler.domain.specs import copy_from, job_from
from scheduler.domain.work import Copy
from scheduler.service.recurrences import cron_of
from scheduler.service.run_watcher import Alert, watch_runs
from scheduler.store import recurrences, runs
from scheduler.store.database import CLOCK_TOLERANCE, Database, Transaction, moment
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.queries import list_jobs
from scheduler.store.recurrences import RecurrenceRow
from scheduler.work.kind import OnTick
from scheduler.work.kinds import Kinds
from scheduler.work.transfers.broadcast.destinations import for_each_host
from scheduler.work.transfers.ends import checked
from scheduler.work.transfers.estimates import Request
from scheduler.work.transfers.requests import store_work

log = logging.getLogger(__name__)

_RETRY_SECONDS = 60
_WATCH_SECONDS = 1


def run_now(transaction: Transaction, name: str, settings: Settings, kinds: Kinds) -> RunRecord:
    """Adds a run between the ticks, also during a pause. The ticks stay as they are."""
    row, tick = recurrences.find_recurrence(transaction, name), runs.unused_tick(transaction, name)
    spec = recurrences.recurrence_spec(transaction, name, row.kind)
    when = moment(tick).astimezone(cron_of(row).zone)
    work = _sorts(kinds)[row.kind](name, spec, when, settings)(transaction)
    return runs.find_run(transaction, runs.open_run(transaction, name, tick, work, manual=True))


def _sorts(kinds: Kinds) -> dict[str, OnTick]:
    """How each sort of recurrence makes its work, by its stored name."""
    of_kinds = {sort: on_tick for kind in kinds for sort, on_tick in kind.recurrences.items()}
    return {"jobs": partial(_jobs_on_tick, kinds), **of_kinds}


def _jobs_on_tick(
    kinds: Kinds, name: str, spec: Any, tick: datetime, settings: Settings
) -> Callable[[Transaction], TickWork]:
    """A job's id gains the tick. A copy keeps its id, and is listed when it starts, so no host is asked here."""
    jobs = {job.id: job for job in (dated(job_from(job), tick) for job in spec["jobs"])}
    copies = [_checked_if_possible(dated(copy_from(copy), tick), settings) for copy in spec["copies"]]
    stamp = tick.astimezone(UTC).strftime(TICK_STAMP)
    items = list[Job | Copy]([*jobs.values(), *copies])
    after = {item.id: item.after for item in items}
    wanted = len(jobs) + sum(len(list(for_each_host(copy))) if copy.to else 1 for copy in copies)

    def of_this_tick(item: Job | Copy) -> Job | Request:
        item = for_tick(item, tick)
        awaited = tuple(other + stamp if other in jobs else other for other in item.after)
        if isinstance(item, Copy):
            return Request(replace(item, after=awaited))
        return replace(item, id=item.id + stamp, after=awaited)

    def store(transaction: Transaction) -> TickWork:
        # One that waits behind a failure may wait for ever, and must not keep its successors out.
        stranded = stranded_jobs(transaction)
        late = [job.id for job in list_jobs(transaction, states=UNFINISHED, origin=name) if job.id not in stranded]
        left_out = {unstamped(job) or job for job in late}
        for follower in in_order(after):
            if follower and not left_out.isdisjoint(after.get(follower, ())):
                left_out.add(follower)
        due = [of_this_tick(item) for item in items if left_out.isdisjoint((item.id, *item.after))]
        stored = store_work(transaction, due, kinds.admit, settings, name)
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


def _checked_if_possible(copy: Copy, settings: Settings) -> Copy:
    """If the configuration no longer allows it, it is stored as it is, and fails by itself."""
    with suppress(InputError):
        return checked(copy, settings)
    return copy


class Recurrer:
    """Adds the work of the ticks that have come, and watches their runs. Ticks that were missed become one."""

    def __init__(self, database: Database, settings: Settings, kinds: Kinds, alert: Alert) -> None:
        self._database, self.settings, self._alert, self._sorts = database, settings, alert, _sorts(kinds)
        self._watched_at = -math.inf
        self.failing: dict[str, float] = {}  # When each recurrence whose work could not be made is tried again.

    def __call__(self) -> None:
        with self._database.read() as transaction:
            rows, now = recurrences.list_recurrences(transaction), transaction.now
        for row in rows:
            if row.last_tick > now + CLOCK_TOLERANCE:
                self._set_back(row)
            elif row.paused_until <= now and self.failing.get(row.id, -math.inf) <= time.monotonic():
                self._try(row, now)
        if time.monotonic() >= self._watched_at + _WATCH_SECONDS:
            self.watch()

    def watch(self, *, staleness: bool = True) -> None:
        watch_runs(self._database, self._alert, staleness=staleness)
        self._watched_at = time.monotonic()

    def _try(self, row: RecurrenceRow, now: float) -> None:
        tick = moment(row.last_tick)  # For the record, should its time zone be unknown here.
        try:
            if due := cron_of(row).latest(moment(row.ticks_after), moment(now)):
                self._fire(row, tick := due)
            self.failing.pop(row.id, None)
        except StoreError:
            raise
        except SchedulerError as error:
            log.error("%s (%s) could not be added: %s", row.id, row.summary, error, extra={"recurrence": row.id})
            with self._database.write() as transaction:
                runs.record_refusal(transaction, row.id, tick.timestamp(), f"its work could not be added: {error}")
            self.failing[row.id] = time.monotonic() + _RETRY_SECONDS

    def _set_back(self, row: RecurrenceRow) -> None:
        with self._database.write() as transaction:
            if recurrences.set_back(transaction, row.id, row.last_tick):
                message = "%s last ticked at %s, so a clock was ahead; it goes on from now"
                log.warning(message, row.id, f"{moment(row.last_tick):%Y-%m-%d %H:%M} UTC", extra={"event": "clock"})

    def _fire(self, row: RecurrenceRow, tick: datetime) -> None:
        with self._database.read() as transaction:
            spec = recurrences.recurrence_spec(transaction, row.id, row.kind)
        if spec is not None:
            store = self._sorts[row.kind](row.id, spec, tick, self.settings)
            with self._database.write() as transaction:
                if recurrences.claim_tick(transaction, row, tick.timestamp()):
                    runs.open_run(transaction, row.id, tick.timestamp(), store(transaction))
