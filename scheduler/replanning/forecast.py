"""When the unfinished work in a database is expected to end, and what will be late."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from scheduler.domain.backlog import LiveJob
from scheduler.domain.deadlines import LATEST
from scheduler.domain.forecasts import ExpectedEnd, Forecast, GroupRecord
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Pause
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.groups import inherit
from scheduler.executor.core.ranks import Placement
from scheduler.formats.memory import gc_paused
from scheduler.replanning.maintenance import calendars
from scheduler.replanning.remainders import rank_order
from scheduler.replanning.simulation import ends_by_load, simulated_ends
from scheduler.store.backlog import parents, unfinished_jobs
from scheduler.store.database import Database, Transaction, moment
from scheduler.store.dependencies import stranded_jobs, undone_jobs
from scheduler.store.groups import group_priorities, list_groups
from scheduler.store.lease import live_holder
from scheduler.store.plans import last_plan, list_plans
from scheduler.store.processors import away_processors, drained_processors, learned_rates
from scheduler.store.timings import recent_times, seconds_under_way

MOST_SIMULATED = 500  # Unfinished jobs.
MOST_IN_STATUS = 10_000  # With more, a forecast is too slow to be made unasked.
_MOST_PLANNED = 10 * MOST_SIMULATED  # A larger plan is slow to read.
_NO_SPEC = '{"a": "", "b": "", "duration": 1}'  # Nothing is run, and this is quick to parse.
_REUSE = 20  # A forecast serves for this many times as long as it took to make.


class _End(NamedTuple):
    """What is expected of one job. They sort as `Forecast` lists them."""

    on_time: bool
    at: float  # Infinite if it cannot run.
    id: str
    job_group: str | None
    deadline_at: float | None

    def record(self) -> ExpectedEnd:
        return ExpectedEnd(self.id, self.job_group, _date(self.at), _date(self.deadline_at), not self.on_time)


class Forecaster:
    """Makes forecasts, and keeps the last so that asking often costs little. It is safe to share between threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._basis: object = None
        self._expires = -math.inf
        self._listed: list[_End] = []
        self._ends: dict[str, _End] = {}  # The parts of copies too.
        self._last: Forecast | None = None

    def get(
        self, database: Database, settings: Settings, ids: Collection[str] = (), limit: int | None = None
    ) -> Forecast:
        """It lists the first `limit` jobs and groups, or only those with the given ids."""
        with self._lock, database.read() as transaction:
            control = transaction.control
            basis = database, id(settings), control.revision, control.holder
            if self._last is None or basis != self._basis or time.monotonic() >= self._expires:
                began = time.thread_time()
                with gc_paused():
                    self._last = self._make(transaction, settings)
                self._basis, self._expires = basis, time.monotonic() + _REUSE * (time.thread_time() - began)
            last, listed, ends = self._last, self._listed, self._ends
        chosen = sorted(ends[name] for name in set(ids) if name in ends) if ids else listed
        groups = (group for group in last.groups if not ids or group.id in ids)
        return replace(last, jobs=[end.record() for end in islice(chosen, limit)], groups=list(islice(groups, limit)))

    def _make(self, transaction: Transaction, settings: Settings) -> Forecast:
        each = _Backlog(transaction, settings).ends()
        ends = self._listed = sorted(_whole_copies(each, parents(transaction)) if each else ())
        self._ends, members = {end.id: end for end in (*each, *ends)}, defaultdict[str | None, list[_End]](list)
        for end in ends:
            members[end.job_group].append(end)
        groups = [_expected(group, members[group.id]) for group in list_groups(transaction)] if ends else []
        groups.sort(key=lambda group: (not group.late, group.expected_at or moment(LATEST)))
        last = max((end.at for end in ends if end.at < math.inf), default=None)
        late = sum(not end.on_time for end in ends)
        return Forecast(moment(transaction.now), _date(last), len(ends), late, [], groups)


