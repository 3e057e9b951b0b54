"""What the routes and the views read. Whatever they change goes through `Scheduler`."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from sqlalchemy import ColumnElement

from scheduler.domain.clock import past_time
from scheduler.domain.copies import CopyRecord
from scheduler.domain.errors import InputError
from scheduler.domain.forecasts import ExpectedEnd, Forecast
from scheduler.domain.records import UNFINISHED, JobRecord, State
from scheduler.domain.recurrences import RunRecord
from scheduler.domain.settings import Settings
from scheduler.domain.work import LINE
from scheduler.replanning.forecast import MOST_IN_STATUS
from scheduler.service.service import Service
from scheduler.store import browsing, copies, queries, runs, tables
from scheduler.store.campaigns import Campaign, find_campaign
from scheduler.store.database import Transaction, moment
from scheduler.web.records import Command, CopyRun, FileRecord, Page, Progress, Stretch
from scheduler.work.transfers.journal import load_manifest
from scheduler.work.transfers.records import jobs_by_file, owner_of

if TYPE_CHECKING:
    from scheduler.api import Scheduler

T = TypeVar("T")

TAIL_BYTES = 100_000
_PATIENCE = 3  # Seconds for which a request waits for a lock.
_JOBS = tables.jobs.c


class Backend:
    """The database as a service sees it, whether that dispatches or stands by.

    A cursor is the number of the first row of a page, so a page costs the same wherever it lies.
    """

    def __init__(self, scheduler: "Scheduler", service: Service) -> None:
        self._scheduler, self._service = scheduler, service

    @property
    def settings(self) -> Settings:
        return self._service.settings

    @property
    def scheduler(self) -> "Scheduler":
        self._scheduler.settings = self.settings  # The service reloads them.
        return self._scheduler

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        with self._service.database.read(_PATIENCE) as transaction:
            yield transaction

    def job(self, name: str) -> JobRecord:
        """A job, or a file of a copy."""
        for job in self.scheduler.jobs(name, files=False) or self.scheduler.jobs(name):
            return job
        raise InputError(f"there is no job {name!r}; `bisched jobs` lists the ids")

    def jobs(
        self, states: Sequence[State], run: int | None, limit: int, first: int | None, *, latest: bool = False
    ) -> Page[JobRecord]:
        """With a copy as one job."""
        with self.read() as transaction:
            conditions = _among(transaction, run) + ([_JOBS.state.in_(list(map(str, states)))] if states else [])
            return _page_of_jobs(transaction, conditions, limit, first, latest)

    def hosts_of(self, name: str, limit: int, first: int | None) -> Page[JobRecord]:
        """The jobs of the copy to many hosts that has this id, if any has."""
        with self.read() as transaction:
            return _page_of_jobs(transaction, [_JOBS.parent == name, _JOBS.broadcast.is_not(None)], limit, first)

    def jobs_by_file(
        self, states: Sequence[State], run: int | None, limit: int, first: int, skip: int
    ) -> Page[JobRecord]:
        """With each copy's files in its place. The first `skip` of these have been given already."""
        found, keys = list[JobRecord](), list[int]()
        with self.read() as transaction:
            among = _among(transaction, run)
            if states:
                among.append(_JOBS.state.in_(list(map(str, states))) | (_JOBS.kind == "transfer"))
            while len(found) < limit:
                keys = browsing.job_keys(transaction, limit - len(found) + 1, _JOBS.key >= first, *among)
                # A copy goes by itself, since a page may end within it.
                copy = browsing.job_keys(transaction, 1, _JOBS.key.in_(keys), _JOBS.kind == "transfer")
                batch = [key for key in keys[: limit - len(found)] if not copy or key < copy[0]] or keys[:1]
                records = jobs_by_file(transaction, None, states, _JOBS.key.in_(batch))[skip:]
                if len(records) > (room := limit - len(found)):
                    return Page(found + records[:room], f"{batch[0]}.{skip + room}")
                found += records
                if len(batch) == len(keys):
                    return Page(found)
                first, skip = keys[len(batch)], 0
        return Page(found, str(first))

    def forecast(self, *ids: str, limit: int | None = None) -> Forecast | None:
        """None for a backlog so large that the dispatcher would feel it."""
        with self.read() as transaction:
            is_large = browsing.has_more(transaction, MOST_IN_STATUS, _JOBS.state.in_(list(map(str, UNFINISHED))))
        return None if is_large else self.scheduler.forecast(*ids, limit=limit)

    def queue(self, limit: int, first: int = 0) -> Page[Progress]:
        """The unfinished jobs in the order of the forecast, or else in that of their adding."""
        forecast = self.forecast(limit=first + limit + 1)
        with self.read() as transaction:
            if forecast:
                ids = browsing.with_hosts(transaction, [each.id for each in forecast.jobs])[first:]
            else:
                ids = browsing.unfinished_ids(transaction, limit + 1, first)
        return Page(self.progress(ids[:limit]), str(first + limit) if len(ids) > limit else None)

    def progress(self, ids: Sequence[str]) -> list[Progress]:
        """Of those that are unfinished, in the same order."""
        if not ids:
            return []
        ends = {each.id: each for each in forecast.jobs} if (forecast := self.forecast(*ids)) else {}
        with self.read() as transaction:
            rows = {row.id: row for row in browsing.progress_rows(transaction, ids) if row.state in UNFINISHED}
        return [_progress(rows[name], ends.get(name)) for name in ids if name in rows]

    def command(self, job: str) -> Command:
        with self.read() as transaction:
            spec = browsing.stored_spec(transaction, owner_of(transaction, job))
        work = spec.get("work", {})
        line = shlex.join(work["options"]["words"]) if work.get("kind") == LINE else None
        return Command(line or spec.get("command") or spec.get("call"), spec.get("command_b"), spec.get("after", []))

    def stretches(self, job: str, limit: int) -> list[Stretch]:
        """The latest first."""
        with self.read() as transaction:
            rows, now = browsing.last_slices(transaction, owner_of(transaction, job), limit), transaction.now
        return [
            Stretch(outcome, moment(start), max((end or now) - start, 0), error) for outcome, start, end, error in rows
        ]

    def tail(self, job: str) -> str:
        with self.read() as transaction:
            return browsing.output_tail(transaction, owner_of(transaction, job), TAIL_BYTES)

    def copies(self, since: str | None, limit: int, first: int) -> Page[CopyRecord]:
        table = tables.copies.c
        with self.read() as transaction:
            conditions = [table.number >= first]
            if since is not None:
                cutoff = past_time(since, transaction.now)
                current = copies.CURRENT & (_JOBS.finished_at.is_(None) | (_JOBS.finished_at >= cutoff))
                conditions.append(current | (table.finished_at >= cutoff))
            numbers = browsing.copy_numbers(transaction, limit + 1, *conditions)
            return Page(copies.list_copies(transaction, numbers=numbers[:limit]), _next(numbers, limit))

    def copy_runs(self, *, run: int | None = None, job: str | None = None) -> list[CopyRun]:
        """Those of a recurrence's run, or a copy's latest."""
        with self.read() as transaction:
            own = copies.CURRENT & (_JOBS.id == job) if run is None else runs.copies_of(run)
            found = copies.find_runs(transaction, own)
        return [
            CopyRun(r.number, r.id, r.source, r.destination, r.state, r.files_done, r.size_done, r.error) for r in found
        ]

    def files(self, copy: int, limit: int, first: int) -> Page[FileRecord]:
        """What one run of a copy has had to do. Files that were there already are not among that."""
        with self.read() as transaction:
            if not (found := copies.find_runs(transaction, tables.copies.c.number == copy)):
                raise InputError(f"there is no record {copy} of a copy; it may have been pruned")
            manifest = load_manifest(transaction, found[0])
        items = islice(manifest.items() if manifest else (), first, first + limit + 1)
        files = [FileRecord(name, item.state, item.size, item.error) for name, _, item in items]
        return Page(files[:limit], str(first + limit) if len(files) > limit else None)

    def run(self, number: int) -> RunRecord:
        with self.read() as transaction:
            return runs.find_run(transaction, number)

    def runs(
        self, name: str | None, since: str | None, limit: int, first: int | None, *, latest: bool = False
    ) -> Page[RunRecord]:
        with self.read() as transaction:
            cutoff = None if since is None else past_time(since, transaction.now)
            found = runs.list_runs(transaction, name, cutoff, first=first, limit=limit + 1, latest=latest)
        return Page(found[:limit], _next([run.id for run in found], limit))

    def campaigns(self, limit: int, first: int) -> Page[Campaign]:
        with self.read() as transaction:
            rows = browsing.campaign_ids(transaction, limit + 1, first)
            found = [find_campaign(transaction, row.id) for row in rows[:limit]]
        return Page(found, _next([row.number for row in rows], limit))


