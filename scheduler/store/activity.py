"""What has run lately, for the report."""

from scheduler.domain.errors import InputError
from scheduler.domain.plans import rooms_of
from scheduler.domain.records import Activity, State
from scheduler.domain.settings import Settings
from scheduler.store.copies import list_copies
from scheduler.store.database import Transaction
from scheduler.store.groups import list_groups
from scheduler.store.outputs import list_attempts
from scheduler.store.plans import OPENING, last_plan
from scheduler.store.queries import ended_since, list_slices

_JOBS_WITH_ATTEMPTS = 200
_SLICES_DRAWN = 500_000


def activity(transaction: Transaction, settings: Settings, since: float) -> Activity:
    """The plan that opened the latest stretch of work, and what has run after that or after `since`."""
    found = last_plan(transaction, OPENING) or last_plan(transaction)
    if found is None:
        raise InputError("there is no plan to report on; make one with `bisched plan` or `bisched run`")
    plan, record = found
    planned_at = record.made_at.timestamp() - 1e-6  # A date holds microseconds, and may have been rounded up.
    since = min(since, planned_at)
    ran = list_slices(transaction, since=since, limit=_SLICES_DRAWN)
    finished = ended_since(transaction, State.DONE, since)
    troubled = [each for each in ran if each.outcome not in ("ok", "paused")]
    troubled_first = dict.fromkeys(each.job for each in sorted(troubled, key=lambda each: each.outcome != "failed"))
    attempts = {job: list_attempts(transaction, job) for job in list(troubled_first)[:_JOBS_WITH_ATTEMPTS]}
    # The plan's first slice waited for the solver, which is no fault of the plan.
    first = next((each.started_at for each in ran if each.started_at.timestamp() >= planned_at), None)
    slot_zero = first if first and not min((job.slices[0].start for job in plan.jobs), default=0) else record.made_at
    began_at = min(slot_zero, ran[0].started_at) if ran else slot_zero
    copies, rooms = list_copies(transaction, since), rooms_of(settings.processors)
    delay = (slot_zero - began_at).total_seconds()
    return Activity(
        plan, began_at, ran, finished, attempts, copies, rooms, plan_delay=delay, groups=list_groups(transaction, since)
    )
