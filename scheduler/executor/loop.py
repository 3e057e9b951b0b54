"""The loop around the dispatcher: it brings news from the database, commits changes, and only then acts on them."""

import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Protocol

from scheduler.domain.backlog import LiveJob, Orphan
from scheduler.domain.errors import StoreError
from scheduler.domain.settings import Settings
from scheduler.executor.availability import Availability, Calendar
from scheduler.executor.dispatcher import Dispatcher
from scheduler.executor.estimates import Estimates
from scheduler.executor.instructions import Discard, Instruction, JobNotice, Resume, Start, Stop, Suspend
from scheduler.executor.lease import Lease
from scheduler.executor.log import log_instruction
from scheduler.executor.policy import FIRST_WAIT, LATER_WAIT
from scheduler.executor.runner import Ended, Event, PartEnded, Progressed, Reached, Runner, Suspended
from scheduler.store.backlog import changed_jobs, save_changes, take_over, unfinished_jobs
from scheduler.store.database import Transaction
from scheduler.store.dependencies import awaited_names, undone_jobs
from scheduler.store.processors import away_processors, drained_processors, learned_rates

log = logging.getLogger(__name__)


def load_dispatcher(
    transaction: Transaction,
    settings: Settings,
    calendars: Mapping[str, Calendar],
    name: str,
    origin: str | None = None,
    wait: float = 0,
) -> Dispatcher:
    availability = Availability(calendars, drained_processors(transaction), away_processors(transaction))
    dispatcher = Dispatcher(settings, Estimates(settings, learned_rates(transaction)), availability, name)
    _teach(dispatcher, transaction, unfinished_jobs(transaction, origin), wait)
    return dispatcher


def _teach(dispatcher: Dispatcher, transaction: Transaction, jobs: list[LiveJob], wait: float) -> None:
    names = awaited_names(transaction) & {name for job in jobs for name in (*job.names, *job.after)}
    dispatcher.learn(jobs, undone_jobs(transaction, names), transaction.now, wait)


class Hook(Protocol):
    """Work that goes on beside dispatch, such as planning."""

    def attend(self, dispatcher: Dispatcher, transaction: Transaction) -> bool:
        """Called in each round, so slow work goes to the background. Returns whether to take another at once."""

    def is_settled(self) -> bool:
        """Whether a run that has no jobs left may end."""


@dataclass
class Signals:
    """Requests from outside the loop's thread."""

    drain: bool = False  # Start nothing more, and end when the running slices have.
    stop: bool = False  # Stop the running slices too.


@dataclass
class Loop:
    """With `forever`, it outlives its jobs and any outage of the database. With an `origin`, it runs only that work."""

    lease: Lease
    settings: Settings
    runner: Runner
    hooks: list[Hook]
    calendars: Mapping[str, Calendar] = field(default_factory=dict)
    signals: Signals = field(default_factory=Signals)
    forever: bool = False
    origin: str | None = None
    progress: Callable[[int, int], None] = lambda ended, left: None
    poll: float = 0.2  # Seconds between looks for news when nothing happens.

    def run(self) -> int:
        """Returns how many jobs it finished. Raises LeaseLostError if another dispatcher takes over."""
        self._load()
        failing_since = None
        while True:
            try:
                over = self._round()
            except StoreError as error:
                if failing_since is None:
                    failing_since = time.monotonic()
                    log.warning("Waiting for the database: %s", error)
                patient = self.forever and not self.signals.drain
                if self.signals.stop or (not patient and time.monotonic() - failing_since > self.settings.lease):
                    raise
                self._events += self.runner.wait(0.5)
                continue
            if failing_since is not None:
                failing_since = None
                log.info("The database is back")
            self._act()
            if over:
                return self._done
            self._events += self.runner.wait(
                min(self.poll, self._dispatcher.next_deadline() - self.lease.database.clock())
            )

    def _load(self) -> None:
        self._events: list[Event] = []
        self._instructions: list[Instruction] = []
        self._tidying: dict[Future[None], Orphan | None] = {}
        self._done = self._failed = 0
        with self.lease.write(self.runner.permit) as transaction:
            orphans = take_over(transaction)
            self._dispatcher = load_dispatcher(
                transaction, self.settings, self.calendars, self.lease.name, self.origin, FIRST_WAIT
            )
            self._revision = transaction.control.revision
        for orphan in orphans:
            self._dispatcher.occupy(orphan)
            self._tidying[self.runner.clear(orphan)] = orphan
        if orphans:
            log.info("Taking over from a dispatcher that died; slices that it left under way: %d", len(orphans))

    def _round(self) -> bool:
        """Returns whether the loop is over. If the commit fails, all that it held is kept for the next round."""
        dispatcher = self._dispatcher
        with self.lease.write(self.runner.permit) as transaction:
            self._read_news(transaction)
            self._read_events()
            if self.signals.drain or self.signals.stop:
                if dispatcher.accepting and dispatcher.slices and not self.signals.stop:
                    log.info("Draining: running slices may finish, and no more start", extra={"event": "draining"})
                dispatcher.wind_down(transaction.now, at_once=self.signals.stop)
            self._instructions += dispatcher.instructions(transaction.now)
            if dispatcher.accepting:
                for hook in self.hooks:
                    if hook.attend(dispatcher, transaction):
                        self.runner.wake()
            save_changes(transaction, dispatcher.changes)
            # In the same transaction as the last look for news, so that a job added meanwhile is never stranded.
            if over := self._is_over():
                self.lease.release_in(transaction)
        dispatcher.committed()
        return over

    def _read_news(self, transaction: Transaction) -> None:
        if transaction.control.revision != self._revision:
            drained, changed = drained_processors(transaction), changed_jobs(transaction, self._revision, self.origin)
            self._dispatcher.set_drained(drained, transaction.now)
            _teach(self._dispatcher, transaction, changed, LATER_WAIT)
            self._revision = transaction.control.revision

    def _read_events(self) -> None:
        events, self._events = self._events, []
        for event in events:
            match event:
                case Ended():
                    self._dispatcher.ended(*event)
                case PartEnded():
                    self._dispatcher.part_ended(*event)
                case Progressed():
                    self._dispatcher.progressed(*event)
                case Suspended():
                    self._dispatcher.suspended(*event)
                case Reached():
                    self._dispatcher.reached(*event)
        for future in [future for future in self._tidying if future.done()]:
            future.result()
            if orphan := self._tidying.pop(future):
                self._dispatcher.vacate(orphan.token, self.lease.database.clock())

    def _is_over(self) -> bool:
        dispatcher = self._dispatcher
        discarding = None in self._tidying.values() or any(isinstance(order, Discard) for order in self._instructions)
        if dispatcher.slices or discarding:
            return False
        if not dispatcher.accepting:
            return True  # Any orphan is still marked in the database, for the next dispatcher to clear.
        return not self.forever and not dispatcher.has_work() and all(hook.is_settled() for hook in self.hooks)

    def _act(self) -> None:
        instructions, self._instructions = self._instructions, []
        for instruction in instructions:
            log_instruction(instruction)
            match instruction:
                case Start(live):
                    self.runner.start(live)
                case Stop(token):
                    self.runner.stop(token)
                case Suspend(token) | Resume(token):
                    self.runner.suspend(token, isinstance(instruction, Suspend))
                case Discard(job):
                    self._tidying[self.runner.discard(job)] = None
                case JobNotice(event):
                    self._done += event == "done"
                    self._failed += event == "failed"
        self.progress(self._done + self._failed, len(self._dispatcher.jobs))
