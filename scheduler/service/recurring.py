"""Adds the work of each recurrence at its ticks, or when it is asked for."""

import logging
import math
import time
from datetime import datetime
from functools import partial

from scheduler.domain.errors import SchedulerError, StoreError
from scheduler.domain.recurrences import RunRecord
from scheduler.domain.settings import Settings
from scheduler.service.recurrences import cron_of
from scheduler.service.run_watcher import Alert, watch_runs
from scheduler.service.tick_jobs import jobs_on_tick
from scheduler.store import recurrences, runs
from scheduler.store.database import CLOCK_TOLERANCE, Database, Transaction, moment
from scheduler.store.recurrences import RecurrenceRow
from scheduler.work.kind import OnTick
from scheduler.work.kinds import Kinds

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
    return {"jobs": partial(jobs_on_tick, kinds), **of_kinds}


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
