"""Closes the runs that have ended, and tells of skipped ticks, stale recurrences and recoveries."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from scheduler.domain.recurrences import RunRecord
from scheduler.service.recurrences import is_stale
from scheduler.store import recurrences, runs
from scheduler.store.database import Database, Transaction, moment
from scheduler.store.recurrences import RecurrenceRow

log = logging.getLogger(__name__)

Alert = Callable[[str, str, str], None]  # Takes the sort of news, the recurrence's name and a line.

_REMIND_SECONDS = 3600  # Ticks that are skipped within this time of an alert raise no other.


class _News(NamedTuple):
    """One alert."""

    sort: str
    name: str
    line: str


def watch_runs(database: Database, alert: Alert, *, staleness: bool = True) -> None:
    """What has been told is stored, so that neither a standby nor the next tick of a crontab says it again."""
    with database.read() as transaction:
        if not (runs.ended_runs(transaction) or (staleness and _newly_stale(transaction))):
            return
    with database.write() as transaction:
        news = [each for run in runs.ended_runs(transaction) if (each := _close(transaction, run))]
        for row in _newly_stale(transaction) if staleness else ():
            recurrences.change_recurrence(transaction, row.id, stale_told=True)
            since = f"{moment(row.last_done_at or row.counts_from):%Y-%m-%d %H:%M} UTC"
            news.append(_News("stale", row.id, f"{row.id} is stale: it has had no good run since {since}"))
    for sort, name, line in news:
        level = logging.INFO if sort == "recovered" else logging.WARNING
        log.log(level, "%s", line, extra={"event": sort, "recurrence": name})
        alert(sort, name, line)


def _newly_stale(transaction: Transaction) -> list[RecurrenceRow]:
    rows = recurrences.list_recurrences(transaction)
    return [row for row in rows if not row.stale_told and is_stale(row, transaction.now)]


def _close(transaction: Transaction, run: RunRecord) -> _News | None:
    runs.close_run(transaction, run)
    log.info("%s: run %d is over: %s", run.name, run.id, run.state, extra={"event": "run", "recurrence": run.name})
    if not (rows := recurrences.list_recurrences(transaction, run.name)):
        return None
    if run.state == "done":
        return _after_a_good_run(transaction, rows[0], run)
    recurrences.change_recurrence(transaction, run.name, failing=True)
    if run.state == "failed" and (run.jobs or run.campaign):
        return None  # Its jobs have had their own alerts.
    if abs(transaction.now - rows[0].skip_told_at) < _REMIND_SECONDS:
        return None
    recurrences.change_recurrence(transaction, run.name, skip_told_at=transaction.now)
    cause = "could not add its work; see `bisched runs`" if run.state == "failed" else run.error
    return _News("skipped", run.name, f"{run.name} {cause}")


def _after_a_good_run(transaction: Transaction, row: RecurrenceRow, run: RunRecord) -> _News | None:
    """A slow run that has made later ticks skip is no recovery, unless the recurrence was stale."""
    assert run.finished_at
    recurrences.change_recurrence(transaction, row.id, last_done_at=min(run.finished_at.timestamp(), transaction.now))
    if not (row.stale_told or (row.failing and not runs.has_later_trouble(transaction, run))):
        return None
    recurrences.change_recurrence(transaction, row.id, failing=False, stale_told=False, skip_told_at=0)
    return _News("recovered", row.id, f"{row.id} has recovered: run {run.id} is done")
