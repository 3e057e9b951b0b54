"""The record of each run of a copy, and the pages of its manifest, which only the transfer kind reads."""

import json
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from sqlalchemy import ColumnElement, Row, case, delete, exists, func, select, update

from scheduler.domain.broadcasts import HostRecord
from scheduler.domain.copies import CopyRecord
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.specs import loads
from scheduler.store.database import Transaction, in_batches, moment, storable
from scheduler.store.processors import away_processors
from scheduler.store.tables import copies, jobs, manifests, slices

_TELLING_SECONDS = 0.2

CURRENT = copies.c.state.is_(None)  # Its job has not been added again since, so the job's row has its state.
_STATE = func.coalesce(copies.c.state, jobs.c.state)
_ENDING = [case((CURRENT, jobs.c[name]), else_=copies.c[name]).label(name) for name in ("finished_at", "error")]
_RUNS = (
    select(
        *(column for column in copies.c if column.name not in ("state", "finished_at", "error")),
        *jobs.c["id", "a", "b", "progress", "spec", "origin", "parent", "result"],
        case((CURRENT, jobs.c.broadcast)).label("broadcast"),
        *_ENDING,
        _STATE.label("state"),
        CURRENT.label("current"),
    )
    .join_from(copies, jobs)
    .order_by(copies.c.number)
)
Run = Row[*tuple[Any, ...]]


def open_run(transaction: Transaction, job: str, source: str, destination: str) -> int:
    """Begins the record of a copy whose job has been stored, and returns its number."""
    key = select(jobs.c.key).where(jobs.c.id == job).scalar_subquery()
    values = {"source": storable(source), "destination": storable(destination), "added_at": transaction.now}
    return int(transaction.execute(copies.insert().values(job=key, **values).returning(copies.c.number)).scalar_one())


def close_runs(transaction: Transaction, ids: Sequence[str]) -> None:
    """Keeps how they ended, before their jobs are replaced. One that has not ended is thereby cancelled."""
    for run in find_runs(transaction, CURRENT, jobs.c.id.in_(ids)) if ids else ():
        state = State.CANCELLED.value if run.state in UNFINISHED else run.state
        save_run(transaction, run.number, state=state, finished_at=run.finished_at or transaction.now, error=run.error)


def reopen_run(transaction: Transaction, number: int) -> None:
    """Lets it go on under the job that has replaced its own."""
    save_run(transaction, number, state=None, finished_at=None, error=None)


def run_again(transaction: Transaction, job: str) -> None:
    """Makes a host of a broadcast pending again, if it is done. What waits for the broadcast then waits for it too."""
    again = update(jobs).where(jobs.c.id == job, jobs.c.state == State.DONE.value).returning(jobs.c.parent)
    values = {"state": State.PENDING.value, "finished_at": None, "revision": transaction.announce()}
    if parent := transaction.execute(again.values(values)).scalar():
        tell_followers(transaction, parent)


def tell_followers(transaction: Transaction, broadcast: str) -> None:
    """Has the dispatcher look again at which hosts they wait for."""
    follows = jobs.c.after.contains(json.dumps(broadcast), autoescape=True) & (jobs.c.state == State.PENDING.value)
    transaction.execute(update(jobs).where(follows).values(revision=transaction.announce()))


def drop_hosts(transaction: Transaction, broadcast: str, listed: Sequence[str]) -> int:
    """The id stands for the `listed` jobs from now on, so others hold up no follower. Returns how many they are."""
    hosts = update(jobs).where(jobs.c.parent == broadcast, jobs.c.broadcast.is_not(None))
    dropped = hosts.where(jobs.c.id.not_in(listed), jobs.c.state != State.DONE.value)
    return transaction.execute(dropped.values(parent=f"{broadcast} (earlier)")).rowcount


def find_runs(transaction: Transaction, *conditions: ColumnElement[bool]) -> Sequence[Run]:
    """Oldest first. The conditions may name the columns of `copies` and of `jobs`."""
    return transaction.execute(_RUNS.where(*conditions)).all()


def current_run(transaction: Transaction, job: str) -> Run | None:
    return next(iter(find_runs(transaction, CURRENT, jobs.c.id == job)), None)


def save_run(transaction: Transaction, number: int, **values: Any) -> None:
    transaction.execute(update(copies).where(copies.c.number == number).values(values))


def save_pages(transaction: Transaction, number: int, pages: Mapping[int, bytes], count: int) -> None:
    """Writes those that have changed, of a manifest that now has `count` pages."""
    own = delete(manifests).where(manifests.c.copy == number)
    transaction.execute(own.where(manifests.c.page >= count))
    for batch in in_batches(list(pages)):
        transaction.execute(own.where(manifests.c.page.in_(batch)))
        transaction.execute(manifests.insert(), [{"copy": number, "page": page, "data": pages[page]} for page in batch])


