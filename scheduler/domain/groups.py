"""What the members of a job group share."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import TypeVar

from scheduler.domain.backlog import TICK_STAMP
from scheduler.domain.deadlines import deadline_at
from scheduler.domain.jobs import Job
from scheduler.domain.work import Copy

Item = TypeVar("Item", bound=Job | Copy)


def for_tick(item: Item, tick: datetime) -> Item:
    """Recurring work with a group and a deadline of that tick's own. A time of day is in the tick's zone."""
    if item.job_group:
        item = replace(item, job_group=item.job_group + tick.astimezone(UTC).strftime(TICK_STAMP))
    if item.deadline is not None and not isinstance(item.release, datetime):
        due = deadline_at(item.deadline, tick.timestamp(), tick.timestamp() + item.release, tick.tzinfo)
        item = replace(item, deadline=datetime.fromtimestamp(due, UTC))
    return item
