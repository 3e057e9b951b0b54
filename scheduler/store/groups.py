"""Stored job groups. A name that is used again after all its jobs have ended begins a new group."""

from collections.abc import Collection, Iterator
from typing import Any

from sqlalchemy import ColumnElement, Row, case, func, select, tuple_

from scheduler.domain.backlog import GroupPriority
from scheduler.domain.forecasts import GroupRecord
from scheduler.domain.records import UNFINISHED, State
from scheduler.store.database import Transaction, in_batches, moment
from scheduler.store.tables import jobs

IS_UNFINISHED = jobs.c.state.in_([state.value for state in UNFINISHED])
_IDENTITY = jobs.c.job_group, jobs.c.group_since


def groups_with(*conditions: ColumnElement[bool]) -> ColumnElement[bool]:
    """Selects every member of the groups in which some job meets the conditions."""
    chosen = select(*_IDENTITY).where(jobs.c.job_group.is_not(None), *conditions).correlate(None)
    return jobs.c.job_group.is_not(None) & tuple_(*_IDENTITY).in_(chosen)


def open_groups(transaction: Transaction, names: Collection[str]) -> dict[str, float]:
    """When each of those that have unfinished members began."""
    query = select(jobs.c.job_group, func.max(jobs.c.group_since)).where(IS_UNFINISHED).group_by(jobs.c.job_group)
    batches = (query.where(jobs.c.job_group.in_(batch)) for batch in in_batches(list(names)))
    return {name: since for batch in batches for name, since in transaction.execute(batch)}


def group_priorities(transaction: Transaction, names: Collection[str]) -> dict[str, GroupPriority]:
    """Of those that have unfinished members."""
    batches = (groups_with(IS_UNFINISHED, jobs.c.job_group.in_(batch)) for batch in in_batches(list(names)))
    rows = (row for members in batches for row in _sums(transaction, members))
    return {row.id: GroupPriority(row.weight, row.deadline) for row in rows}


def list_groups(transaction: Transaction, since: float | None = None) -> list[GroupRecord]:
    """The unfinished groups, and those of which a member has ended after `since`."""
    members = groups_with(IS_UNFINISHED if since is None else IS_UNFINISHED | (jobs.c.finished_at >= since))
    records = []
    for name, count, done, failed, weight, deadline, last in _sums(transaction, members):
        finished_at, end = (moment(last), last) if done == count else (None, transaction.now)
        late = deadline is not None and end > deadline
        due = None if deadline is None else moment(deadline)
        records.append(GroupRecord(name, count, done, failed, weight, due, finished_at=finished_at, late=late))
    return records


def _sums(transaction: Transaction, members: ColumnElement[bool]) -> Iterator[Row[*tuple[Any, ...]]]:
    query = select(
        jobs.c.job_group.label("id"),
        func.count(),
        *(func.count(case((jobs.c.state == state.value, 1))) for state in (State.DONE, State.FAILED)),
        func.max(jobs.c.weight).label("weight"),
        func.min(jobs.c.deadline_at).label("deadline"),
        func.max(jobs.c.finished_at),
    )
    counted = query.where(members, jobs.c.state != State.CANCELLED.value)
    return iter(transaction.execute(counted.group_by(jobs.c.job_group).order_by(func.min(jobs.c.key))))
