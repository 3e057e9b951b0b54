"""Plans what is left, beside the dispatch loop, and swaps the plan in."""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from importlib import import_module
from typing import Any, NamedTuple

from scheduler.domain.errors import InputError, SchedulerError
from scheduler.domain.plans import Plan, Watcher
from scheduler.domain.settings import Settings
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.ranks import Placement
from scheduler.executor.runtime.loop import load_dispatcher
from scheduler.executor.runtime.runner import Runner
from scheduler.formats.summary import counted, gap_line
from scheduler.replanning.maintenance import calendars
from scheduler.replanning.margins import with_margins
from scheduler.replanning.remainders import Snapshot
from scheduler.signals import on_signals
from scheduler.store.database import Database, Transaction
from scheduler.store.plans import OPENING, PackedPlan, last_plan, save_plan

log = logging.getLogger(__name__)

# Work goes on in the old order until a plan in answer to an event is ready, so it gets a fraction of the usual search.
_HASTY_EFFORT = 0.1
_WORTH_FULL_EFFORT = 3600  # Seconds of work. On much less, a longer search costs more time than it saves.
# Copies of fewer seconds start before any search, as loading that would slow their logins. It follows so much later.
_BRIEF_COPIES, _SEARCH_DELAY = 300, 5
_FINE_SLOT = 0.001
# After a plan, the next for a cause of the dispatcher's own waits this many times as long as that one took.
REST = {"drift": 3, "rates": 1, "listing": 1, "deadline": 3}


def plan_snapshot(
    snapshot: Snapshot,
    settings: Settings,
    warm: Plan | None,
    *,
    effort: float = 1,
    patient: bool = True,
    interrupt: threading.Event | None = None,
    watcher: Watcher | None = None,
    put_off: Callable[[threading.Event], None] = lambda loaded: None,
) -> Plan:
    """In the configured slot if there is one, and else in one that fits, so that jobs go by their true lengths."""
    from scheduler.semc.request import Request
    from scheduler.translation.problem import Problem, default_slot
    from scheduler.translation.solving import solve_problem

    parts = snapshot.remainders
    slot = settings.slot if "slot" in settings.model_fields_set else default_slot(parts, snapshot.unavailable)
    if any(part.duration < slot and part.job.unit == "bytes" for part in parts):
        slot = min(slot, _FINE_SLOT)  # Or each tiny file would count as a whole slot.
    processors = {name: settings.processor(name) for name in {end for part in parts for end in (part.a, part.b)}}
    request = Request(
        epsilon=settings.epsilon,
        effort=effort,
        in_order=True,
        patient=patient,
        interrupt=interrupt or threading.Event(),
        put_off=put_off,
    )

    def plan_of(snapshot: Snapshot, start: Plan | None) -> Plan:
        problem = Problem.of(snapshot.remainders, slot, snapshot.unavailable, processors, snapshot.held, settings.links)
        return solve_problem(problem, settings.algorithm, request, start or warm, watcher)

    dated = any(part.deadline is not None for part in parts)
    return with_margins(snapshot, plan_of) if dated else plan_of(snapshot, None)


def load_solver() -> None:
    """In the background, for a caller that is about to wait for something else."""
    threading.Thread(target=import_module, args=["scheduler.translation.solving"], name="loader").start()


def effort_for(snapshot: Snapshot, settings: Settings, cause: str) -> float:
    work = sum(part.duration for part in snapshot.remainders)
    copies = all(part.job.unit == "bytes" for part in snapshot.remainders)
    if settings.algorithm == "auto" and copies and work < _BRIEF_COPIES and cause != "search":
        return 0
    return min(max(work / _WORTH_FULL_EFFORT, _HASTY_EFFORT), 1) if cause in OPENING else _HASTY_EFFORT


def plan_stored(database: Database, settings: Settings, watcher: Watcher | None) -> Plan:
    """Plans what is left as if nothing were running, and stores the plan. Ctrl-C returns the best so far."""
    with database.read() as transaction:
        dispatcher = load_dispatcher(transaction, settings, calendars(settings), "")
        snapshot, warm = Snapshot.of(dispatcher, settings, transaction.now), last_plan(transaction)
    interrupt = threading.Event()
    with on_signals(interrupt.set):
        plan = plan_snapshot(snapshot, settings, warm[0] if warm else None, interrupt=interrupt, watcher=watcher)
    if plan.jobs:
        packed = PackedPlan.of(plan, "request", snapshot.now)
        with database.write() as transaction:
            save_plan(transaction, packed)
    return plan


class _Made(NamedTuple):
    """A finished plan, as the dispatcher and the store take it."""

    placements: list[Placement]
    packed: PackedPlan | None
    owes_a_search: bool = False


