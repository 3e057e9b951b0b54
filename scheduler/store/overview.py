"""The state of the whole database, for `status`, the metrics and the report."""

from scheduler.domain.errors import InputError
from scheduler.domain.records import Activity, Overview, State
from scheduler.store.database import Transaction
from scheduler.store.lease import live_holder
from scheduler.store.plans import OPENING, last_plan, list_plans
from scheduler.store.processors import drained_processors
from scheduler.store.queries import count_jobs, ended_since, list_jobs, list_slices, longest_wait

_JOBS_SHOWN = 20
_SLICES_DRAWN = 500_000


def overview(transaction: Transaction) -> Overview:
    holder = live_holder(transaction)
    return Overview(
        counts=count_jobs(transaction),
        dispatcher=None if holder is None else str(holder),
        running=list_jobs(transaction, states=[State.RUNNING], limit=_JOBS_SHOWN),
        failed=list_jobs(transaction, states=[State.FAILED], limit=_JOBS_SHOWN),
        drained=sorted(drained_processors(transaction)),
        plan=next(iter(list_plans(transaction, 1)), None),
        longest_wait=longest_wait(transaction),
    )


def activity(transaction: Transaction) -> Activity:
    """The plan that opened the latest stretch of work, and what has run since."""
    found = last_plan(transaction, OPENING) or last_plan(transaction)
    if found is None:
        raise InputError("there is no plan to report on; make one with `bisched plan` or `bisched run`")
    plan, record = found
    # A date holds microseconds, and may have been rounded up.
    since = record.made_at.timestamp() - 1e-6
    slices = list_slices(transaction, since=since, limit=_SLICES_DRAWN)
    finished = ended_since(transaction, State.DONE, since)
    # The first slice waited for the solver, which is no fault of the plan.
    delay = min(job.slices[0].start for job in plan.jobs) if plan.jobs else 0
    return Activity(plan, slices[0].started_at if slices and not delay else record.made_at, slices, finished)
