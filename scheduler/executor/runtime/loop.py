"""The loop around the dispatcher: it brings news from the database, commits changes, and only then acts on them."""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from scheduler.domain.backlog import LiveJob, Orphan
from scheduler.domain.errors import StoreError
from scheduler.domain.settings import Settings
from scheduler.executor.core.availability import Availability, Calendar
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.instructions import Discard, Instruction, JobNotice, Resume, Start, Stop, Suspend
from scheduler.executor.core.policy import FIRST_WAIT, LATER_WAIT
from scheduler.executor.runtime.callers import Callers
from scheduler.executor.runtime.jumps import ClockJumps
from scheduler.executor.runtime.lease import PATIENCE, Lease
from scheduler.executor.runtime.ledger import Ledger
from scheduler.executor.runtime.log import log_instruction
from scheduler.executor.runtime.results import Spool
from scheduler.executor.runtime.runner import Ended, Event, Progressed, Reached, Runner, Suspended
from scheduler.executor.runtime.sizes import Sizes
from scheduler.executor.runtime.unconfirmed import UnconfirmedSlices
from scheduler.store.backlog import changed_jobs, take_over, unfinished_jobs
from scheduler.store.database import Transaction
from scheduler.store.dependencies import awaited_names, undone_jobs
from scheduler.store.groups import group_priorities
from scheduler.store.outputs import save_output
from scheduler.store.processors import away_processors, drained_processors, learned_rates
from scheduler.store.repairs import set_jobs_back, unconfirmed_slices

log = logging.getLogger(__name__)
T = TypeVar("T")

_RETRY_SECONDS = 0.25
_CALLERS_POLL = 0.08  # Another process cannot wake the loop, and its ports stand idle until the next round.
_LATE_SECONDS = 0.5  # A slice that starts this long after its round began is timed from its true start.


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
    names = awaited_names(transaction) & {name for job in jobs for name in (job.id, *job.after)}
    groups = group_priorities(transaction, {job.job_group for job in jobs if job.job_group is not None})
    dispatcher.learn(jobs, undone_jobs(transaction, names), transaction.now, wait, groups)