class Replanner:
    """The hook that plans beside the loop. Causes that arise while one plan is made lead to one more."""

    def __init__(self, database: Database, settings: Settings, runner: Runner, *, hasty: bool = False) -> None:
        """A `hasty` one is in a process that may end at any moment. It never searches, nor plans a lone job."""
        self._hasty = hasty
        self._database, self._settings, self._runner = database, settings, runner
        self._cause: str | None = "start"
        self._making: Future[_Made] | None = None
        self._last: Plan | None = None
        self._interrupt = threading.Event()
        self._began = self._ended = 0.0
        self._search_at = self._review_at = math.inf
        # A plan that waited for the search to load would be out of date on arrival, so another is made afterwards.
        self._loaded: threading.Event | None = None

    def tick(self) -> None:
        """Asks for a plan, from any thread."""
        self._cause = self._cause or "tick"
        self._runner.wake()

    def attend(self, dispatcher: Dispatcher, transaction: Transaction) -> bool:
        if self._making:
            if not self._making.done():
                if not dispatcher.jobs:
                    self._interrupt.set()
                return False
            placements, packed, owes_a_search = self._making.result()
            if packed:
                save_plan(transaction, packed)
            self._making, self._ended = None, time.monotonic()
            self._search_at = min(self._search_at, self._ended + _SEARCH_DELAY) if owes_a_search else math.inf
            dispatcher.adopt(placements, transaction.now)
            return True
        cause = self._cause or dispatcher.plan_wanted or ("search" if self._search_is_due() else None)
        cause = cause or ("deadline" if transaction.now >= self._review_at else None)
        if not cause or time.monotonic() - self._ended < REST.get(cause, 0) * (self._ended - self._began):
            return False
        self._cause, self._began, self._settings = None, time.monotonic(), dispatcher.settings
        dispatcher.plan_begun()
        snapshot = Snapshot.of(dispatcher, self._settings, transaction.now)
        self._review_at = snapshot.next_review()
        if len(snapshot.remainders) > self._hasty:
            self._interrupt = threading.Event()
            self._making = self._runner.background(lambda: self._make(snapshot, cause))
        else:
            self._ended, self._search_at = time.monotonic(), math.inf
            if cause in ("start", "arrival") and dispatcher.jobs:  # Those that take no time need not wait for a plan.
                dispatcher.adopt([], transaction.now)
                return True
        return False

    def is_settled(self) -> bool:
        return self._making is None

    def close(self) -> None:
        self._interrupt.set()
        if self._making:
            wait([self._making], timeout=2)

    def _search_is_due(self) -> bool:
        return time.monotonic() >= self._search_at and (self._loaded is None or self._loaded.is_set())

    def _make(self, snapshot: Snapshot, cause: str) -> _Made:
        effort, awaited = 0 if self._hasty else effort_for(snapshot, self._settings, cause), list[threading.Event]()
        options = {"effort": effort, "patient": cause in OPENING, "interrupt": self._interrupt}
        try:
            plan = self._last = self._plan(snapshot, cause, put_off=awaited.append, **options)
        except Exception as error:  # Unattended work must go on.
            unexpected = not isinstance(error, SchedulerError)
            log.error("Planning failed, so the shortest jobs go first: %s", error, exc_info=unexpected)
            return _Made([], None)
        figures = {"cause": cause, "jobs": len(plan.jobs), "cost": plan.cost, "lower_bound": plan.lower_bound}
        level = logging.INFO if cause in OPENING else logging.DEBUG
        jobs = counted(len(plan.jobs), "job")
        log.log(level, "Planned %s (%s). %s", jobs, cause, gap_line(plan), extra=figures | {"event": "plan"})
        self._loaded = awaited[-1] if awaited else self._loaded
        may_gain = plan.cost > plan.lower_bound or bool(plan.late)
        owes_a_search = may_gain and (not effort or bool(awaited)) and not self._hasty
        return _Made(snapshot.placements(plan), PackedPlan.of(plan, cause, snapshot.now), owes_a_search)

    def _plan(self, snapshot: Snapshot, cause: str, **options: Any) -> Plan:
        if cause == "start":
            with self._database.read() as transaction:
                self._last = stored[0] if (stored := last_plan(transaction)) else None
        try:
            return plan_snapshot(snapshot, self._settings, self._last, **options)
        except InputError as error:
            if self._settings.algorithm != "ptas":
                raise
            log.warning("Planning with auto instead: %s", error)
            return plan_snapshot(
                snapshot, self._settings.model_copy(update={"algorithm": "auto"}), self._last, **options
            )
