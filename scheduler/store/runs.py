"""The record of each tick of a recurrence. An open run is read from its jobs, and a closed one from its own row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Row, Select, case, delete, exists, func, select, update

from scheduler.domain.errors import InputError
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.recurrences import RunRecord, RunState, TickWork
from scheduler.store.campaigns import find_campaign
from scheduler.store.database import Transaction, in_batches, moment, storable
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.processors import away_processors, drained_processors
from scheduler.store.tables import copies, jobs, run_jobs, runs, slices

_UNFINISHED = [state.value for state in UNFINISHED]
_LONGEST_CAUSE = 500
_TAKEN_OVER = 0  # In place of the number of a copy's record, which a later run has carried on.

# A copy keeps its job from tick to tick. Once that is added again, the copy's own record tells how it ended.
_MEMBERS = run_jobs.join(jobs).outerjoin(copies, copies.c.number == run_jobs.c["copy"])
_IS_CURRENT = run_jobs.c["copy"].is_(None) | (copies.c.number.is_not(None) & copies.c.state.is_(None))
_STATE, _FINISHED_AT, _ERROR = (
    case((_IS_CURRENT, jobs.c[name]), else_=copies.c[name]) for name in ("state", "finished_at", "error")
)
_UNDONE = func.coalesce(_STATE, "").not_in([State.DONE.value])


def open_run(transaction: Transaction, name: str, tick: float, work: TickWork, *, manual: bool = False) -> int:
    """Returns its id. It takes the place of a record that says that this tick could not be added."""
    transaction.execute(delete(runs).where(_refusal(name, tick)))
    left_out = work.left_out and storable(work.left_out)
    values: dict[str, Any] = {"state": "running", "jobs": len(work.jobs), "left_out": left_out}
    if not (work.jobs or work.campaign):
        values |= {"state": "skipped", "error": left_out, "finished_at": transaction.now}
    run = _insert(transaction, name=name, tick=tick, manual=manual, campaign=work.campaign, **values)
    for batch in in_batches(list(work.jobs)):
        if numbers := [number for job in batch if (number := work.jobs[job])]:
            own = run_jobs.c.job.in_(select(copies.c.job).where(copies.c.number.in_(numbers)))
            transaction.execute(update(run_jobs).where(own, run_jobs.c["copy"].in_(numbers)).values(copy=_TAKEN_OVER))
        keys = transaction.execute(select(jobs.c.id, jobs.c.key).where(jobs.c.id.in_(batch)))
        transaction.execute(run_jobs.insert(), [{"run": run, "job": key, "copy": work.jobs[job]} for job, key in keys])
    return run


def record_refusal(transaction: Transaction, name: str, tick: float, error: str) -> None:
    """For a tick whose work could not be added: one record, however often that is tried."""
    if not transaction.execute(select(exists().where(_refusal(name, tick)))).scalar():
        ending = {"state": "failed", "error": storable(error), "finished_at": transaction.now}
        _insert(transaction, name=name, tick=tick, manual=False, **ending)


def close_run(transaction: Transaction, run: RunRecord) -> None:
    times = {name: (at := getattr(run, name)) and at.timestamp() for name in ("started_at", "finished_at")}
    facts = {name: getattr(run, name) for name in ("state", "jobs", "files", "bytes", "error", "note")}
    transaction.execute(update(runs).where(runs.c.id == run.id).values(closed=True, **times, **facts))


def reopen_runs(transaction: Transaction, retried: Sequence[str]) -> None:
    """The runs of these jobs go on, and may yet end well. Not so one that has lost jobs to pruning."""
    is_whole = runs.c.jobs == select(func.count()).where(run_jobs.c.run == runs.c.id).scalar_subquery()
    for batch in in_batches(retried):
        parents = select(jobs.c.parent).where(jobs.c.id.in_(batch)).correlate(None)
        own = select(run_jobs.c.run).select_from(_MEMBERS).where(_IS_CURRENT, jobs.c.state.in_(_UNFINISHED))
        own = own.where(jobs.c.id.in_(batch) | jobs.c.id.in_(parents))
        transaction.execute(update(runs).where(runs.c.id.in_(own), is_whole).values(closed=False, state="running"))


def unused_tick(transaction: Transaction, name: str) -> int:
    """The present second, or the next that no run has: the ids of a run's jobs end with it."""
    tick = int(transaction.now)
    taken = set(transaction.execute(select(runs.c.tick).where(runs.c.name == name, runs.c.tick >= tick)).scalars())
    while tick in taken:
        tick += 1
    return tick


