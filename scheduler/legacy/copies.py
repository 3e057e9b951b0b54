"""Copies from schema 0005, which stored a job for each file and none for the copy.

Those jobs still run, one at a time. Their `parent` is the copy's name, with a suffix for each stage but the main one.
"""

import re
from collections.abc import Sequence
from typing import Any

from sqlalchemy import case, func, select

from scheduler.domain.copies import CopyRecord
from scheduler.domain.records import UNFINISHED, State
from scheduler.store.database import Transaction, in_batches
from scheduler.store.dependencies import followers_of, stranded_jobs
from scheduler.store.jobs import cancel_jobs
from scheduler.store.tables import copies, jobs

_STAGES = "obstacles", "files", "deletions", "folders"
_SUFFIX = re.compile(rf" \((?:{'|'.join(_STAGES)})\)\Z")


def copy_name(parent: str) -> str:
    return _SUFFIX.sub("", parent)


def stages_of(transaction: Transaction, names: Sequence[str]) -> list[str]:
    """The stored stages of the copies that these names, or stages, belong to."""
    if not transaction.execute(select(jobs.c.key).where(jobs.c.parent.is_not(None)).limit(1)).first():
        return []
    own = dict.fromkeys(map(copy_name, names))
    wanted = [f"{name} ({stage})" for name in own for stage in _STAGES] + list(own.keys() - set(names))
    columns = jobs.c.parent, jobs.c.id  # A copy with an id had a last job that bore it.
    found = (select(each).where(each.in_(batch)).distinct() for batch in in_batches(wanted) for each in columns)
    return [name for query in found for name in transaction.execute(query).scalars()]


def give_up_followers(transaction: Transaction, origin: str) -> None:
    """Cancels what waits for one of the recurrence's old copies that cannot end, as is done for a new one."""
    own = jobs.c.origin == origin, jobs.c.parent.is_not(None), jobs.c.broadcast.is_(None)
    query = select(*jobs.c["id", "parent", "state"]).where(*own, jobs.c.state != State.DONE.value)
    rows = transaction.execute(query).all()
    stranded = stranded_jobs(transaction, only_ended=True) if rows else {}
    if stuck := {copy_name(row.parent) for row in rows if row.id in stranded or row.state not in UNFINISHED}:
        cancel_jobs(transaction, followers_of(transaction, stuck, jobs.c.origin == origin))


def unfinished_copies(transaction: Transaction) -> list[CopyRecord]:
    """A record for each stage that has files left."""
    unfinished = jobs.c.state.in_([state.value for state in UNFINISHED])
    names = select(jobs.c.parent).where(jobs.c.parent.not_in(select(jobs.c.id).join(copies)), unfinished)
    names = names.where(jobs.c.broadcast.is_(None))
    states = (func.count(case((jobs.c.state == state.value, 1))) for state in (State.DONE, State.FAILED, State.RUNNING))
    sums = select(*jobs.c["parent", "a", "b"], func.count(), *states, func.sum(jobs.c.total), func.sum(jobs.c.progress))
    query = sums.where(
        jobs.c.parent.in_(names.where(jobs.c.parent.is_not(None))), jobs.c.state != State.CANCELLED.value
    )
    rows: Sequence[Any] = transaction.execute(query.group_by(*jobs.c["parent", "a", "b"])).all()
    return [
        CopyRecord(name, a, b, files, done, failed, int(size), int(size_done), running > 0, None, None, "", name)
        for name, a, b, files, done, failed, running, size, size_done in rows
    ]
