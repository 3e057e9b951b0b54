"""What users do to stored jobs: add, cancel and retry."""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Row, bindparam, case, exists, func, select, update

from scheduler.domain.backlog import UNDER_WAY, unstamped
from scheduler.domain.deadlines import deadline_at
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.records import UNFINISHED, Added, State
from scheduler.domain.shapes import Pause, Shape
from scheduler.domain.specs import Spec, is_same_job, job_from, job_spec
from scheduler.store.copies import close_runs
from scheduler.store.database import Transaction, in_batches, storable
from scheduler.store.dependencies import check_stored_order
from scheduler.store.groups import open_groups
from scheduler.store.lease import live_holder
from scheduler.store.priorities import NO_DEADLINE, set_priority
from scheduler.store.processors import add_processors
from scheduler.store.recurrences import learned_durations
from scheduler.store.tables import jobs, slices
from scheduler.translation.slots import slots_up

Admit = Callable[[Job], Shape]

# A job must fit a plan beside many others, at the finest slot, and its release must be a date that Python has.
MAX_STORED_SECONDS = 10**10
_TURN = 1e-6  # Seconds between the times at which the jobs of one call are added, if they take turns in that order.

_FRESH = {"state": State.PENDING.value, "failures": 0, "losses": 0, "retry_at": 0, "error": None, "finished_at": None}
_INSERT, _REPLACE = jobs.insert(), update(jobs).where(jobs.c.id == bindparam("old"))
_STORED = select(*jobs.c["id", "a", "b", "state", "spec", "unit", "target", "total", "progress", "checkpoint"])
_HELD = (
    select(jobs.c.key)
    .join(slices)
    .where(jobs.c.id == bindparam("name"), slices.c.outcome.in_(UNDER_WAY))
    .where((jobs.c.a != bindparam("first_end")) | (jobs.c.b != bindparam("second_end")))
)


def add_jobs(
    transaction: Transaction,
    new: Sequence[Job],
    admit: Admit,
    slot: float,
    origin: str | None = None,
    known: Collection[str] = (),
) -> Added:
    """Stores jobs that have ids. One that is stored unchanged is skipped; see `_replaces` for a changed one.

    `after` may also name what is `known`: files that a copy has brought.
    """
    stored_ids, skipped_ids = list[str](), list[str]()
    learned = learned_durations(transaction, origin) if origin else {}
    groups = open_groups(transaction, {job.job_group for job in new if job.job_group})
    for batch in in_batches(new):
        query = _STORED.where(jobs.c.id.in_([job.id for job in batch]))
        stored = {row.id: row for row in transaction.execute(query)}
        inserts, replacements = list[dict[str, Any]](), list[dict[str, Any]]()
        for job in batch:
            spec, shape, old = job_spec(job), admit(job), stored.get(job.id)
            if old is not None and not _replaces(spec, shape, old):
                skipped_ids.append(job.id)
                if spec.get("deadline") != json.loads(old.spec).get("deadline"):
                    _change_deadline(transaction, job, spec)
                continue
            if old is not None and old.state == State.CANCELLED and _is_held_elsewhere(transaction, job):
                raise InputError(
                    f"job {job.id!r} may still be running on its old processors; "
                    "let a dispatcher end it (`bisched run`), or give the new job another id"
                )
            row = _row(job, spec, shape, slot, transaction.now) | {"origin": origin, "revision": transaction.announce()}
            row["group_since"] = groups.get(job.job_group, transaction.now) if job.job_group else None
            if shape.target is not None:
                row["added_at"] = transaction.now + _TURN * len(stored_ids)
            if learned and (seconds := learned.get(unstamped(job.id) or "")):
                row["duration"] = seconds
            if old is None:
                inserts.append(row)
            else:
                if shape.target is not None and old.state != State.DONE:  # Its partial files may still serve.
                    row |= {"progress": old.progress * (old.total == row["total"]), "checkpoint": old.checkpoint}
                replacements.append(row | {"old": job.id})
            stored_ids.append(job.id)
        add_processors(transaction, {row[end] for row in inserts + replacements for end in "ab"})
        close_runs(transaction, [row["old"] for row in replacements])
        transaction.execute_many(_INSERT, inserts)
        transaction.execute_many(_REPLACE, replacements)
    if any(job.after for job in new):
        check_stored_order(transaction, stored_ids, known)
    return Added(stored_ids, skipped_ids)


