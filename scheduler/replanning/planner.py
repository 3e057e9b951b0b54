"""Plans what is left, beside the dispatch loop, and swaps the plan in."""

import logging
import threading
from concurrent.futures import Future, wait
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from scheduler.domain.errors import InputError, SchedulerError
from scheduler.domain.jobs import Job
from scheduler.domain.plans import Plan, Watcher
from scheduler.domain.settings import Settings
from scheduler.executor.dispatcher import Dispatcher
from scheduler.executor.lanes import Step
from scheduler.executor.loop import load_dispatcher
from scheduler.executor.runner import Crew
from scheduler.formats.summary import counted, gap_line
from scheduler.replanning.maintenance import calendars
from scheduler.replanning.remainders import Snapshot
from scheduler.signals import on_signals
from scheduler.store.database import Database, Transaction
from scheduler.store.plans import OPENING, PackedPlan, last_plan, save_plan

log = logging.getLogger(__name__)

# Processors may be idle until a plan in answer to an event is ready, so it gets a fraction of the usual search.
_HASTY_EFFORT = 0.1
_WORTH_FULL_EFFORT = 3600  # Seconds of work. On much less, a longer search costs more time than it saves.


def plan_snapshot(
    snapshot: Snapshot,
    settings: Settings,
    warm: Plan | None,
    *,
    effort: float = 1,
    interrupt: threading.Event | None = None,
    watcher: Watcher | None = None,
) -> Plan:
    from scheduler.semc.request import Request
    from scheduler.translation.problem import Problem
    from scheduler.translation.solving import solve_problem

    problem = Problem.of(snapshot.remainders, snapshot.slot, snapshot.unavailable)
    request = Request(epsilon=settings.epsilon, effort=effort, interrupt=interrupt or threading.Event())
    return solve_problem(problem, settings.algorithm, request, warm, watcher)


def plan_stored(database: Database, settings: Settings, watcher: Watcher | None) -> Plan:
    """Plans what is left as if nothing were running, and stores the plan. Ctrl-C returns the best so far."""
    with database.read() as transaction:
        dispatcher = load_dispatcher(transaction, settings, calendars(settings), "")
        snapshot, warm = Snapshot.of(dispatcher, transaction.now), last_plan(transaction)
    interrupt = threading.Event()
    with on_signals(interrupt.set):
        plan = plan_snapshot(snapshot, settings, warm[0] if warm else None, interrupt=interrupt, watcher=watcher)
    if plan.jobs:
        packed = PackedPlan.of(plan, "request", snapshot.now)
        with database.write() as transaction:
            save_plan(transaction, packed)
    return plan


def load_solver(settings: Settings) -> None:
    """Plans a few made-up jobs, so that the first real plan does not wait for the solver to load or compile."""
    from scheduler.semc.request import Request
    from scheduler.translation.problem import Problem
    from scheduler.translation.solving import solve_problem

    jobs = [Job(id=a + b, a=a, b=b, duration=length) for length, (a, b) in enumerate(combinations("pqrst", 2), 1)]
    with suppress(Exception):  # The process may be exiting; and a real plan would report any other trouble.
        solve_problem(Problem.of(jobs, 1, {}), settings.algorithm, Request(effort=_HASTY_EFFORT))


class _Made(NamedTuple):
    steps: list[Step]
    packed: PackedPlan | None


class Replanner:
    """A duty of the loop. One plan is made at a time; causes that arise meanwhile lead to one more.

    With `ticks`, new work that finds its processors busy waits for the next tick. Without, it is planned at once.
    """

    def __init__(self, database: Database, settings: Settings, crew: Crew, *, ticks: bool) -> None:
        self._database, self._settings, self._crew, self._ticks = database, settings, crew, ticks
        self._cause: str | None = "start"
        self._making: Future[_Made] | None = None
        self._last: Plan | None = None
        self._interrupt = threading.Event()

    def tick(self) -> None:
        """Asks for a plan, from any thread."""
        self._cause = self._cause or "tick"
        self._crew.wake()

    def attend(self, dispatcher: Dispatcher, transaction: Transaction) -> bool:
        if self._making:
            if not self._making.done():
                if not dispatcher.jobs:
                    self._interrupt.set()
                return False
            steps, packed = self._making.result()
            if packed:
                save_plan(transaction, packed)
            self._making = None
            dispatcher.adopt(steps, transaction.now)
            return True
        cause = self._cause or dispatcher.wanted or (not self._ticks and dispatcher.has_unplanned() and "arrival")
        if not cause:
            return False
        self._cause = dispatcher.wanted = None
        dispatcher.estimates.note_plan()
        snapshot = Snapshot.of(dispatcher, transaction.now)
        if snapshot.remainders:
            self._interrupt = threading.Event()
            self._making = self._crew.background(lambda: self._make(snapshot, cause))
        if cause == "start" or not snapshot.remainders:
            dispatcher.adopt(snapshot.provisional_steps(), transaction.now)
            return True
        return False

    def is_settled(self) -> bool:
        return self._making is None

    def close(self) -> None:
        self._interrupt.set()
        if self._making:
            wait([self._making], timeout=2)

    def _make(self, snapshot: Snapshot, cause: str) -> _Made:
        try:
            plan = self._last = self._plan(snapshot, cause)
        except Exception as error:  # Unattended work must go on.
            unexpected = not isinstance(error, SchedulerError)
            log.error("Planning failed, so jobs start in order of arrival: %s", error, exc_info=unexpected)
            return _Made([Step(part.job, loose=True) for part in snapshot.remainders], None)
        figures = {"cause": cause, "jobs": len(plan.jobs), "cost": plan.cost, "lower_bound": plan.lower_bound}
        level = logging.INFO if cause in OPENING else logging.DEBUG
        jobs = counted(len(plan.jobs), "job")
        log.log(level, "Planned %s (%s). %s", jobs, cause, gap_line(plan), extra=figures | {"event": "plan"})
        return _Made(snapshot.steps(plan), PackedPlan.of(plan, cause, snapshot.now))

    def _plan(self, snapshot: Snapshot, cause: str) -> Plan:
        if cause == "start":
            with self._database.read() as transaction:
                self._last = stored[0] if (stored := last_plan(transaction)) else None
        work = sum(part.duration for part in snapshot.remainders)
        effort = min(max(work / _WORTH_FULL_EFFORT, _HASTY_EFFORT), 1) if cause in OPENING else _HASTY_EFFORT
        try:
            return plan_snapshot(snapshot, self._settings, self._last, effort=effort, interrupt=self._interrupt)
        except InputError as error:
            if self._settings.algorithm != "ptas":
                raise
            log.warning("Planning with auto instead: %s", error)
            settings = self._settings.model_copy(update={"algorithm": "auto"})
            return plan_snapshot(snapshot, settings, self._last, effort=effort, interrupt=self._interrupt)