class _Backlog:
    """The unfinished jobs, each cut down to what is left of it, in real seconds or in bytes."""

    def __init__(self, transaction: Transaction, settings: Settings) -> None:
        self._transaction, self._now = transaction, transaction.now
        self._settings = settings.model_copy(update={"timeout": None})
        loaded = unfinished_jobs(transaction)
        self._jobs = [job for job in loaded if job.state != State.DONE]
        self._senders = [job for job in loaded if job.state == State.DONE]
        if not self._jobs:
            return
        inherit(self._jobs, group_priorities(transaction, {job.job_group for job in self._jobs if job.job_group}))
        self._rates, self._is_dispatched = learned_rates(transaction), live_holder(transaction) is not None
        # Without a dispatcher, what was running starts again.
        self._under_way = seconds_under_way(transaction) if self._is_dispatched else {}
        # Quick jobs that beat their estimates say nothing of long ones.
        histories = defaultdict[int, Estimates](self._estimates)
        for estimate, seconds in recent_times(transaction):
            histories[_magnitude(estimate)].observe_time(estimate, seconds)
        for job in self._jobs:
            job.timeout, job.losses, job.spec, job.kind = None, 0, _NO_SPEC, ""  # Those of `exec` are simulated too.
            if job.unit == "slots":
                history = histories[_magnitude(job.duration)]
                estimate = history.seconds(job, job.total - job.progress)
                job.duration = max(history.expected(job, estimate, self._under_way.get(job.key, 0)), 1e-6)
                job.total, job.progress, job.spent = max(job.total - job.progress, 1), 0, 0

    def ends(self) -> list[_End]:
        if not self._jobs:
            return []
        closed = drained_processors(self._transaction) | away_processors(self._transaction).keys()
        stranded = stranded_jobs(self._transaction, closed)
        free = [
            job
            for job in self._jobs
            if self._holds_its_ports(job) or (job.a not in closed and job.b not in closed and job.id not in stranded)
        ]
        if len(free) > MOST_SIMULATED:
            return self._with(None, free)
        order = self._stored_order(free)
        found = self._with(self._simulated(free, order), free)
        if order and not self._is_dispatched and not all(end.on_time for end in found):
            # The next dispatcher makes a new plan, and the stored one may be older than a deadline.
            afresh = self._with(self._simulated(free, []), free)
            return max(found, afresh, key=lambda ends: sum(end.on_time for end in ends))
        return found

    def _with(self, times: dict[int, float] | None, free: Sequence[LiveJob]) -> list[_End]:
        """A job that cannot run is late once it would be too late to start it now."""
        estimates, ends = self._estimates(), []
        if times is None:
            first = {job.key for job in free if self._holds_its_ports(job)}
            times = ends_by_load(free, first, estimates, self._settings, self._now)
        for job in self._jobs:
            at, due = times.get(job.key, math.inf), job.deadline_at
            on_time = due is None or (at if at < math.inf else self._now + estimates.left(job)) <= due
            ends.append(_End(on_time, at, job.id, job.job_group, due))
        return ends

    def _simulated(self, free: Sequence[LiveJob], order: Sequence[Placement]) -> dict[int, float] | None:
        availability, now = Availability(calendars(self._settings)), self._now
        dispatcher = Dispatcher(self._settings, self._estimates(), availability, "")
        undone = undone_jobs(self._transaction, {name for job in free for name in job.after})
        dispatcher.learn([*self._senders, *(replace(job) for job in free if self._holds_its_ports(job))], undone, now)
        started = dispatcher.instructions(now)
        dispatcher.learn([replace(job) for job in free if not self._holds_its_ports(job)], undone, now)
        if order:
            dispatcher.adopt(order, now)
        return simulated_ends(dispatcher, now, started)

    def _stored_order(self, free: Sequence[LiveJob]) -> list[Placement]:
        """That of the last plan, for the jobs that it knows."""
        latest = list_plans(self._transaction, 1)
        if not latest or latest[0].jobs > _MOST_PLANNED or not (stored := last_plan(self._transaction)):
            return []
        plan, made_at, estimates = stored[0], stored[1].made_at.timestamp(), self._estimates()
        planned = {job.id: job for job in plan.jobs}
        known = [job for job in free if job.id in planned and job.added_at <= made_at + 1e-3]
        ranked = (known[position] for position in rank_order(known, [planned[job.id].finish for job in known]))
        starts = ((job, made_at + planned[job.id].slices[0].start * plan.slot_seconds) for job in ranked)
        return [Placement(job, start, estimates.left(job) or 1e-9, job.weight) for job, start in starts]

    def _holds_its_ports(self, job: LiveJob) -> bool:
        return job.key in self._under_way and job.pause in (Pause.NEVER, Pause.RANGE)

    def _estimates(self) -> Estimates:
        estimates = Estimates(self._settings, self._rates)
        estimates.advance(self._now)
        return estimates


def _magnitude(seconds: float) -> int:
    return round(math.log(seconds, 4))


def _whole_copies(ends: list[_End], parent_of: Mapping[str, str]) -> Iterable[_End]:
    """With a copy once, as late as the latest of its files or hosts."""
    whole: dict[str, _End] = {}
    for end in sorted(ends, key=lambda end: (not end.on_time, end.at)) if parent_of else ():
        name = parent_of.get(end.id, end.id)
        whole[name] = end._replace(id=name, at=max(end.at, whole.get(name, end).at))
    return whole.values() if parent_of else ends


def _expected(group: GroupRecord, members: Sequence[_End]) -> GroupRecord:
    last = math.inf if group.jobs_failed else max((end.at for end in members), default=math.inf)
    return replace(group, expected_at=_date(last), late=group.late or not all(end.on_time for end in members))


def _date(seconds: float | None) -> datetime | None:
    return None if seconds is None or seconds == math.inf else moment(min(seconds, LATEST))
