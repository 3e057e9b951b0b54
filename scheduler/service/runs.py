"""One `run`: how long it waits for another dispatcher, and what it has to say at its end."""

import time

from scheduler.domain.records import Added, RunResult, State
from scheduler.service.service import Service
from scheduler.store import queries
from scheduler.store.database import Transaction
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.lease import Holder
from scheduler.store.overview import awaited_processors
from scheduler.store.processors import away_processors


def run_stored(service: Service, added: Added, began: float, *, wait: bool) -> RunResult:
    """`began` is when the jobs were about to be added."""
    with service.database.read() as transaction:
        revision = transaction.control.revision
    away_since, left_at_once = dict[str, float](), False

    def may_leave(transaction: Transaction, holder: Holder) -> bool:
        nonlocal away_since, left_at_once
        now = time.monotonic()
        away_since = {name: away_since.get(name, now) for name in away_processors(transaction)}
        gone = [name for name, since in away_since.items() if now - since >= service.settings.give_up_after]
        left_at_once = holder.origin is None and not wait and not added.stored
        return left_at_once or not queries.any_awaited(transaction, revision, gone)

    dispatched = service.run(may_leave)
    with service.database.read() as transaction:
        counts = queries.count_jobs(transaction)
        given = queries.list_jobs(transaction, ids=added.skipped, states=[State.FAILED])
        failed = [*(job.id for job in given), *queries.ended_since(transaction, State.FAILED, began)]
        waited = not left_at_once and not dispatched.interrupted
        gave_up = waited and queries.any_awaited(transaction, revision)
        return RunResult(
            done=dispatched.done,
            failed=list(dict.fromkeys([*failed, *dispatched.failed_recurrences])),
            left=counts[State.PENDING] + counts[State.RUNNING],
            interrupted=dispatched.interrupted,
            away=[each.name for each in awaited_processors(transaction)] if gave_up else [],
            stranded=stranded_jobs(transaction, only_ended=True) if waited else {},
            already_done=queries.count_done(transaction, added.skipped, before=began),
            done_elsewhere=max(queries.count_done_since(transaction, began) - dispatched.done, 0),
        )
