"""Makes one run of a recurrence and waits for it, and dispatches it if nothing else does."""

import time

from scheduler.domain.recurrences import RunRecord
from scheduler.service.recurring import run_now
from scheduler.service.service import Service
from scheduler.signals import on_signals
from scheduler.store import queries, runs, tables
from scheduler.store.database import Transaction
from scheduler.store.lease import Holder
from scheduler.store.processors import away_processors


def run_and_wait(service: Service, name: str) -> RunRecord:
    """It is still running on return if that was interrupted, or if its jobs need a processor that cannot be had."""
    with on_signals(service.stop, service.drain):
        _finish_earlier_work(service, name)
        with service.database.write() as transaction:
            run = run_now(transaction, name, service.settings, service.kinds)
        if run.state == "running":
            _await(service, run)
    with service.database.read() as transaction:
        return runs.find_run(transaction, run.id)


def _finish_earlier_work(service: Service, name: str) -> None:
    """With no dispatcher, what an earlier run has left would make every later one skip that work."""
    with service.database.read() as transaction:
        origins = runs.open_campaigns(transaction, name)
        if queries.any_awaited(transaction, tables.jobs.c.origin == name):
            origins.append(name)
    for origin in origins:
        service.run(lambda transaction, holder: True, origin, patient=False)


def _await(service: Service, run: RunRecord) -> None:
    began = time.monotonic()

    def may_leave(transaction: Transaction, holder: Holder) -> bool:
        if run.campaign:
            return runs.find_run(transaction, run.id).state != "running"
        patience, away = service.settings.give_up_after, away_processors(transaction)
        waited = time.monotonic() - began
        gone = [name for name, absence in away.items() if min(waited, transaction.now - absence.since) >= patience]
        return not queries.any_awaited(transaction, runs.jobs_of(run), gone)

    service.run(may_leave, origin=run.campaign or run.name)
