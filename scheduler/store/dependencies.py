"""What stored jobs wait for. A name in `after` stands for the job with that id, and for its parts."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from sqlalchemy import ColumnElement, Row, select, true

from scheduler.domain.dependencies import check_order
from scheduler.domain.records import State
from scheduler.store.database import Transaction, in_batches
from scheduler.store.tables import jobs, processors

_UNDONE = jobs.c.state != State.DONE.value
_Follower = Row[str, str | None, str]


def awaited_names(transaction: Transaction) -> set[str]:
    """All that a job which is not done waits for."""
    query = select(jobs.c.after).where(jobs.c.after.is_not(None), _UNDONE).distinct()
    return {name for after in transaction.execute(query).scalars() for name in json.loads(after)}


def undone_jobs(transaction: Transaction, names: Collection[str], state: State | None = None) -> dict[str, list[int]]:
    """For each name, the keys of its jobs that are not done, or of those in one state."""
    undone = defaultdict(list)
    for name, key in _named(transaction, list(names), jobs.c.state == state.value if state else _UNDONE):
        undone[name].append(key)
    return undone


def followers_of(transaction: Transaction, names: Collection[str], among: ColumnElement[bool]) -> list[str]:
    """The pending jobs that wait for one of these, directly or through each other."""
    followers, found = _pending_followers(transaction, among), list(names)
    for name in found:
        found += (row.id for row in followers.pop(name, ()))
    return found[len(names) :]


def check_stored_order(transaction: Transaction, added: Iterable[str], known: Collection[str]) -> None:
    """Raises InputError if a job just added awaits what is neither stored nor `known`, or there is now a cycle."""
    waiting: dict[str, list[str]] = {}
    for row in _followers(transaction, _UNDONE):
        waiting[row.id] = json.loads(row.after)
        waiting.setdefault(row.parent or row.id, waiting[row.id])
    new = {name: waiting[name] for name in added if name in waiting}
    awaited = list({name for after in new.values() for name in after})
    check_order(new, {*known, *(name for name, _ in _named(transaction, awaited))})
    check_order(waiting, {name for after in waiting.values() for name in after})


def stranded_jobs(
    transaction: Transaction, given_up: Collection[str] = (), *, only_ended: bool = False
) -> dict[str, str]:
    """The pending jobs that cannot run until a user acts, each with the name that it waits for.

    That is a job which has failed, was cancelled, needs a processor that is drained or given up, or is stranded too.
    With `only_ended`, processors do not count. A job comes after the one that it waits for.
    """
    followers = _pending_followers(transaction, true())
    drained = select(processors.c.name).where(processors.c.drained | processors.c.name.in_(given_up))
    held = (jobs.c.state == State.PENDING.value) & (jobs.c.a.in_(drained) | jobs.c.b.in_(drained))
    ended = jobs.c.state.in_([State.FAILED.value, State.CANCELLED.value])
    stuck = list({name for name, _ in _named(transaction, list(followers), ended if only_ended else ended | held)})
    stranded: dict[str, str] = {}
    while stuck:
        for row in followers.pop(name := stuck.pop(), ()):
            stranded.setdefault(row.id, name)
            stuck += filter(None, (row.id, row.parent))
    return stranded


def _pending_followers(transaction: Transaction, among: ColumnElement[bool]) -> dict[str, list[_Follower]]:
    """By each name that they wait for."""
    followers = defaultdict(list)
    for row in _followers(transaction, among & (jobs.c.state == State.PENDING.value)):
        for name in json.loads(row.after):
            followers[name].append(row)
    return followers


def _followers(transaction: Transaction, condition: ColumnElement[bool]) -> Sequence[_Follower]:
    query = select(jobs.c.id, jobs.c.parent, jobs.c.after).where(jobs.c.after.is_not(None), condition)
    return transaction.execute(query).all()


def _named(transaction: Transaction, names: Sequence[str], *conditions: ColumnElement[bool]) -> Iterable[Row[str, int]]:
    for batch in in_batches(names):
        for column in (jobs.c.id, jobs.c.parent):
            yield from transaction.execute(select(column, jobs.c.key).where(column.in_(batch), *conditions))