def list_runs(
    transaction: Transaction,
    name: str | None = None,
    since: float | None = None,
    *,
    first: int | None = None,
    limit: int | None = None,
    latest: bool = False,
) -> list[RunRecord]:
    """From the id `first` on: oldest first, or the `latest`. Those that were closed before `since` are left out."""
    query = select(runs).order_by(runs.c.id.desc() if latest else runs.c.id).limit(limit)
    if name is not None:
        query = query.where(runs.c.name == storable(name))
    if since is not None:
        query = query.where((runs.c.finished_at >= since) | runs.c.closed.is_(False))
    if first is not None:
        query = query.where(runs.c.id <= first if latest else runs.c.id >= first)
    rows = transaction.execute(query).all()
    stranded = stranded_jobs(transaction, only_ended=True) if any(row.state == "running" for row in rows) else {}
    return [_read(transaction, row, stranded) for row in rows]


def find_run(transaction: Transaction, number: int) -> RunRecord:
    for run in list_runs(transaction, first=number, limit=1):
        if run.id == number:
            return run
    raise InputError(f"there is no run {number}; `bisched runs` lists them")


def ended_runs(transaction: Transaction) -> list[RunRecord]:
    """Those that have ended and are still to be closed. It spends little on a run that goes on."""
    if not (rows := transaction.execute(select(runs).where(runs.c.closed.is_(False)).order_by(runs.c.id)).all()):
        return []
    stranded = stranded_jobs(transaction, only_ended=True)
    found = (_read(transaction, row, stranded) for row in rows if not _goes_on(transaction, row, stranded))
    return [run for run in found if run.state != "running"]


def open_campaigns(transaction: Transaction, name: str) -> list[str]:
    """Those of the recurrence's runs that are not closed."""
    own = runs.c.name == storable(name), runs.c.closed.is_(False), runs.c.campaign.is_not(None)
    return list(transaction.execute(select(runs.c.campaign).where(*own).distinct()).scalars())


def has_later_trouble(transaction: Transaction, run: RunRecord) -> bool:
    later = exists().where(runs.c.name == run.name, runs.c.id > run.id, runs.c.state.in_(["failed", "skipped"]))
    return bool(transaction.execute(select(later)).scalar())


def jobs_of(run: RunRecord) -> ColumnElement[bool]:
    """Holds for the run's jobs."""
    if run.campaign:
        return jobs.c.origin == run.campaign
    return jobs.c.key.in_(select(run_jobs.c.job).where(run_jobs.c.run == run.id))


def copies_of(run: int) -> ColumnElement[bool]:
    """Holds for the records of the run's copies."""
    return copies.c.number.in_(select(run_jobs.c["copy"]).where(run_jobs.c.run == run))


def in_open_runs(column: str) -> Select[Any]:
    """The `job` keys, or the `copy` numbers, that open runs still read."""
    member = run_jobs.c[column]
    return select(member).join_from(run_jobs, runs).where(runs.c.closed.is_(False), member.is_not(None))


def prune_runs(transaction: Transaction, cutoff: float) -> None:
    """Each recurrence keeps its last."""
    last = select(func.max(runs.c.id)).group_by(runs.c.name)
    transaction.execute(delete(runs).where(runs.c.closed, runs.c.finished_at < cutoff, runs.c.id.not_in(last)))


def _insert(transaction: Transaction, **values: Any) -> int:
    return int(transaction.execute(runs.insert().values(closed=False, **values).returning(runs.c.id)).scalar_one())


def _refusal(name: str, tick: float) -> ColumnElement[bool]:
    empty = (runs.c.jobs == 0) & runs.c.campaign.is_(None)
    return (runs.c.name == name) & (runs.c.tick == tick) & (runs.c.state == "failed") & empty


def _members(run: int, *columns: Any) -> Select[*tuple[Any, ...]]:
    return select(*columns).select_from(_MEMBERS).where(run_jobs.c.run == run)


def _goes_on(transaction: Transaction, row: Row[Any], stranded: Mapping[str, str]) -> bool:
    left = _members(row.id, jobs.c.id).where(_IS_CURRENT, jobs.c.state.in_(_UNFINISHED)).limit(len(stranded) + 1)
    return any(name not in stranded for name in transaction.execute(left).scalars().all())


