"""The view that programs have of a copy: each of its files as a job, under its own id."""

import json
import posixpath
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime

from sqlalchemy import ColumnElement

from scheduler.domain.records import JobRecord, State
from scheduler.domain.work import Transfer
from scheduler.store import copies, tables
from scheduler.store.database import Database, Transaction, in_batches, moment
from scheduler.store.queries import list_jobs
from scheduler.translation.estimates import FILE_SECONDS
from scheduler.work.transfers.journal import load_manifest
from scheduler.work.transfers.manifest import Header, Item, Step


def jobs_by_file(
    transaction: Transaction,
    ids: Sequence[str] | None,
    states: Sequence[State],
    among: ColumnElement[bool] | None = None,
) -> list[JobRecord]:
    """The stored jobs, with each copy's files in its place.

    A copy is there itself if it is named, or if it is not done and none of its files shows that. Without `ids`, only
    the jobs `among` a condition count.
    """
    chosen = () if among is None else (among,)
    runs = copies.find_runs(transaction, *chosen) if ids is None else runs_that_may_hold(transaction, ids)
    if not runs:
        return list_jobs(transaction, ids=ids, states=states, condition=among)
    wanted, owners = None if ids is None else set(ids), {run.id: list[copies.Run]() for run in runs}
    for run in runs:
        owners[run.id].append(run)
    found: dict[str, JobRecord] = {}

    def note(record: JobRecord) -> None:
        known = found.get(record.id)
        if (wanted is None or record.id in wanted) and (known is None or _recency(record) >= _recency(known)):
            found[record.id] = record

    for job in list_jobs(transaction, ids=None if ids is None else list({*ids, *owners}), condition=among):
        shown = {State.DONE}
        for run in owners.get(job.id, ()):
            for record in _files(transaction, run, job):
                shown.update((record.state,) if run.current else ())
                note(record)
        if not any(run.current for run in owners.get(job.id, ())):
            note(job)
        elif job.state not in shown and (wanted is None or job.id in wanted):
            found[job.id] = job
        elif wanted and job.id in wanted:
            found.setdefault(job.id, job)
    return [record for record in found.values() if not states or record.state in states]


def file_ids(transaction: Transaction, ids: Sequence[str], *, failed: bool = False) -> list[str]:
    """These ids, with each copy's unfinished files, or its `failed` ones, in its place if it has any."""
    chosen = (tables.jobs.c.id.in_(batch) for batch in in_batches(ids))
    runs = {run.id: run for condition in chosen for run in copies.find_runs(transaction, copies.CURRENT, condition)}
    result: list[str] = []
    for name in ids:
        manifest = load_manifest(transaction, runs[name]) if name in runs else None
        left = manifest.items(left=True) if manifest else ()
        result += [own for own, _, item in left if item.state == "failed" or not failed] or [name]
    return list(dict.fromkeys(result))


def owner_of(transaction: Transaction, name: str) -> str:
    """The id of the job whose slices, attempts and output are those of a job or a file."""
    if not list_jobs(transaction, ids=[name]):
        for run in reversed(runs_that_may_hold(transaction, [name])):
            if (manifest := load_manifest(transaction, run)) and any(own == name for own, *_ in manifest.items()):
                return str(run.id)
    return name


def runs_that_may_hold(transaction: Transaction, ids: Collection[str]) -> list[copies.Run]:
    """Oldest first: those in which a file may have one of the ids, and those of the copies that have one."""
    if not ids:
        return []
    verdicts: dict[str, bool] = {}

    def may_hold(run: copies.Run) -> bool:
        if run.header is not None and (asked := json.dumps(json.loads(run.header)["copy"])) not in verdicts:
            header = Header.load(run.header)
            verdicts[asked] = any(map(header.may_name, ids))
        return (run.header is not None and verdicts[asked]) or (run.current and run.id in ids)

    return list(filter(may_hold, copies.find_runs(transaction)))


def unfinished_transfers(database: Database, job: str) -> Iterator[list[Transfer]]:
    """All that may have left a partial file of the copy, a page at a time."""
    with database.read() as transaction:
        run = copies.current_run(transaction, job)
        manifest = load_manifest(transaction, run) if run else None
    for page in manifest.pages if manifest else ():
        if manifest and page.step in (Step.FILES, Step.LEFTOVERS) and page.sums["left"]:
            transfers = (manifest.header.transfer_of(item) for item in page.items() if item.is_left)
            if chosen := [each for each in transfers if each.no_op or not each.folder]:
                yield chosen
    if run and run.broadcast and manifest:  # Its spools are named after no file.
        copy = manifest.header.copy
        source, top = (
            path if manifest.header.folder else posixpath.dirname(path) for path in (copy.source, copy.destination)
        )
        yield [Transfer(source, top, 0, folder=True, no_op=True)]


def _files(transaction: Transaction, run: copies.Run, job: JobRecord) -> Iterator[JobRecord]:
    if (manifest := load_manifest(transaction, run)) is None:
        return
    begun = copies.partial_files(transaction, run) if run.current and job.state != State.DONE else {}
    per_byte, added_at = (job.duration - FILE_SECONDS) / max(job.total, run.size, 1), moment(run.added_at)
    for name, step, item in manifest.items():
        if run.current or run.state == State.DONE or not item.is_left:
            state, is_file = _state(item, step, State(run.state)), step == Step.FILES and begun
            done = begun.get(manifest.header.transfer_of(item).destination, 0) if is_file else 0
            ended = item.finished_at or (run.added_at if item.state == "skipped" else run.finished_at)
            yield JobRecord(
                name,
                job.a,
                job.b,
                state,
                job.kind,
                FILE_SECONDS + per_byte * item.size,
                job.weight,
                item.size if state == State.DONE else done,
                item.size,
                job.failures if item.error else 0,
                item.error,
                item.result,
                added_at,
                job.release_at if run.current else added_at,
                None if state in (State.PENDING, State.RUNNING) or not ended else moment(ended),
            )


def _state(item: Item, step: Step, copy: State) -> State:
    if not item.is_left or copy == State.DONE:
        return State.DONE
    if copy == State.CANCELLED or item.state == "cancelled":
        return State.CANCELLED
    if copy == State.FAILED:
        return State.FAILED if item.state == "failed" else State.PENDING
    return copy if step == Step.FILES else State.PENDING


def _recency(record: JobRecord) -> datetime:
    """Of two records of one file, the one with the later news counts."""
    return record.finished_at or record.added_at
