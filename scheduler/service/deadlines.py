"""Warns of a deadline as soon as it is expected to be missed."""

import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Future

from scheduler.domain.backlog import LiveJob
from scheduler.domain.forecasts import Forecast
from scheduler.domain.records import State
from scheduler.domain.units import format_duration
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.runtime.runner import Runner
from scheduler.replanning.forecast import Forecaster
from scheduler.replanning.planner import Replanner
from scheduler.store.database import Database, Transaction, moment

log = logging.getLogger(__name__)

_EVERY, _RETRY = 1, 60  # Seconds between looks, and after one that failed.
_REST = 10  # After a slow look, the next waits this many times as long as it took.
_PLAN_PATIENCE = 10  # Seconds for which a look waits for a plan, which may yet meet the deadline.


class DeadlineWatch:
    """The hook that raises one alert for each deadline, of a job or a group, that will be missed or was."""

    def __init__(self, database: Database, runner: Runner, planner: Replanner, alert: Callable[[str, str], None]):
        self._database, self._runner, self._planner, self._alert = database, runner, planner, alert
        self._forecaster = Forecaster()
        self._look: Future[Forecast] | None = None
        self._due = self._began = time.monotonic()
        self._was_planning = True
        self._told: set[tuple[str, float | None]] = set()

    def attend(self, dispatcher: Dispatcher, transaction: Transaction) -> bool:
        for job in dispatcher.changes.jobs.values():
            if job.deadline_at is not None and job.state == State.DONE and (job.finished_at or 0) > job.deadline_at:
                self._tell(job, f"{job.id} ended {format_duration((job.finished_at or 0) - job.deadline_at)} late")
        if self._look and self._look.done():
            look, self._look = self._look, None
            self._due = time.monotonic() + max(_EVERY, _REST * (time.monotonic() - self._began))
            if error := look.exception():  # Unattended work must go on.
                log.error("Deadlines could not be checked: %s", error)
                self._due += _RETRY
            else:
                self._read(look.result(), dispatcher)
        # A plan is in the database only from the round after it came.
        planning = not self._planner.is_settled() or dispatcher.plan_wanted == "arrival"
        wait, self._was_planning = _PLAN_PATIENCE * (planning or self._was_planning), planning
        if self._look is None and time.monotonic() >= self._due + wait:
            self._start_look(dispatcher)
        return False

    def is_settled(self) -> bool:
        return self._look is None

    def _start_look(self, dispatcher: Dispatcher) -> None:
        dated, settings = [job for job in dispatcher.jobs.values() if job.deadline_at is not None], dispatcher.settings
        self._told &= set(map(_subject, dated))
        self._began, self._due = time.monotonic(), time.monotonic() + _EVERY
        if ids := {job.id for job in dated if _subject(job) not in self._told}:
            self._look = self._runner.background(lambda: self._forecaster.get(self._database, settings, ids))

    def _read(self, forecast: Forecast, dispatcher: Dispatcher) -> None:
        late = {end.id: end for end in forecast.jobs if end.late}
        jobs = [job for job in dispatcher.jobs.values() if job.id in late] if late else []
        ends = {job: end.timestamp() if (end := late[job.id].expected_at) else math.inf for job in jobs}
        for job in sorted(jobs, key=ends.__getitem__, reverse=True):  # A group is as late as its last.
            if job.deadline_at is None or moment(job.deadline_at) != late[job.id].deadline:
                continue
            if ends[job] == math.inf:
                self._tell(job, f"{job.id} cannot run; `bisched status` says why")
            else:
                self._tell(job, f"it is expected to end {format_duration(ends[job] - job.deadline_at)} late")

    def _tell(self, job: LiveJob, why: str) -> None:
        if _subject(job) not in self._told:
            self._told.add(_subject(job))
            name = f"The group {job.job_group}" if job.job_group else job.id
            verb = "has missed" if job.state == State.DONE else "will miss"
            line = f"{name} {verb} its deadline, {moment(job.deadline_at or 0).astimezone():%Y-%m-%d %H:%M:%S}: {why}"
            log.warning("%s", line, extra={"event": "late", "job": job.id})
            self._alert("late", line)


def _subject(job: LiveJob) -> tuple[str, float | None]:
    """A new deadline deserves a new alert."""
    return job.job_group or job.id, job.deadline_at
