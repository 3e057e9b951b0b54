"""The stored files of each folder's copy, added up."""

from collections import Counter
from typing import Any

from sqlalchemy import ColumnElement, case, func, select

from scheduler.domain.copies import CopyRecord
from scheduler.domain.records import UNFINISHED, State
from scheduler.store.database import Transaction
from scheduler.store.tables import jobs, slices

_COPY = (jobs.c.bundle, jobs.c.a, jobs.c.b)
_FILE = jobs.c.bundle.is_not(None) & (jobs.c.unit == "bytes") & (jobs.c.state != State.CANCELLED.value)
_UNFINISHED = jobs.c.state.in_([state.value for state in UNFINISHED])
_TELLING_SECONDS = 0.2


def list_copies(transaction: Transaction, since: float | None = None) -> list[CopyRecord]:
    """Those with unfinished files, and any that ended after `since`. Files from an earlier copy do not count."""
    recent = _UNFINISHED if since is None else _UNFINISHED | (jobs.c.finished_at >= since)
    began = select(jobs.c.bundle, func.min(jobs.c.added_at).label("at")).where(_FILE, recent).group_by(jobs.c.bundle)
    start = began.subquery()
    files = jobs.join(start, start.c.bundle == jobs.c.bundle)
    current = _FILE & (func.coalesce(jobs.c.finished_at, start.c.at) >= start.c.at)

    first, last = func.min(slices.c.started_at), func.max(func.coalesce(slices.c.ended_at, transaction.now))
    turns = select(*_COPY, last - first).select_from(files.join(slices))
    busy = Counter[tuple[str, ...]]()
    for *copy, seconds in transaction.execute(
        turns.where(current, slices.c.started_at >= jobs.c.added_at).group_by(*_COPY, slices.c.token)
    ):
        busy[tuple(copy)] += seconds

    is_done = jobs.c.state == State.DONE.value
    sums = (
        func.count(),
        _total(1, is_done),
        _total(1, jobs.c.state == State.FAILED.value),
        func.sum(jobs.c.total),
        func.sum(case((is_done, jobs.c.total), else_=jobs.c.progress)),
        _total(1, jobs.c.state == State.RUNNING.value),
        _total(jobs.c.total - jobs.c.progress, _UNFINISHED),
    )
    query = select(*_COPY, *sums).select_from(files).where(current).group_by(*_COPY).order_by(func.min(jobs.c.key))
    records = []
    for name, a, b, *numbers in transaction.execute(query):
        count, done, failed, size, size_done, running, left = map(int, numbers)
        seconds = busy[name, a, b]
        rate = size_done / seconds if size_done and seconds > _TELLING_SECONDS else None
        seconds_left = left / rate if rate else None
        records.append(CopyRecord(name, a, b, count, done, failed, size, size_done, running > 0, rate, seconds_left))
    return records


def _total(amount: Any, condition: ColumnElement[bool]) -> ColumnElement[Any]:
    return func.sum(case((condition, amount), else_=0))
