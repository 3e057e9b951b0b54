"""One `exec`: its job, the dispatching that it does if nobody else will, and its wait."""

import logging
import math
import os
import secrets
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from types import FrameType

import psutil
from sqlalchemy import ColumnElement, select

from scheduler.domain.errors import InputError, SchedulerError
from scheduler.domain.jobs import Job
from scheduler.domain.lines import Line
from scheduler.domain.links import crossed, occupied
from scheduler.domain.records import UNFINISHED
from scheduler.domain.settings import Settings
from scheduler.domain.work import ATTACHED, Work
from scheduler.executor.runtime.lease import PATIENCE
from scheduler.launchers.direct import DirectLauncher
from scheduler.launchers.trees import MARK
from scheduler.service.service import Service
from scheduler.store.callers import add_caller, enclosing_jobs
from scheduler.store.database import Database, Transaction
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.lease import EXECS, live_holder
from scheduler.store.processors import drained_processors
from scheduler.store.queries import list_jobs
from scheduler.store.tables import jobs
from scheduler.work.commands.caller import Caller
from scheduler.work.commands.lines import shape_of, warn_of_database
from scheduler.work.kind import Context
from scheduler.work.kinds import Kinds
from scheduler.work.transfers.requests import store_work

log = logging.getLogger(__name__)

_UNFINISHED = jobs.c.state.in_([state.value for state in UNFINISHED])


def store_once(transaction: Transaction, job: Job, kinds: Kinds, settings: Settings) -> str:
    """Each call is a job of its own. One with an id takes the place of an earlier one that has ended."""
    job = _named(job)
    if list_jobs(transaction, ids=[job.id], states=UNFINISHED):
        raise InputError(f"the job {job.id!r} has not ended; give this one another id, or cancel that")
    store_work(transaction, [job], kinds.admit, settings)
    return job.id


def execute(service: Service, job: Job) -> int:
    """Stores a line's job, and runs the line in this process when its turn comes."""
    line, settings = Line.of(job), service.settings
    warn_of_database(line, service.database.file)
    job = replace(_named(job), work=Work(ATTACHED, {"shape": shape_of(job, line)}))
    with service.database.write() as transaction:
        _refuse_to_wait_for_itself(transaction, job, settings)
        key = add_caller(transaction, store_once(transaction, job, service.kinds, settings))
    with closing(Context(settings, service.database)) as context:
        context.launcher = DirectLauncher(settings.ssh)
        caller = Caller(job, key, line, context)
        caller.on_report, caller.obstacle = lambda: service.wake(), _Obstacles(job, settings.give_up_after)
        caller.size_matters = lambda transaction: _size_matters(transaction, job, settings)
        with _passing_signals(caller, service.database), _dispatching(service):
            return caller.run()


def _refuse_to_wait_for_itself(transaction: Transaction, job: Job, settings: Settings) -> None:
    """A script that runs as a job may call `exec` in turn."""

    def sides(a: str, b: str) -> set[tuple[str, bool]]:
        return {(a, False), (b, settings.processor(b).duplex)}

    ancestors = {each.pid for each in psutil.Process().parents()}
    for name, a, b in enclosing_jobs(transaction, ancestors, os.environ.get(MARK, "")):
        if held := [end for end, _ in sides(a, b) & sides(job.a, job.b) if settings.processor(end).ports == 1]:
            raise InputError(f"this runs within the job {name!r}, which holds {held[0]}; run it without `bisched exec`")


def _named(job: Job) -> Job:
    return job if job.id else replace(job, id=f"{Line.of(job).program}-{secrets.token_hex(4)}")


@contextmanager
def _dispatching(service: Service) -> Iterator[None]:
    def dispatch() -> None:
        while not service.signals.drain:
            try:
                service.run(lambda transaction, holder: False, EXECS)
            except SchedulerError as error:
                log.warning("%s", error)
                time.sleep(1)

    thread = threading.Thread(target=dispatch, name="dispatcher", daemon=True)
    thread.start()
    try:
        yield
    finally:
        service.drain()
        service.wake()
        thread.join(5 if service.dispatching else 0)


@contextmanager
def _passing_signals(caller: Caller, database: Database) -> Iterator[None]:
    """One that is ignored, as under nohup, stays so."""

    def handle(number: int, frame: FrameType | None) -> None:
        if number != signal.SIGTSTP:
            caller.on_signal(number)
            return
        # Ctrl-Z waits for our other threads' writes. Stopped within one, we would keep SQLite locked for everybody.
        with suppress(SchedulerError), database.write(PATIENCE):
            pass
        signal.raise_signal(signal.SIGSTOP)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP) if is_main else ()
    heeded = [number for number in numbers if signal.getsignal(number) is not signal.SIG_IGN]
    before = {number: signal.signal(number, handle) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _awaited(job: Job) -> ColumnElement[bool]:
    return jobs.c.id.in_(job.after) | jobs.c.parent.in_(job.after)


def _size_matters(transaction: Transaction, job: Job, settings: Settings) -> bool:
    """Whether it has a deadline, or a rival for a processor or a link."""
    if list_jobs(transaction, states=UNFINISHED, condition=_awaited(job), limit=1):  # That may yet make the source.
        return False
    if job.deadline is not None:
        return True
    others = select(jobs.c.a, jobs.c.b).where(_UNFINISHED, jobs.c.id != job.id).distinct()
    if not crossed(settings.links, job.a, job.b):  # This is asked each second, so the database does what it can.
        others = others.where(jobs.c.a.in_([job.a, job.b]) | jobs.c.b.in_([job.a, job.b])).limit(1)
    own = occupied(settings.links, job.a, job.b)
    return any(own & occupied(settings.links, a, b) for a, b in transaction.execute(others).all())


class _Obstacles:
    """Tells why a job that waits will not start unless somebody acts."""

    def __init__(self, job: Job, patience: float) -> None:
        self._job, self._patience, self._unserved_since = job, patience, math.inf

    def __call__(self, transaction: Transaction) -> str | None:
        job = self._job
        if drained := drained_processors(transaction) & {job.a, job.b}:
            return f"{min(drained)} is drained; `bisched restore` puts it back to work"
        if not job.after:
            return None
        if awaited := stranded_jobs(transaction).get(job.id):
            return f"it waits for {awaited}, which cannot run"
        stored = list_jobs(transaction, states=UNFINISHED, condition=_awaited(job) & (jobs.c.kind != ATTACHED), limit=1)
        is_served = not stored or ((holder := live_holder(transaction)) and holder.origin != EXECS)
        self._unserved_since = math.inf if is_served else min(self._unserved_since, time.monotonic())
        if time.monotonic() >= self._unserved_since + self._patience:
            return f"it waits for {stored[0].id}, which nothing runs; start `bisched run` or `bisched serve`"
        return None
