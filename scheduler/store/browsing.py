"""Small, indexed reads for a page that is asked for again and again, however long the history is."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Row, func, select

from scheduler.domain.backlog import UNDER_WAY
from scheduler.domain.errors import InputError
from scheduler.domain.records import UNFINISHED, State
from scheduler.store.database import Transaction, in_batches
from scheduler.store.tables import campaigns, copies, jobs, outputs, processors, shown_outcome, slices

Rows = Sequence[Row[*tuple[Any, ...]]]


def job_keys(transaction: Transaction, limit: int, *conditions: ColumnElement[bool], latest: bool = False) -> list[int]:
    query = select(jobs.c.key).where(*conditions).order_by(jobs.c.key.desc() if latest else jobs.c.key)
    return list(transaction.execute(query.limit(limit)).scalars())


def has_more(transaction: Transaction, most: int, condition: ColumnElement[bool]) -> bool:
    return transaction.execute(select(jobs.c.key).where(condition).offset(most).limit(1)).first() is not None


def unfinished_ids(transaction: Transaction, limit: int, skip: int) -> list[str]:
    query = select(jobs.c.id).where(jobs.c.state.in_(list(map(str, UNFINISHED)))).order_by(jobs.c.key)
    return list(transaction.execute(query.offset(skip).limit(limit)).scalars())


def with_hosts(transaction: Transaction, names: Sequence[str]) -> list[str]:
    """The same ids, with the unfinished hosts of a copy to many in its place."""
    hosts = defaultdict(list)
    for batch in in_batches(names):
        own = jobs.c.parent.in_(batch), jobs.c.broadcast.is_not(None), jobs.c.state.in_(list(map(str, UNFINISHED)))
        for parent, name in transaction.execute(select(jobs.c.parent, jobs.c.id).where(*own).order_by(jobs.c.key)):
            hosts[parent].append(name)
    return [each for name in names for each in hosts.get(name, [name])]


def copy_numbers(transaction: Transaction, limit: int, *conditions: ColumnElement[bool]) -> list[int]:
    query = select(copies.c.number).join_from(copies, jobs).where(*conditions).order_by(copies.c.number)
    return list(transaction.execute(query.limit(limit)).scalars())


def campaign_ids(transaction: Transaction, limit: int, first: int) -> Rows:
    query = select(campaigns.c.number, campaigns.c.id).where(campaigns.c.number >= first)
    return transaction.execute(query.order_by(campaigns.c.number).limit(limit)).all()


def stored_spec(transaction: Transaction, job: str) -> dict[str, Any]:
    if (spec := transaction.execute(select(jobs.c.spec).where(jobs.c.id == job)).scalar()) is None:
        raise InputError(f"there is no job {job!r}; `bisched jobs` lists the ids")
    return dict(json.loads(spec))


def progress_rows(transaction: Transaction, ids: Sequence[str]) -> Rows:
    """Each with the `seconds` for which it has run since it was added, not counting attempts that came to nothing."""
    counting = slices.c.job == jobs.c.key, slices.c.started_at >= jobs.c.added_at
    length = func.coalesce(slices.c.ended_at, transaction.now) - slices.c.started_at
    useful = slices.c.outcome.in_([*UNDER_WAY, "ok", "paused"]) | (
        (jobs.c.unit == "bytes") & (slices.c.outcome != "away")
    )
    seconds = select(func.coalesce(func.sum(length), 0)).where(*counting, useful).scalar_subquery().label("seconds")
    columns = jobs.c["id", "a", "b", "state", "weight", "duration", "unit", "progress", "total"]
    return transaction.execute(select(*columns, seconds).where(jobs.c.id.in_(ids)).order_by(jobs.c.key)).all()


def recent_slices(transaction: Transaction, seconds: float, limit: int) -> tuple[Rows, float]:
    """Those that ended in the last so many seconds, then those that run; and the time from which none is missing."""
    query = select(*jobs.c["id", "a", "b"], *slices.c["started_at", "ended_at"], shown_outcome)
    query, since = query.join_from(slices, jobs).limit(limit), transaction.now - seconds
    ended = transaction.execute(query.where(slices.c.ended_at >= since).order_by(slices.c.ended_at.desc())).all()
    running = transaction.execute(query.where(slices.c.outcome == "running", slices.c.ended_at.is_(None))).all()
    return [*reversed(ended), *running], ended[-1].ended_at if len(ended) == limit else since


def last_slices(transaction: Transaction, job: str, limit: int) -> Rows:
    """The latest first. A copy that recurs has some for each night."""
    query = select(shown_outcome, *slices.c["started_at", "ended_at", "error"]).join_from(slices, jobs)
    return transaction.execute(query.where(jobs.c.id == job).order_by(slices.c.started_at.desc()).limit(limit)).all()


def waiting_jobs(transaction: Transaction) -> Counter[str]:
    """For each processor."""
    pairs = select(jobs.c.a, jobs.c.b, func.count()).where(jobs.c.state == State.PENDING.value)
    waiting = Counter[str]()
    for a, b, count in transaction.execute(pairs.group_by(jobs.c.a, jobs.c.b)):
        waiting.update(dict.fromkeys((a, b), count))
    return waiting


def processor_rows(transaction: Transaction) -> Rows:
    return transaction.execute(select(*processors.c["name", "drained", "away_reason"])).all()


def output_tail(transaction: Transaction, job: str, size: int) -> str:
    """The last so many bytes that the job's latest attempt has printed."""
    latest = select(slices.c.token).join(jobs).where(jobs.c.id == job).order_by(slices.c.started_at.desc())
    own = outputs.c.token == (transaction.execute(latest.limit(1)).scalar() or "").partition(".")[0]
    ends = outputs.c.position + func.length(outputs.c.data)
    start = max((transaction.execute(select(func.max(ends)).where(own)).scalar() or 0) - size, 0)
    chunks = select(outputs.c.position, outputs.c.data).where(own, ends > start).order_by(outputs.c.position)
    parts, read = list[bytes](), 0
    for position, data in transaction.execute(chunks):
        if (first := max(position, start)) > read:
            parts.append(b"\n" * bool(parts) + f"[... {first - read:,} bytes left out ...]\n".encode())
        parts.append(data[max(first, read) - position :])
        read = max(read, position + len(data))
    return b"".join(parts).decode(errors="replace")
