"""What users do to recurrences: store or replace them, pause and resume them, and see how they stand."""

import hashlib
import json
import logging
import shlex
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from typing import Any

from scheduler.domain.cron import Cron
from scheduler.domain.dependencies import check_order
from scheduler.domain.ends import written
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import MAX_NAME, Job, named
from scheduler.domain.records import UNFINISHED, Added
from scheduler.domain.recurrences import Recurrence, checked_name, pause_end, stale_at
from scheduler.domain.specs import copy_spec, job_spec
from scheduler.domain.work import Copy
from scheduler.formats.summary import counted
from scheduler.store import recurrences
from scheduler.store.database import Database, Transaction, moment
from scheduler.store.queries import list_jobs
from scheduler.store.recurrences import FOR_EVER, RecurrenceRow

log = logging.getLogger(__name__)

_LONGEST_ID = MAX_NAME - 20  # The tick is added to it.
_NAMED = 10  # Jobs in one message.


def recur(database: Database, cron: Cron, kind: str, spec: Any, summary: str, name: str | None) -> Recurrence:
    """Stores a recurrence, or replaces the one of that name. Its first work comes at the next tick."""
    name = _made_up_name(cron, kind, spec) if name is None else checked_name(name)
    with database.write() as transaction:
        if kind == "jobs":
            _require_own_ids(transaction, name, {job["id"] for job in spec["jobs"]})
        if recurrences.recurrence_spec(transaction, name, kind) not in (None, json.loads(json.dumps(spec))):
            warn_of_unfinished(transaction, name)
        recurrences.save_recurrence(transaction, name, kind, summary, spec, (cron.expression, _zone(cron)))
        return described(recurrences.find_recurrence(transaction, name), transaction.now)


def recur_jobs(database: Database, cron: Cron, items: Sequence[Job | Copy], name: str | None) -> Recurrence:
    jobs, copies = named(item for item in items if isinstance(item, Job)), [c for c in items if isinstance(c, Copy)]
    if not items:
        raise InputError("there are no jobs to repeat; give at least one")
    if any(isinstance(item.release, datetime) for item in items):
        raise InputError("recurring work cannot be released on a date; give the time after each tick, such as 10m")
    if any(isinstance(item.deadline, datetime) for item in items):
        raise InputError(
            "recurring work cannot be due on a date; "
            "give the time after each tick, such as 2h, or a time of day, such as 'at 06:00'"
        )
    if any(len(job.id) > _LONGEST_ID for job in jobs) or any(len(i.job_group or "") > _LONGEST_ID for i in items):
        raise InputError(f"the id or the group of a recurring job is at most {_LONGEST_ID} characters; shorten it")
    check_order({item.id: item.after for item in list[Job | Copy]([*jobs, *copies]) if item.id or item.after})
    ends = (f"{written(copy.a, copy.source)} to {written(copy.b, copy.destination)}" for copy in copies[:3])
    names = [*(job.id for job in jobs[:3]), *ends][:3]
    summary = ", ".join(names) + (f" and {len(items) - 3:,} more" if len(items) > 3 else "")
    spec = {"jobs": list(map(job_spec, jobs)), "copies": list(map(copy_spec, copies))}
    return recur(database, cron, "jobs", spec, summary, name)


def pause(transaction: Transaction, name: str, until: float | str | datetime | None) -> Recurrence:
    row, now = recurrences.find_recurrence(transaction, name), transaction.now
    end = FOR_EVER if until is None else pause_end(until, moment(now), cron_of(row).zone).timestamp()
    recurrences.change_recurrence(transaction, name, paused_until=end)
    warn_of_unfinished(transaction, name)
    return described(row._replace(paused_until=end), now)


def resume(transaction: Transaction, name: str) -> Recurrence:
    row, now = recurrences.find_recurrence(transaction, name), transaction.now
    row = row._replace(paused_until=min(row.paused_until, now))
    recurrences.change_recurrence(transaction, name, paused_until=row.paused_until)
    return described(row, now)