def cancel_jobs(transaction: Transaction, ids: Sequence[str]) -> list[str]:
    """Cancels all that are not done, or none if an id is unknown. Returns those that it changed."""
    discarded = jobs.c.unit == "bytes"  # What it has moved goes, so a retry starts afresh.
    return _change(
        transaction,
        ids,
        (*UNFINISHED, State.FAILED),
        state=State.CANCELLED.value,
        finished_at=transaction.now,
        progress=case((discarded, 0), else_=jobs.c.progress),
        checkpoint=None,
        error=case((discarded, None), else_=jobs.c.error),
    )


def retry_jobs(transaction: Transaction, ids: Sequence[str], *, with_parts: bool = True) -> list[str]:
    """Makes failed and cancelled jobs pending again, keeping their progress. Returns those that it changed."""
    return _change(transaction, ids, (State.FAILED, State.CANCELLED), with_parts=with_parts, **_FRESH)


def restart_jobs(transaction: Transaction, ids: Sequence[str]) -> None:
    """Has the dispatcher stop those that run, and start them again with their progress."""
    running = update(jobs).where(jobs.c.id.in_(ids), jobs.c.state == State.RUNNING.value)
    if ids:
        transaction.execute(running.values(state=State.PENDING.value, revision=transaction.announce()))


def clear_jobs(transaction: Transaction, ids: Sequence[str]) -> None:
    """Counts jobs as done, since another has taken their work over."""
    ending = {"state": State.DONE.value, "finished_at": transaction.now, "result": json.dumps({"unchanged": True})}
    for batch in in_batches(ids):
        cleared = update(jobs).where(jobs.c.id.in_(batch))
        transaction.execute(cleared.values(**ending, error=None, checkpoint=None, revision=transaction.announce()))


def begun_jobs(transaction: Transaction, ids: Sequence[str]) -> list[Job]:
    """Those that may have left something behind, but for any that a live dispatcher is running, and will tidy."""
    own = slices.c.job == jobs.c.key
    begun: list[ColumnElement[bool]] = [exists().where(own)]
    if live_holder(transaction):
        begun.append(~exists().where(own, slices.c.outcome.in_(UNDER_WAY)))
    return [
        job_from(json.loads(spec))
        for batch in in_batches(ids)
        for spec in transaction.execute(select(jobs.c.spec).where(jobs.c.id.in_(batch), *begun)).scalars()
    ]


def _replaces(spec: Spec, shape: Shape, old: Row[*tuple[Any, ...]]) -> bool:
    """Whether a job takes the place of the stored one with its id.

    A changed job may replace one that failed or was cancelled. One with a target is run again if it has ended, and
    may be changed at any time if its processors and its target stay the same. A new deadline alone replaces nothing.
    """
    before = json.loads(old.spec)
    repeats = shape.target is not None and (old.target is not None or old.unit == "bytes")
    if repeats and old.state not in UNFINISHED:
        return True
    if before == json.loads(json.dumps(spec)):
        return False
    if old.state in (State.FAILED, State.CANCELLED):
        return True
    if not repeats and is_same_job(old.spec, spec):
        return False
    if repeats and (old.a, old.b, old.target) == (spec["a"], spec["b"], storable(shape.target or "")):
        return True
    changed = ", ".join(sorted(name for name in spec.keys() | before.keys() if spec.get(name) != before.get(name)))
    cure = "give the new job another id" + ("" if old.state == State.DONE else ", or cancel the old one first")
    if changed == "weight" and old.state != State.DONE:
        cure += ", or change its weight with `bisched set`"
    raise InputError(f"job {old.id!r} is already stored ({old.state}) with a different {changed}; {cure}")