def page_of(items: Sequence[T], limit: int, first: int) -> Page[T]:
    """For a list that is short enough to read whole."""
    return Page(list(items[first : first + limit]), str(first + limit) if first + limit < len(items) else None)


def _page_of_jobs(
    transaction: Transaction, conditions: list[ColumnElement[bool]], limit: int, first: int | None, latest: bool = False
) -> Page[JobRecord]:
    if first is not None:
        conditions = [*conditions, _JOBS.key <= first if latest else _JOBS.key >= first]
    keys = browsing.job_keys(transaction, limit + 1, *conditions, latest=latest)
    listed = queries.list_jobs(transaction, condition=_JOBS.key.in_(keys[:limit]))
    return Page(listed[::-1] if latest else listed, _next(keys, limit))


def _next(numbers: Sequence[int], limit: int) -> str | None:
    return str(numbers[limit]) if len(numbers) > limit else None


def _among(transaction: Transaction, run: int | None) -> list[ColumnElement[bool]]:
    return [] if run is None else [runs.jobs_of(runs.find_run(transaction, run))]


def _progress(row: Any, end: ExpectedEnd | None) -> Progress:
    moves_bytes = row.unit == "bytes"
    share = row.progress / (row.total or 1)
    return Progress(
        *(row.id, row.a, row.b, row.state, row.weight),
        share=min(share if moves_bytes else max(share, row.seconds / row.duration), 0.99),
        seconds=max(row.seconds, 0),
        size=row.total if moves_bytes else None,
        rate=row.progress / row.seconds if moves_bytes and row.progress and row.seconds > 0 else None,
        expected_at=end.expected_at if end else None,
        deadline=end.deadline if end else None,
        late=bool(end and end.late),
    )