def _read(transaction: Transaction, row: Row[Any], stranded: Mapping[str, str]) -> RunRecord:
    times = {name: _moment(getattr(row, name)) for name in ("started_at", "finished_at")}
    facts = {name: getattr(row, name) for name in RunRecord.__dataclass_fields__}
    facts.update(times, tick=moment(row.tick))
    run = RunRecord(**facts)
    if row.state != "running":
        return run
    return _of_campaign(transaction, run, row.campaign) if row.campaign else _of_jobs(transaction, run, row, stranded)


def _of_campaign(transaction: Transaction, run: RunRecord, name: str) -> RunRecord:
    """A campaign that finds faults has done its work. It has an alert of its own for them."""
    try:
        campaign = find_campaign(transaction, name)
    except InputError:
        return replace(run, state="failed", finished_at=run.tick, error=f"{name} was pruned, so its end is not known")
    run = replace(run, jobs=campaign.tests, started_at=max(campaign.began_at, run.tick))
    if campaign.is_active:
        return run
    run = replace(run, finished_at=campaign.ended_at or moment(transaction.now))
    if campaign.state == "finished":
        return replace(run, state="done", note=campaign.verdict)
    cause = f"{name}: {campaign.verdict}" if campaign.state == "open" else f"{name} was abandoned"
    return replace(run, state="failed", error=cause)


def _of_jobs(transaction: Transaction, run: RunRecord, row: Row[Any], stranded: Mapping[str, str]) -> RunRecord:
    first_slice = select(func.min(slices.c.started_at)).where(slices.c.job == jobs.c.key).scalar_subquery()
    is_copy, moves_bytes = run_jobs.c["copy"].is_not(None), jobs.c.unit == "bytes"
    sums = (
        func.min(case((is_copy, copies.c.started_at), else_=first_slice)),
        func.max(_FINISHED_AT),
        func.sum(copies.c.files_done),
        func.sum(case((is_copy, copies.c.size_done), (moves_bytes, jobs.c.progress))),
        func.count(case((_UNDONE, 1))),
    )
    started_at, finished_at, files, size, undone = transaction.execute(_members(run.id, *sums)).one()
    causes = "; ".join(filter(None, [undone and _failure(transaction, run.id, stranded), row.left_out]))
    run = replace(
        run, started_at=_moment(started_at), files=int(files or 0), bytes=int(size or 0), error=causes or None
    )
    if undone and _goes_on(transaction, row, stranded):
        return replace(run, finished_at=None, note=_hindrance(transaction, run.id))
    state: RunState = "failed" if undone else "skipped" if row.left_out else "done"
    return replace(run, state=state, finished_at=moment(finished_at or transaction.now))


def _failure(transaction: Transaction, run: int, stranded: Mapping[str, str]) -> str | None:
    """The first job that has failed, else the first that was cancelled or cannot run; and how many more there are."""
    undone = _members(run, jobs.c.id, _STATE, _ERROR).where(_UNDONE)
    if not stranded:
        undone = undone.where(func.coalesce(_STATE, "").not_in(_UNFINISHED))
    causes: dict[str, list[str]] = {State.FAILED: [], State.CANCELLED: [], State.PENDING: []}
    for name, state, error in transaction.execute(undone.order_by(run_jobs.c.job)):
        if state == State.FAILED:
            causes[state].append(f"{name} failed: {error}")
        elif state == State.CANCELLED:
            causes[state].append(f"{name} was cancelled")
        elif state is None:
            causes[State.CANCELLED].append(f"{name} belongs to a later run by now")
        elif name in stranded:
            causes[State.PENDING].append(f"{name} waits for {stranded[name]}, which cannot run")
    if not (found := [cause for some in causes.values() for cause in some]):
        return None
    return found[0][:_LONGEST_CAUSE] + (f" (and {len(found) - 1:,} more not done)" if len(found) > 1 else "")


def _hindrance(transaction: Transaction, run: int) -> str | None:
    closed = dict.fromkeys(away_processors(transaction), "away")
    closed |= dict.fromkeys(drained_processors(transaction), "drained")
    pairs = _members(run, jobs.c.a, jobs.c.b).where(_IS_CURRENT, jobs.c.state == State.PENDING.value).distinct()
    ends = sorted({end for pair in transaction.execute(pairs) for end in pair if end in closed}) if closed else []
    return f"waits for {ends[0]}, which is {closed[ends[0]]}" if ends else None


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else moment(seconds)