def _set_jobs_back(transaction: Transaction) -> None:
    if count := set_jobs_back(transaction):
        log.warning("Jobs whose times came from a clock that was ahead count from now: %d", count)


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
    """Drives the dispatcher, with one transaction a round.

    With `forever`, it outlives its jobs and any outage of the database. With an `origin`, it runs only that work.
    """

    lease: Lease
    settings: Settings
    runner: Runner
    hooks: list[Hook]
    calendars: Mapping[str, Calendar] = field(default_factory=dict)
    signals: Signals = field(default_factory=Signals)
    forever: bool = False
    origin: str | None = None
    progress: Callable[[int, int], None] = lambda ended, left: None
    hear: Callable[[Instruction], None] = log_instruction
    poll: float = 0.2  # Seconds between looks for news when nothing happens.

    def run(self) -> None:
        """Raises LeaseLostError if another dispatcher takes over."""
        with self.lease.kept(self.runner.permit):
            self._insist(self._load, lambda: time.sleep(_RETRY_SECONDS))
            try:
                while True:
                    over = self._insist(self._round, self._keep_results)
                    self._act()
                    if over:
                        return
                    poll = min(self.poll, _CALLERS_POLL) if self._callers else self.poll
                    self._wait(min(poll, self._dispatcher.next_deadline() - self.lease.database.clock()))
            except BaseException as error:
                self._hand_in()  # First what a successor is about to run again.
                self.runner.stop_all(str(error) or "the dispatcher is stopping")
                self._hand_in()
                raise
            finally:
                self._sizes.close()

    def _load(self) -> None:
        self._events: list[Event] = []
        self._instructions: list[Instruction] = []
        self._tidying: dict[Future[Any], Orphan | None] = {}
        self._ended, self._jumps, self._attended = 0, ClockJumps(), False
        for notice in Spool(self.lease.database).hand_in(self.lease.fence, self.settings):
            self.hear(notice)
        with self.lease.write() as transaction:
            orphans = take_over(transaction, died=self.lease.predecessor_died)
            _set_jobs_back(transaction)
        # Many jobs take long to load, so not under the lock. What changes meanwhile is the first round's news.
        with self.lease.database.read() as transaction:
            self._unconfirmed = UnconfirmedSlices(unconfirmed_slices(transaction))
            self._revision, commits = transaction.control.revision, transaction.control.commits
            self._dispatcher = load_dispatcher(
                transaction, self.settings, self.calendars, self.lease.name, self.origin, FIRST_WAIT
            )
        self._ledger = Ledger(self._dispatcher, self.lease.database, self.lease.name, commits)
        self._callers, self._sizes = Callers(self._dispatcher), Sizes(self._dispatcher, self.runner)
        self._expect(self._dispatcher.jobs.values())
        orphans = [orphan for orphan in orphans if not self._dispatcher.carry_on(orphan, transaction.now)]
        for orphan in orphans:
            self._dispatcher.occupy(orphan)
            self._tidying[self.runner.clear(orphan)] = orphan
        if orphans:
            log.info("Taking over the slices that the last dispatcher left under way: %d", len(orphans))

    def _expect(self, jobs: Collection[LiveJob]) -> None:
        self._callers.expect(jobs)
        self._sizes.expect(jobs)

    def _insist(self, attempt: Callable[[], T], meanwhile: Callable[[], None]) -> T:
        """Tries until the database lets it through, or it is time to give up."""
        failing_since = None
        while True:
            try:
                result = attempt()
            except StoreError as error:
                if failing_since is None:
                    failing_since = time.monotonic()
                    log.warning("Waiting for the database, so nothing starts: %s", error, extra={"event": "waiting"})
                if self._gives_up(time.monotonic() - failing_since):
                    raise
                meanwhile()
            else:
                if failing_since is not None:
                    log.info("The database is back", extra={"event": "resumed"})
                return result

    def _gives_up(self, waited: float) -> bool:
        if self.signals.stop or self.runner.is_busy():
            return self.signals.stop
        if self.signals.drain:
            return waited > self.settings.lease
        return waited > self.settings.give_up_after and not self.forever

    def _keep_results(self) -> None:
        self._wait(_RETRY_SECONDS)
        self._ledger.spool()

    def _wait(self, seconds: float) -> None:
        events = self.runner.wait(seconds)
        self._ledger.note(events)
        self._events += events

    def _round(self) -> bool:
        """Returns whether the loop is over. If the commit fails, all that it held is kept for the next round."""
        dispatcher = self._dispatcher
        with self.lease.write() as transaction:
            self._ledger.restore(transaction, self._revision)
            self._follow_clock(transaction)
            self._read_news(transaction)
            self._read_events(transaction.now)
            self._callers.hear(transaction)
            self._sizes.attend(transaction.now)
            if self.signals.drain or self.signals.stop:
                if dispatcher.accepting and dispatcher.slices and not self.signals.stop:
                    log.info("Draining: running slices may finish, and no more start", extra={"event": "draining"})
                dispatcher.wind_down(transaction.now, at_once=self.signals.stop)
            self._time_from_now(transaction.now)
            if not self._attended:  # So the first plan has every job, even if this round is late.
                self._attend(transaction)
            self._instructions += dispatcher.instructions(transaction.now)
            self._attend(transaction)
            self._callers.order(transaction)
            self._ledger.save(transaction)
            save_output(transaction, self.runner.recordings.unsaved())
            over = self._is_over()
            over &= not self._ledger.audit(transaction, at_once=over)
            # In the same transaction as the last look for news, so that a job added meanwhile is never stranded.
            if over:
                self.lease.release_in(transaction)
        self._unconfirmed.note(dispatcher.changes)
        self._ledger.committed()
        self._callers.committed()
        self.runner.recordings.saved()
        return over

    def _attend(self, transaction: Transaction) -> None:
        self._attended = True
        for hook in self.hooks if self._dispatcher.accepting else ():
            if hook.attend(self._dispatcher, transaction):
                self.runner.wake()

    def _follow_clock(self, transaction: Transaction) -> None:
        """Time-outs and back-offs count the time that passes, whatever the clock shows."""
        if jump := self._jumps.since_last():
            log.warning("The clock has jumped by %+.0f s", jump, extra={"event": "clock"})
            now = transaction.now = self.lease.database.clock()
            # Nobody knows on which side of the jump these came.
            self._events = [each._replace(at=now) for each in self._events]
            self._dispatcher.shift(jump, now)
            self.lease.renew_soon()
            _set_jobs_back(transaction)

    def _read_news(self, transaction: Transaction) -> None:
        if transaction.control.revision != self._revision:
            drained = drained_processors(transaction)
            changed = changed_jobs(transaction, self._revision, self.origin)
            self._ledger.note_news()
            self._dispatcher.set_drained(drained, transaction.now)
            _teach(self._dispatcher, transaction, changed, LATER_WAIT)
            self._expect(changed)
            self._revision = transaction.control.revision

    def _read_events(self, now: float) -> None:
        events, self._events = self._events, []
        for event in events:
            match event:
                case Ended():
                    self._dispatcher.ended(*event)
                case Progressed():
                    self._dispatcher.progressed(*event)
                case Suspended():
                    self._dispatcher.suspended(*event)
                case Reached():
                    self._dispatcher.reached(*event)
        for future in [future for future in self._tidying if future.done()]:
            outcome = future.result()
            if orphan := self._tidying.pop(future):
                self._dispatcher.vacate(orphan.token, now, outcome)

    def _time_from_now(self, now: float) -> None:
        """Slices whose start has waited for a commit must not lose that time from their time-outs."""
        for order in self._instructions:
            if isinstance(order, Start | Resume):
                token = order.slice.token if isinstance(order, Start) else order.token
                if (state := self._dispatcher.slices.get(token)) and now - state.began > _LATE_SECONDS:
                    self._dispatcher.shift(now - state.began, now, [token])

    def _is_over(self) -> bool:
        dispatcher = self._dispatcher
        discarding = None in self._tidying.values() or any(isinstance(order, Discard) for order in self._instructions)
        if discarding or any(not state.job.is_attached for state in dispatcher.slices.values()):
            return False
        if not dispatcher.accepting:
            return True  # Any orphan is still marked in the database, for the next dispatcher to clear.
        return not self.forever and not dispatcher.has_work() and all(hook.is_settled() for hook in self.hooks)

    def _act(self) -> None:
        self._time_from_now(self.lease.database.clock())
        instructions, self._instructions = self._instructions, []
        for instruction in instructions:
            self.hear(instruction)
            match instruction:
                case JobNotice():
                    self._ended += instruction.event in ("done", "failed")
                case Start(live):
                    if (state := self._dispatcher.slices.get(live.token)) and not (job := state.job).is_attached:
                        self.runner.start(live, self._unconfirmed.of(job), self._dispatcher.away)
                case Stop(token):
                    self.runner.stop(token)
                case Suspend(token) | Resume(token):
                    self.runner.suspend(token, isinstance(instruction, Suspend))
                case Discard(cancelled):
                    self._tidying[self.runner.discard(cancelled)] = None
        self.progress(self._ended, len(self._dispatcher.jobs))

    def _hand_in(self) -> None:
        """On the way out, when no round will commit the results."""
        self._wait(0)
        try:
            with self.lease.database.write(2 * PATIENCE) as transaction:
                notices = self._ledger.hand_in(transaction)
                save_output(transaction, self.runner.recordings.unsaved(at_once=True))
        except StoreError:
            self._ledger.spool()
            return
        self._ledger.forget_unsaved()
        for notice in notices:
            self.hear(notice)