def load_pages(transaction: Transaction, number: int) -> list[bytes]:
    query = select(manifests.c.data).where(manifests.c.copy == number).order_by(manifests.c.page)
    return list(transaction.execute(query).scalars())


def is_running(transaction: Transaction, token: str) -> bool:
    """Whether the slice still counts. A deposed dispatcher's does not."""
    running = exists().where(slices.c.token == token, slices.c.outcome == "running")
    return bool(transaction.execute(select(running)).scalar())


def partial_files(transaction: Transaction, run: Run) -> dict[str, int]:
    """The bytes of each file that the copy has begun, by its destination."""
    checkpoint = loads(transaction.execute(select(jobs.c.checkpoint).where(jobs.c.key == run.job)).scalar()) or {}
    return {path: done for path, (done, *_) in checkpoint.get("partials", {}).items()}


def cancelled_parts(transaction: Transaction, job: str) -> set[str]:
    """The ids of the copy's files that were cancelled by themselves."""
    query = select(jobs.c.id).where(jobs.c.parent == job, jobs.c.state == State.CANCELLED.value)
    return set(transaction.execute(query).scalars())


def list_copies(
    transaction: Transaction, since: float | None = None, numbers: Sequence[int] | None = None
) -> list[CopyRecord]:
    """The unfinished runs, and any that ended after `since`; or else those with these numbers.

    While one host of a copy to many is unfinished, the others are listed too.
    """
    if numbers is not None:
        runs = [run for batch in in_batches(numbers) for run in find_runs(transaction, copies.c.number.in_(batch))]
    else:
        states = [state.value for state in UNFINISHED]
        others = jobs.alias()
        going = select(others.c.broadcast).where(others.c.state.in_(states), others.c.broadcast.is_not(None))
        unfinished = CURRENT & (jobs.c.state.in_(states) | jobs.c.broadcast.in_(going))
        runs = list(find_runs(transaction, unfinished if since is None else unfinished | (_ENDING[0] >= since)))
    parts = {row.parent: row for row in count_parts(transaction)} if runs else {}
    away = away_processors(transaction) if any(run.broadcast for run in runs) else {}
    return [_record(transaction, run, parts.get(run.id) if run.current else None, away) for run in runs]


def count_parts(transaction: Transaction) -> Iterator[Run]:
    """For each copy, the sums of the files that have jobs of their own in its current run."""
    done, state = jobs.c.state == State.DONE.value, jobs.c.state
    parent = jobs.alias()
    began = select(copies.c.added_at).join(parent).where(parent.c.id == jobs.c.parent, CURRENT).scalar_subquery()
    sums = {
        "files": func.count(),
        "files_done": func.count(case((done, 1))),
        "files_failed": func.count(case((state == State.FAILED.value, 1))),
        "size": func.sum(jobs.c.total),
        "size_done": func.sum(jobs.c.progress),
        "running": func.count(case((state == State.RUNNING.value, 1))),
    }
    query = select(jobs.c.parent, *(total.label(name) for name, total in sums.items()))
    own = jobs.c.parent.is_not(None), state != State.CANCELLED.value, jobs.c.added_at >= began
    return iter(transaction.execute(query.where(*own).group_by(jobs.c.parent)))


def _record(transaction: Transaction, run: Run, parts: Run | None, away: Container[str]) -> CopyRecord:
    counts = {name: getattr(run, name) for name in ("files", "files_done", "files_failed", "size", "size_done")}
    rate = None
    if run.state in UNFINISHED:
        counts["size_done"] = min(max(run.progress, run.size_done), run.size)
    if run.state in UNFINISHED and not run.broadcast:
        took = func.sum(func.coalesce(slices.c.ended_at, transaction.now) - slices.c.started_at)
        own = slices.c.job == run.job, slices.c.started_at >= run.added_at, slices.c.outcome != "away"
        seconds = transaction.execute(select(took).where(*own)).scalar() or 0
        rate = counts["size_done"] / seconds if counts["size_done"] and seconds > _TELLING_SECONDS else None
    counts = {name: count + int(getattr(parts, name, 0)) for name, count in counts.items()}
    sort: Callable[..., CopyRecord] = CopyRecord
    if run.broadcast:
        senders, is_away = (loads(run.result) or {}).get("senders", {}), run.state in UNFINISHED and run.b in away
        sort = partial(HostRecord, broadcast=run.broadcast, parent=run.parent, senders=senders, away=is_away)
    return sort(
        **{name: getattr(run, name) for name in ("id", "a", "b", "source", "destination", "state", "error")},
        **counts,
        running=run.state == State.RUNNING or bool(parts and parts.running),
        rate=rate,
        seconds_left=(counts["size"] - counts["size_done"]) / rate if rate else None,
        unchanged=run.unchanged,
        deleted=run.deleted,
        started_at=run.started_at and moment(run.started_at),
        finished_at=run.finished_at and moment(run.finished_at),
    )