def _change_deadline(transaction: Transaction, job: Job, spec: Spec) -> None:
    """A job with a slice under way keeps its old spec, since the dispatcher would stop it for a new one."""
    set_priority(transaction, [job.id], deadline=NO_DEADLINE if job.deadline is None else job.deadline)
    is_idle = ~exists().where(slices.c.job == jobs.c.key, slices.c.outcome.in_(UNDER_WAY))
    transaction.execute(update(jobs).where(jobs.c.id == job.id, is_idle).values(spec=json.dumps(spec)))


def _is_held_elsewhere(transaction: Transaction, job: Job) -> bool:
    """A slice has its job's processors, so they must not change while a successor may have to clear it."""
    return transaction.execute(_HELD, {"name": job.id, "first_end": job.a, "second_end": job.b}).first() is not None


def _row(job: Job, spec: Spec, shape: Shape, slot: float, now: float) -> dict[str, Any]:
    release_at = job.release.timestamp() if isinstance(job.release, datetime) else now + job.release
    if max(job.duration, release_at - now) > MAX_STORED_SECONDS:
        raise InputError(f"job {job.id!r} has a time past the limit of {MAX_STORED_SECONDS:,} seconds; check its unit")
    return _FRESH | {
        "id": job.id,
        "a": job.a,
        "b": job.b,
        "kind": job.kind,
        "spec": json.dumps(spec),
        "duration": job.duration,
        "weight": job.weight,
        "unit": "slots" if shape.size is None else "bytes",
        "splittable": shape.pause != Pause.NEVER,
        "pause": shape.pause.value,
        "files": shape.files,
        "target": shape.target and storable(shape.target),
        "parent": shape.parent,
        "broadcast": shape.broadcast,
        "in_process": shape.in_process,
        "retries": job.retries,
        "after": json.dumps(job.after) if job.after else None,
        "spent": 0,
        "timeout": job.timeout,
        "slot": slot,
        "added_at": now,
        "release_at": release_at,
        "deadline_at": None if job.deadline is None else deadline_at(job.deadline, now, release_at),
        "job_group": job.job_group,
        "progress": 0,
        "total": slots_up(job.duration, slot) if shape.size is None else shape.size,
        "checkpoint": None,
        "result": None,
    }


def _change(
    transaction: Transaction, ids: Sequence[str], states: Collection[State], *, with_parts: bool = True, **values: Any
) -> list[str]:
    """An id stands for the job and its parts, or else for the latest group of that name."""
    changed: list[str] = []
    for batch in in_batches(list(dict.fromkeys(ids))):
        found = defaultdict[str, list[Row[Any, Any, Any]]](list)
        for column in (jobs.c.id, jobs.c.parent)[: 1 + with_parts]:
            query = select(column.label("name"), jobs.c.id, jobs.c.state).where(column.in_(batch)).order_by(jobs.c.key)
            for row in transaction.execute(query):
                found[row.name].append(row)
        for name in [name for name in batch if name not in found]:
            named = jobs.c.job_group == name
            latest = select(func.max(jobs.c.group_since)).where(named).correlate(None).scalar_subquery()
            query = select(jobs.c.job_group, jobs.c.id, jobs.c.state).where(named, jobs.c.group_since == latest)
            found[name] += transaction.execute(query.order_by(jobs.c.key))
        if unknown := [name for name in batch if not found[name]]:
            raise InputError(f"there is no job {unknown[0]!r}; `bisched jobs` lists the ids")
        chosen = [row.id for name in batch for row in found[name] if row.state in states]
        for some in in_batches(chosen):
            revision = transaction.announce()
            transaction.execute(update(jobs).where(jobs.c.id.in_(some)).values(revision=revision, **values))
        changed += chosen
    return list(dict.fromkeys(changed))
