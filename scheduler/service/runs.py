"""One `run`: the work that it was asked for, how long it waits for that, and what it has to say at its end."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from sqlalchemy import ColumnElement, func, select

from scheduler.domain.copies import CopyRecord
from scheduler.domain.records import UNFINISHED, JobRecord, RunResult, State
from scheduler.domain.specs import is_same_job, job_spec
from scheduler.domain.work import ATTACHED
from scheduler.service.service import Dispatched, Service
from scheduler.signals import on_signals
from scheduler.store import copies, queries, tables
from scheduler.store.backlog import COPIES
from scheduler.store.database import Transaction, in_batches
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.lease import Holder
from scheduler.store.processors import away_processors, drained_processors
from scheduler.work.transfers.records import file_ids
from scheduler.work.transfers.requests import Stored

_JOBS = tables.jobs.c
_NOT_ATTACHED = _JOBS.kind != ATTACHED  # A waiting `exec` answers for its own job.


@dataclass
class Run:
    """A wait for work: for what was just `stored`, or without that for all that is stored and not cancelled."""

    service: Service
    stored: Stored | None
    began: float  # Before the jobs were added.
    _away_since: dict[str, float] = field(default_factory=dict)
    _left_at_once: bool = False

    def run(self, *, wait: bool, only_copies: bool = False) -> RunResult:
        """With `only_copies` it dispatches no other sort of work, and ends as soon as its own has."""
        self._ids = [job.id for job in self.stored.jobs] if self.stored else None
        if self.stored:
            self.stored.lend_listings(self.service.at_work.context)
        with self.service.database.read() as transaction:
            self._revision = transaction.control.revision
            self._last_key = transaction.execute(select(func.max(_JOBS.key))).scalar() or 0

        def may_leave(transaction: Transaction, holder: Holder) -> bool:
            added = self.stored and self.stored.added.stored
            self._left_at_once = holder.origin is None and not wait and not added
            return self._left_at_once or not self._is_awaited(transaction)

        with on_signals(self.service.stop, self.service.drain):
            origin, own = (COPIES, self._ids) if only_copies else (None, None)
            dispatched = self.service.run(may_leave, origin, own)
        with self.service.database.read() as transaction:
            return self._result(transaction, dispatched)

    def _is_awaited(self, transaction: Transaction) -> bool:
        now, patience = time.monotonic(), self.service.settings.give_up_after
        self._away_since = {name: self._away_since.get(name, now) for name in away_processors(transaction)}
        gone = [name for name, since in self._away_since.items() if now - since >= patience]
        if self._ids is None:
            return queries.any_awaited(transaction, (_JOBS.revision <= self._revision) & _NOT_ATTACHED, gone)
        return any(queries.any_awaited(transaction, _JOBS.id.in_(batch), gone) for batch in in_batches(self._ids))

    def _result(self, transaction: Transaction, dispatched: Dispatched) -> RunResult:
        undone = self._jobs(transaction, _JOBS.state != State.DONE.value)
        waiting, records = [job for job in undone if job.state in UNFINISHED], self._copies(transaction)
        waited = not self._left_at_once and not dispatched.interrupted
        drained, stranded = drained_processors(transaction), stranded_jobs(transaction)
        away = {name: absence.reason for name, absence in away_processors(transaction).items()}
        free = [job for job in waiting if job.id not in stranded and drained.isdisjoint((job.a, job.b))]
        # With no jobs given, an old failure must not fail every tick of a crontab.
        new = queries.ended_since(transaction, State.FAILED, self.began)
        failed = [job.id for job in undone if job.state == State.FAILED and (self.stored or job.id in new)]
        behind_failures = stranded_jobs(transaction, only_ended=True) if waited else {}
        own = {job.id for job in waiting}
        result = RunResult(
            done=0,
            failed=[
                *file_ids(transaction, failed, failed=True),
                *(() if self.stored else dispatched.failed_recurrences),
            ],
            left=len(waiting) + sum(max(_files_left(each) - 1, 0) for each in records if each.state in UNFINISHED),
            interrupted=dispatched.interrupted,
            away=sorted({end for job in free for end in (job.a, job.b) if end in away}) if waited else [],
            stranded={name: awaited for name, awaited in behind_failures.items() if name in own},
            unfinished={job.id: _reason(job, drained, away, stranded) for job in self._asked(transaction, undone)},
            copies=records if self.stored else [],
        )
        elsewhere = {each.id for each in result.copies if each.state == State.DONE}.difference(dispatched.done)
        for job in queries.list_jobs(transaction, ids=list(elsewhere)):
            result.warnings.extend((job.result or {}).get("warnings", ()))
        result.unfinished.update(self._replaced(transaction, records))
        return self._with_done(transaction, result, dispatched, records)

    def _jobs(self, transaction: Transaction, condition: ColumnElement[bool]) -> list[JobRecord]:
        return queries.list_jobs(transaction, ids=self._ids, condition=condition & _NOT_ATTACHED)

    def _asked(self, transaction: Transaction, undone: list[JobRecord]) -> list[JobRecord]:
        if self.stored:
            return undone
        wanted = (_JOBS.state != State.CANCELLED.value) | (_JOBS.finished_at >= self.began)
        return self._jobs(transaction, (_JOBS.state != State.DONE.value) & (_JOBS.key <= self._last_key) & wanted)

    def _copies(self, transaction: Transaction) -> list[CopyRecord]:
        numbers = [copy.number for copy in self.stored.copies] if self.stored else None
        return copies.list_copies(transaction, self.began, numbers)

    def _replaced(self, transaction: Transaction, records: Iterable[CopyRecord]) -> dict[str, str]:
        """Given jobs whose rows tell of other work by now, or are gone."""
        if self.stored is None:
            return {}
        ended = {each.id: each for each in records if each.state in (State.FAILED, State.CANCELLED)}
        reasons = {name: _ending(State(each.state), each.error) for name, each in ended.items()}
        for batch in in_batches(self.stored.jobs):
            rows = select(_JOBS.id, _JOBS.spec).where(_JOBS.id.in_([job.id for job in batch]))
            specs = dict(transaction.execute(rows).all())
            for job in batch:
                if job.id not in specs:
                    reasons[job.id] = "was pruned, so its end is not known"
                elif job.kind != "transfer" and not is_same_job(specs[job.id], job_spec(job)):
                    reasons[job.id] = "was replaced by another job with its id"
        return reasons

    def _with_done(
        self, transaction: Transaction, result: RunResult, dispatched: Dispatched, records: list[CopyRecord]
    ) -> RunResult:
        """The files that have jobs of their own are among those of their copies."""
        alone = _JOBS.parent.is_(None) | _JOBS.parent.not_in(select(_JOBS.id).join(tables.copies).correlate(None))
        done, here = set(queries.ended_since(transaction, State.DONE, self.began, alone)), set(dispatched.done)
        for batch in in_batches(list(here - done)):  # Results that an earlier dispatcher could not store.
            done.update(queries.ended_since(transaction, State.DONE, 0, alone, _JOBS.id.in_(batch)))
        recent = copies.list_copies(transaction, self.began) if self.stored else records
        done.difference_update(each.id for each in (*records, *recent))
        own = done if self._ids is None else done.intersection(self._ids)
        files, unasked = sum(each.files_done for each in records), here.difference(self._ids or here)
        besides = len(done & unasked) + sum(each.files_done for each in recent if each.id in unasked)
        skipped = self.stored.added.skipped if self.stored else []
        return replace(
            result,
            done=len(own & here) + files * dispatched.worked + besides,
            done_besides=besides,
            done_elsewhere=len(own - here) + files * (not dispatched.worked),
            already_done=queries.count_done(transaction, skipped, before=self.began),
        )


def _files_left(copy: CopyRecord) -> int:
    return copy.files - copy.files_done


def _ending(state: State, error: str | None) -> str:
    return f"failed: {error}" if state == State.FAILED else f"was cancelled{f': {error}' if error else ''}"


def _reason(job: JobRecord, drained: set[str], away: dict[str, str], stranded: dict[str, str]) -> str:
    if job.state not in UNFINISHED:
        return _ending(job.state, job.error)
    if job.id in stranded:
        return f"waits for {stranded[job.id]}, which cannot run"
    for end in (job.a, job.b):
        if end in drained:
            return f"waits for {end}, which is drained; `bisched restore` puts it back to work"
        if end in away:
            return f"waits for {end}, which is away: {away[end]}"
    return "has not finished"
