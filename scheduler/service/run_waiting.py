"""Waits for one run of a recurrence, and dispatches it if nothing else does."""

import time

from scheduler.domain.recurrences import RunRecord
from scheduler.service.service import Service
from scheduler.signals import on_signals
from scheduler.store import queries, runs
from scheduler.store.database import Transaction
from scheduler.store.lease import Holder
from scheduler.store.processors import away_processors


def await_run(service: Service, run: RunRecord) -> RunRecord:
    """It is still running on return if that was interrupted, or if its jobs need a processor that cannot be had."""
    began = time.monotonic()

    def may_leave(transaction: Transaction, holder: Holder) -> bool:
        if run.campaign:
            return runs.find_run(transaction, run.id).state != "running"
        patience, away = service.settings.give_up_after, away_processors(transaction)
        waited = time.monotonic() - began
        gone = [name for name, absence in away.items() if min(waited, transaction.now - absence.since) >= patience]
        return not queries.any_awaited(transaction, runs.jobs_of(run), gone)

    if run.state == "running":
        with on_signals(service.stop, service.drain):
            service.run(may_leave, origin=run.campaign or run.name)
    with service.database.read() as transaction:
        return runs.find_run(transaction, run.id)