def warn_of_unfinished(transaction: Transaction, name: str) -> None:
    """Whoever corrects a mirror, or stops it before a restore, must stop these too."""
    if left := [job.id for job in list_jobs(transaction, states=UNFINISHED, origin=name, limit=_NAMED + 1)]:
        ids = shlex.join(left[:_NAMED]) + " …" * (len(left) > _NAMED)
        log.warning("Work that %s has added will still run. To stop it: bisched cancel %s", name, ids)


def described(row: RecurrenceRow, now: float) -> Recurrence:
    endless = row.paused_until == FOR_EVER
    return Recurrence(
        id=row.id,
        summary=row.summary,
        expression=row.expression,
        timezone=row.timezone,
        next_tick=None if endless else cron_of(row).after(moment(row.ticks_after)),
        name=row.id,
        paused=row.paused_until > now,
        paused_until=moment(row.paused_until) if row.paused_until > now and not endless else None,
        last_done_at=None if row.last_done_at is None else moment(row.last_done_at),
        stale=is_stale(row, now),
    )


def is_stale(row: RecurrenceRow, now: float) -> bool:
    """The time of a pause does not count, nor that before a change of the schedule."""
    since = max(row.last_done_at or 0, row.counts_from, row.paused_until)
    with suppress(InputError):  # Its zone is unknown on this machine, which its ticks report.
        return since < now and _stale_at(cron_of(row), since) < now
    return False


def stale_recurrences(transaction: Transaction) -> dict[str, datetime]:
    """Each with the time since which it has had no good run."""
    stale = (row for row in recurrences.list_recurrences(transaction) if is_stale(row, transaction.now))
    return {row.id: moment(row.last_done_at or row.counts_from) for row in stale}


def advise_on_repeating(database: Database, added: Added, done: int) -> None:
    """For a file that is run again. If its copies run and its commands do not, that is seldom what was meant."""
    with database.read() as transaction:
        found = _holder_of(transaction, set(added.skipped))
    cure = (
        f"`bisched recurring --run {shlex.quote(found[0])}` runs them again"
        if found
        else "to repeat them, store the file with `bisched add FILE --every EXPR --name NAME`, "
        "and use `bisched recurring --run NAME`"
    )
    level = logging.WARNING if found or added.stored else logging.INFO
    log.log(level, "Skipped %s already done, as a job runs only once; %s", counted(done, "job"), cure)


def _holder_of(transaction: Transaction, ids: set[str], besides: str | None = None) -> tuple[str, str] | None:
    """A recurrence that has a job with one of these ids, and that id."""
    for row in recurrences.list_recurrences(transaction):
        spec = recurrences.recurrence_spec(transaction, row.id, "jobs") if row.id != besides else None
        if spec and (shared := ids & {job["id"] for job in spec["jobs"]}):
            return row.id, min(shared)
    return None


def cron_of(row: RecurrenceRow) -> Cron:
    return _parsed(row.expression, row.timezone)


@lru_cache(maxsize=1024)
def _parsed(expression: str, timezone: str) -> Cron:
    return Cron(expression, timezone or None, warn=False)


@lru_cache(maxsize=1024)
def _stale_at(cron: Cron, since: float) -> float:
    return stale_at(cron, moment(since)).timestamp()


def _zone(cron: Cron) -> str:
    """Empty for this machine's zone, if that has no name."""
    name: str | None = getattr(cron.zone, "key", None)
    return name if name and name != "local" else ""


def _made_up_name(cron: Cron, kind: str, spec: Any) -> str:
    content = json.dumps([kind, spec, cron.expression, _zone(cron)], sort_keys=True)
    return f"every-{hashlib.blake2b(content.encode(), digest_size=4).hexdigest()}"


def _require_own_ids(transaction: Transaction, name: str, ids: set[str]) -> None:
    """Two recurrences with one job id would clash whenever their ticks met."""
    if ids and (found := _holder_of(transaction, ids, besides=name)):
        other, job = found
        raise InputError(
            f"the job {job!r} already recurs; give this one another id, replace the old with `--name {other}`, "
            f"or first remove it with `bisched recurring --remove {other}`"
        )
