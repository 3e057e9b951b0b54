"""The loop around the dispatcher: it brings news from the database, commits changes, and only then acts on them."""

import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Protocol

from scheduler.domain.errors import StoreError
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.executor.availability import Availability, Calendar
from scheduler.executor.dispatcher import Discard, Dispatcher, Instruction, Settled, Start, Stop
from scheduler.executor.estimates import Estimates
from scheduler.executor.lease import Lease
from scheduler.executor.runner import Crew, Ended, Event
from scheduler.store.backlog import Changes, Orphan, changed_jobs, save_changes, take_over, unfinished_jobs
from scheduler.store.database import Transaction
from scheduler.store.processors import drained_processors, learned_rates

log = logging.getLogger(__name__)


def load_dispatcher(
    transaction: Transaction,
    settings: Settings,
    calendars: Mapping[str, Calendar],
    name: str,
    origin: str | None = None,
) -> Dispatcher:
    estimates = Estimates(settings, learned_rates(transaction))
    dispatcher = Dispatcher(settings, estimates, Availability(calendars, drained_processors(transaction)), name)
    for job in unfinished_jobs(transaction, origin):
        dispatcher.learn(job)
    return dispatcher


class Duty(Protocol):
    """Work that goes on beside dispatch, such as planning."""

    def attend(self, dispatcher: Dispatcher, transaction: Transaction) -> bool:
        """Called in each turn, so slow work goes to the crew's background. Returns whether to take another at once."""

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

    tenure: Lease
    settings: Settings
    crew: Crew
    duties: list[Duty]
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
                over = self._turn()
            except StoreError as error:
                if failing_since is None:
                    failing_since = time.monotonic()
                    log.warning("Waiting for the database: %s", error)
                patient = self.forever and not self.signals.drain
                if self.signals.stop or (not patient and time.monotonic() - failing_since > self.settings.lease):
                    raise
                self._events += self.crew.wait(0.5)
                continue
            if failing_since is not None:
                failing_since = None
                log.info("The database is back")
            self._act()
            if over:
                return self._done
            self._events += self.crew.wait(
                min(self.poll, self._dispatcher.next_deadline() - self.tenure.database.clock())
            )

    def _load(self) -> None:
        self._events: list[Event] = []
        self._instructions: list[Instruction] = []
        self._tidying: dict[Future[None], Orphan | None] = {}
        self._done = self._failed = 0
        with self.tenure.write(self.crew.permit) as transaction:
            orphans = take_over(transaction)
            self._dispatcher = load_dispatcher(
                transaction, self.settings, self.calendars, self.tenure.name, self.origin
            )
            self._revision = transaction.control.revision
        for orphan in orphans:
            self._dispatcher.occupy(orphan.token, orphan.a, orphan.b)
            self._tidying[self.crew.clear(orphan)] = orphan
        if orphans:
            log.info("Taking over from a dispatcher that died; slices that it left under way: %d", len(orphans))

    def _turn(self) -> bool:
        """Returns whether the loop is over. If the commit fails, all that it held is kept for the next turn."""
        dispatcher = self._dispatcher
        with self.tenure.write(self.crew.permit) as transaction:
            self._read_news(transaction)
            self._read_events()
            if self.signals.drain or self.signals.stop:
                if dispatcher.accepting and dispatcher.attempts and not self.signals.stop:
                    log.info("Draining: running slices may finish, and no more start", extra={"event": "draining"})
                dispatcher.wind_down(at_once=self.signals.stop)
            self._instructions += dispatcher.instructions(transaction.now)
            if dispatcher.accepting:
                for duty in self.duties:
                    if duty.attend(dispatcher, transaction):
                        self.crew.wake()
            save_changes(transaction, dispatcher.changes)
            # In the same transaction as the last look for news, so that a job added meanwhile is never stranded.
            if over := self._is_over():
                self.tenure.release_in(transaction)
        dispatcher.changes = Changes()
        return over

    def _read_news(self, transaction: Transaction) -> None:
        if transaction.control.revision != self._revision:
            drained, changed = drained_processors(transaction), changed_jobs(transaction, self._revision, self.origin)
            self._revision = transaction.control.revision
            if drained != self._dispatcher.availability.drained:
                self._dispatcher.set_drained(drained)
            for job in changed:
                self._dispatcher.learn(job)

    def _read_events(self) -> None:
        events, self._events = self._events, []
        for event in events:
            if isinstance(event, Ended):
                self._dispatcher.ended(*event)
            else:
                self._dispatcher.progressed(*event)
        for future in [future for future in self._tidying if future.done()]:
            future.result()
            if orphan := self._tidying.pop(future):
                self._dispatcher.vacate(orphan.token, orphan.a, orphan.b)

    def _is_over(self) -> bool:
        dispatcher = self._dispatcher
        discarding = None in self._tidying.values() or any(isinstance(order, Discard) for order in self._instructions)
        if dispatcher.attempts or discarding:
            return False
        if not dispatcher.accepting:
            return True  # Any orphan is still marked in the database, for the next dispatcher to clear.
        return not self.forever and not dispatcher.has_work() and all(duty.is_settled() for duty in self.duties)

    def _act(self) -> None:
        instructions, self._instructions = self._instructions, []
        for instruction in instructions:
            match instruction:
                case Start(task):
                    self.crew.start(task)
                    for piece in task.parts if log.isEnabledFor(logging.DEBUG) else ():
                        job = piece.job
                        extra = {"event": "start", "job": job.id, "a": job.a, "b": job.b}
                        log.debug("%s [%d, %d) on %s and %s", job.id, piece.start, piece.end, job.a, job.b, extra=extra)
                case Stop(token):
                    self.crew.stop(token)
                case Discard(job):
                    self._tidying[self.crew.discard(job)] = None
                case Settled():
                    self._tell(instruction)
        self.progress(self._done + self._failed, len(self._dispatcher.jobs))

    def _tell(self, settled: Settled) -> None:
        job = settled.job
        extra = {"job": job.id, "a": job.a, "b": job.b}
        if settled.state == State.DONE:
            self._done += 1
            log.debug("%s is done", job.id, extra=extra | {"event": "done"})
        elif settled.state == State.FAILED:
            self._failed += 1
            log.error("%s failed: %s", job.id, job.error, extra=extra | {"event": "failed"})
        else:
            log.warning("%s will be tried again: %s", job.id, job.error, extra=extra | {"event": "retry"})
