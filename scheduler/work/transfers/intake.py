"""From what users ask for to the jobs that are stored."""

import json
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import func, select

from scheduler.domain.jobs import Job, named
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.settings import Settings
from scheduler.domain.specs import job_from
from scheduler.domain.work import Copy, Transfer
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import Launcher
from scheduler.store import tables
from scheduler.store.database import Transaction
from scheduler.work.transfers.paths import job_id

log = logging.getLogger(__name__)

_ROW = tables.jobs.c
_SKIPS_SHOWN = 10
_AT_ONCE = 6  # Copies that are listed side by side. OpenSSH begins to refuse at ten logins under way.


class Intake(NamedTuple):
    jobs: list[Job]
    unchanged: int  # Files that need no transfer.
    copies: Sequence[str] = ()  # Their names, by which a job may wait even for one that has nothing to do.
    covers: Sequence[Callable[[Job], bool]] = ()

    def to_store(self, transaction: Transaction) -> list[Job]:
        """The jobs, with those that the stored ones call for."""
        extra = [*self._for_the_failed(transaction), *self._for_the_unfinished(transaction)] if self.copies else []
        return [*self.jobs, *extra] if extra else self.jobs

    def _for_the_failed(self, transaction: Transaction) -> Iterable[Job]:
        """A stand-in for each failed job of which the listings show no more need.

        Its folder has been mended, say, or its file is gone. Left as it is, it would hold up all that follows the copy.
        """
        ended = (_ROW.state == State.FAILED.value) | ((_ROW.state == State.CANCELLED.value) & _ROW.bundle.is_not(None))
        specs = transaction.execute(select(_ROW.spec).where(_ROW.kind == "transfer", ended)).scalars()
        jobs = map(job_from, map(json.loads, specs))
        failed = {job.id: job for job in jobs if any(covers(job) for covers in self.covers)}
        for job in self.jobs if failed else ():
            failed.pop(job.id, None)
        return map(_stand_in, failed.values())

    def _for_the_unfinished(self, transaction: Transaction) -> Iterable[Job]:
        """A file that is stored already stays in the copy that stored it. What waits for this copy must wait for it."""
        if not (awaited := {name for job in self.jobs for name in job.after}):
            return
        unfinished = _ROW.kind == "transfer", _ROW.state.in_([state.value for state in UNFINISHED])
        elsewhere = func.coalesce(_ROW.bundle, "").not_in(sorted(awaited & {_bundle(job) for job in self.jobs}))
        stored = {
            row.id: row.bundle
            for row in transaction.execute(select(_ROW.id, _ROW.bundle).where(*unfinished, elsewhere))
        }
        shared = defaultdict[str, list[Job]](list)
        for job in self.jobs:
            if job.id in stored and _bundle(job) in awaited:
                shared[_bundle(job)].append(job)
        for bundle, jobs in shared.items():
            after = sorted({stored[job.id] or job.id for job in jobs})
            yield replace(_stand_in(jobs[0]), id=job_id(f"{bundle} (stored before {jobs[0].id})"), after=tuple(after))


def expanded(items: Sequence[Job | Copy], settings: Settings, launcher: Launcher | None = None) -> Intake:
    """Jobs with ids, a copy giving one for each file that is not at its destination yet. Nothing is written.

    A launcher that is open already saves logging in again.
    """
    copies = [item for item in items if isinstance(item, Copy)]
    if not copies:
        return Intake(named(item for item in items if isinstance(item, Job)), 0)
    from scheduler.work.transfers.ends import resolved
    from scheduler.work.transfers.expansion import Expansion, expand
    from scheduler.work.transfers.sites import survey

    def expand_one(copy: Copy) -> Expansion:
        return expand(
            resolved(copy, settings, opened), settings, lambda end, query: opened.call(end, survey, end, query)
        )

    lent = nullcontext(launcher) if launcher else closing(open_launcher(settings))
    with lent as opened, ThreadPoolExecutor(_AT_ONCE, "expand") as threads:
        # Alone, it stays in this thread, where Ctrl-C reaches it.
        expansions = list((threads.map if len(copies) > 1 else map)(expand_one, copies))
    skipped = [each for expansion in expansions for each in expansion.skipped]
    for place, reason in skipped[:_SKIPS_SHOWN]:
        log.warning("Left out %s: %s", place, reason)
    if len(skipped) > _SKIPS_SHOWN:
        log.warning("Left out %d more", len(skipped) - _SKIPS_SHOWN)
    for warning in dict.fromkeys(each for expansion in expansions for each in expansion.warnings):
        log.warning("%s", warning)
    in_order = iter(expansions)
    jobs = named(job for item in items for job in ([item] if isinstance(item, Job) else next(in_order).jobs))
    unchanged = sum(expansion.unchanged for expansion in expansions)
    return Intake(jobs, unchanged, [each.name for each in expansions], [each.covers for each in expansions])


def _bundle(job: Job) -> str:
    return (job.transfer and job.transfer.copy) or ""


def _stand_in(job: Job) -> Job:
    old = job.transfer
    assert old is not None
    transfer = Transfer(old.source, old.destination, 0, copy=old.copy, depth=old.depth, needless=True)
    return replace(job, duration=0.001, release=0, after=(), transfer=transfer)
