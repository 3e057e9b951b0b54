"""Changes to the weight and the deadline of stored work. They interrupt nothing."""

import logging
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from sqlalchemy import Row, bindparam, select, update

from scheduler.domain.deadlines import Deadline, deadline_at
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import checked_deadline, checked_weight
from scheduler.domain.records import State
from scheduler.store.database import Transaction, in_batches
from scheduler.store.groups import IS_UNFINISHED, group_priorities, groups_with
from scheduler.store.tables import jobs

log = logging.getLogger(__name__)

NO_DEADLINE = "none"
_ENDED = (State.DONE, State.CANCELLED)
_SET = update(jobs).where(jobs.c.key == bindparam("old"))
_FOUND = select(*jobs.c["key", "id", "parent", "job_group", "state", "release_at", "weight", "deadline_at"])

Found = Row[*tuple[Any, ...]]


def set_priority(
    transaction: Transaction,
    ids: Sequence[str],
    *,
    weight: float | None = None,
    deadline: Deadline | timedelta | str | None = None,
) -> list[str]:
    """An id stands for a job and its parts, or else for a group. The deadline "none" removes one.

    Returns the ids of the jobs that it changed: those that are neither done nor cancelled.
    """
    if weight is None and deadline is None:
        raise InputError("there is nothing to set; give a weight, a deadline or both")
    weight = None if weight is None else checked_weight(weight)
    removes = isinstance(deadline, str) and deadline.strip().lower() == NO_DEADLINE
    due = None if removes or deadline is None else checked_deadline(deadline)
    rows, changes = _find(transaction, ids), []
    for row in rows:
        change = {"old": row.key, "weight": weight or row.weight, "deadline_at": None if removes else row.deadline_at}
        if due is not None:
            change["deadline_at"] = deadline_at(due, transaction.now, max(row.release_at, transaction.now))
            if transaction.now < row.release_at > change["deadline_at"] and row.state not in _ENDED:
                raise InputError(f"the deadline is before the release of {row.id!r}; give a later one")
        changes.append(change | {"revision": transaction.announce()})
    transaction.execute_many(_SET, changes)
    if due is not None and any(change["deadline_at"] < transaction.now for change in changes):
        log.warning("That deadline has passed already, so the work is late and goes by its weight.")
    _warn_of_overruled(transaction, rows, changes, weight is not None, deadline is not None)
    return [row.id for row in rows if row.state not in _ENDED]


def _find(transaction: Transaction, ids: Sequence[str]) -> list[Found]:
    """A group's finished members come too, since their weights and deadlines still count for it."""
    found: dict[int, Found] = {}
    for batch in in_batches(list(dict.fromkeys(ids))):
        own = transaction.execute(_FOUND.where(jobs.c.id.in_(batch) | jobs.c.parent.in_(batch))).all()
        found |= {row.key: row for row in own if row.state not in _ENDED}
        known = {name for row in own for name in (row.id, row.parent)}
        if names := [name for name in batch if name not in known]:
            named = jobs.c.job_group.in_(names)
            known.update(transaction.execute(select(jobs.c.job_group).where(named).distinct()).scalars())
            if unknown := [name for name in names if name not in known]:
                raise InputError(f"there is no job or group {unknown[0]!r}; `bisched status` lists what is unfinished")
            found |= {row.key: row for row in transaction.execute(_FOUND.where(groups_with(IS_UNFINISHED, named)))}
    return [found[key] for key in sorted(found)]


def _warn_of_overruled(
    transaction: Transaction, rows: list[Found], changes: list[dict[str, Any]], weight: bool, deadline: bool
) -> None:
    given = {row.job_group: change for row, change in zip(rows, changes, strict=True) if row.job_group}
    for name, group in group_priorities(transaction, given).items():
        own = given[name]
        if (weight and group.weight != own["weight"]) or (deadline and group.deadline_at != own["deadline_at"]):
            log.warning("Another job of %r has a larger weight or an earlier deadline, which counts for all.", name)
