"""Work that is added again at each tick of a cron expression."""

import hashlib
import json
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from scheduler.domain.cron import Cron
from scheduler.domain.errors import InputError, SchedulerError, StoreError
from scheduler.domain.jobs import MAX_NAME, Job, named
from scheduler.domain.records import UNFINISHED, Recurrence
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.service.intake import expanded
from scheduler.store import recurrences
from scheduler.store.database import Database, Transaction, moment
from scheduler.store.jobs import add_jobs
from scheduler.store.queries import list_jobs
from scheduler.store.recurrences import RecurrenceRow
from scheduler.store.specs import copy_from, copy_spec, job_from, job_spec

log = logging.getLogger(__name__)

# Takes a recurrence's id, its spec and a tick, and does the slow part of making that tick's work. It returns the part
# that stores the work, which runs in the transaction that claims the tick.
Maker = Callable[[str, Any, datetime, Settings], Callable[[Transaction], object]]

_STAMP = "@%Y%m%dT%H%M%SZ"
_RETRY_SECONDS = 60


def recur(database: Database, cron: Cron, kind: str, spec: Any, summary: str) -> Recurrence:
    """Stores a recurrence, unless the same one is there. Its first work comes at the next tick."""
    with database.write() as transaction:
        row = RecurrenceRow(_name(cron, kind, spec), kind, summary, cron.expression, _zone(cron), transaction.now)
        recurrences.add_recurrence(transaction, row, spec)
    return described(row)


def recur_jobs(database: Database, cron: Cron, items: Sequence[Job | Copy]) -> Recurrence:
    jobs, copies = named(item for item in items if isinstance(item, Job)), [c for c in items if isinstance(c, Copy)]
    if not items:
        raise InputError("there are no jobs to repeat; give at least one")
    if any(isinstance(item.release, datetime) for item in items):
        raise InputError("recurring work cannot be released on a date; give the time after each tick, such as 10m")
    if any(len(job.id) > MAX_NAME - 20 for job in jobs):
        raise InputError(f"the id of a recurring job is at most {MAX_NAME - 20} characters; shorten it")
    names = [*(job.id for job in jobs[:3]), *(f"{c.a}:{c.source} to {c.b}:{c.destination}" for c in copies[:3])][:3]
    summary = ", ".join(names) + (f" and {len(items) - 3:,} more" if len(items) > 3 else "")
    spec = {"jobs": list(map(job_spec, jobs)), "copies": list(map(copy_spec, copies))}
    _require_own_ids(database, _name(cron, "jobs", spec), {job.id for job in jobs})
    return recur(database, cron, "jobs", spec, summary)


def described(row: RecurrenceRow) -> Recurrence:
    return Recurrence(row.id, row.summary, row.expression, row.timezone, _cron(row).after(moment(row.last_tick)))


def make_jobs(name: str, spec: Any, tick: datetime, settings: Settings) -> Callable[[Transaction], object]:
    """A job's id gains the tick. A transfer keeps its id, so that a file is never under way twice."""
    transfers = expanded(list(map(copy_from, spec["copies"])), settings).jobs
    stamp = tick.astimezone(UTC).strftime(_STAMP)

    def store(transaction: Transaction) -> None:
        unfinished = {job.id.rpartition("@")[0] for job in list_jobs(transaction, states=UNFINISHED, origin=name)}
        due = [job_from(job) for job in spec["jobs"] if job["id"] not in unfinished]
        added = add_jobs(
            transaction, [*(replace(job, id=job.id + stamp) for job in due), *transfers], settings.slot, name
        )
        held = len(spec["jobs"]) - len(due) + len(added.skipped)
        extra = {"event": "recurrence", "recurrence": name}
        log.info("%s: added %d, and left out %d still unfinished", name, len(added.stored), held, extra=extra)

    return store


class Recurrer:
    """Adds the work of the ticks that have come. Ticks that were missed become one."""

    def __init__(self, database: Database, settings: Settings, makers: Mapping[str, Maker]) -> None:
        self._database, self._settings, self._makers = database, settings, {"jobs": make_jobs, **makers}
        self.failing: dict[str, float] = {}  # When each recurrence whose work could not be made is tried again.

    def __call__(self) -> None:
        with self._database.read() as transaction:
            rows, now = recurrences.list_recurrences(transaction), transaction.now
        for row in rows:
            if self.failing.get(row.id, -math.inf) > time.monotonic():
                continue
            try:
                if tick := _cron(row).latest(moment(row.last_tick), moment(now)):
                    self._fire(row, tick)
                self.failing.pop(row.id, None)
            except StoreError:
                raise
            except SchedulerError as error:
                log.error("%s (%s) could not be added: %s", row.id, row.summary, error, extra={"recurrence": row.id})
                self.failing[row.id] = time.monotonic() + _RETRY_SECONDS

    def _fire(self, row: RecurrenceRow, tick: datetime) -> None:
        with self._database.read() as transaction:
            spec = recurrences.recurrence_spec(transaction, row.id)
        if spec is not None:
            store = self._makers[row.kind](row.id, spec, tick, self._settings)
            with self._database.write() as transaction:
                if recurrences.claim_tick(transaction, row.id, tick.timestamp()):
                    store(transaction)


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
