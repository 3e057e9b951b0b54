"""What a dispatcher remembers of its own writes, for when the database does not take them, or forgets them."""

import logging
import time
from collections import deque
from collections.abc import Iterable

from scheduler.domain.backlog import Changes, SliceRow
from scheduler.executor.dispatcher import Dispatcher
from scheduler.executor.instructions import JobNotice
from scheduler.executor.results import PartResult, Spool, hand_in
from scheduler.executor.runner import Ended, Event, PartEnded
from scheduler.store.backlog import save_changes
from scheduler.store.database import Database, Transaction
from scheduler.store.lease import LeaseLostError
from scheduler.store.repairs import count_commit, requeue, running_jobs

log = logging.getLogger(__name__)

_REMEMBERED = 200  # Commits, and results.
_MOST_ROWS = 20_000  # Of jobs, in all those commits. One of a large copy's holds thousands.
_AUDIT_SECONDS = 5


class Ledger:
    def __init__(self, dispatcher: Dispatcher, database: Database, term: str, commits: int) -> None:
        self._dispatcher, self._spool, self._term = dispatcher, Spool(database), term
        self._commits = commits  # Those that wrote or read something. The database counts them too.
        self._counted = self._has_news = False
        self._history = deque[Changes]()  # Since the last news, which cannot be written again.
        self._rows = 0  # Of jobs, in the history.
        self._saved = deque[PartResult](maxlen=_REMEMBERED)
        self._unsaved: dict[tuple[str, int], PartResult] = {}
        self._spooled = 0
        self._audited = time.monotonic()

    def note(self, events: Iterable[Event]) -> None:
        """Called as they arrive, before the dispatcher hears of them."""
        for event in events:
            if isinstance(event, Ended | PartEnded) and (state := self._dispatcher.slices.get(event.token)):
                outcomes = enumerate(event.outcomes) if isinstance(event, Ended) else [(event.place, event.outcome)]
                for place, outcome in outcomes:
                    if job := state.jobs.get(place):
                        part, status = state.slice.parts[place], "away" if outcome.away else outcome.status
                        ending = status, state.began, event.at, outcome.exit_status, outcome.error
                        row = SliceRow(state.row_token, job.key, part.start, part.end, *ending)
                        self._unsaved.setdefault((event.token, place), PartResult(row, outcome, job.added_at))

    def note_news(self) -> None:
        self._has_news, self._rows = True, 0
        self._history.clear()

    def restore(self, transaction: Transaction, revision: int) -> None:
        """Opens a round. After a fail-over to a copy that lags, it writes the lost commits again."""
        lost = self._commits - transaction.control.commits
        if lost <= 0 and transaction.control.revision >= revision:
            return
        if lost > len(self._history) or transaction.control.revision != revision:
            raise LeaseLostError("the database has gone back in time, as in a fail-over, so dispatch starts afresh")
        log.warning("The database has lost commits, as in a fail-over, so they are written again: %d", lost)
        for changes in list(self._history)[-lost:]:
            save_changes(transaction, changes)

    def save(self, transaction: Transaction) -> None:
        save_changes(transaction, self._dispatcher.changes)
        self._counted = self._has_news or any(vars(self._dispatcher.changes).values())
        if (commits := self._commits + self._counted) != transaction.control.commits:
            count_commit(transaction, commits)

    def committed(self) -> None:
        if self._counted and not self._has_news:
            self._history.append(self._dispatcher.changes)
            self._rows += len(self._dispatcher.changes.jobs)
            while len(self._history) > _REMEMBERED or self._rows > _MOST_ROWS:
                self._rows -= len(self._history.popleft().jobs)
        self._commits, self._has_news = self._commits + self._counted, False
        self._saved.extend(self._unsaved.values())
        self._dispatcher.committed()
        self.forget_unsaved()

    def audit(self, transaction: Transaction, *, at_once: bool) -> bool:
        """Now and then, after `save`, it looks for running jobs that nobody runs. Returns whether there were any."""
        if not at_once and time.monotonic() < self._audited + _AUDIT_SECONDS:
            return False
        strays, self._audited = running_jobs(transaction), time.monotonic()
        for state in self._dispatcher.slices.values():
            for job in state.jobs.values():
                strays.pop(job.key, None)
        if strays:
            log.warning("Marked as running, though nobody runs them, and so put right: %s", ", ".join(strays.values()))
            self.hand_in(transaction)
            requeue(transaction, strays)
        return bool(strays)

    def hand_in(self, transaction: Transaction) -> list[JobNotice]:
        return hand_in(transaction, [*self._saved, *self._unsaved.values()], self._dispatcher.settings)

    def spool(self) -> None:
        """Keeps the unsaved results on the disk, in case this process does not live to see the database again."""
        self._spool.add(self._term, list(self._unsaved.values())[self._spooled :])
        self._spooled = len(self._unsaved)

    def forget_unsaved(self) -> None:
        if self._spooled:
            self._spool.remove(self._term)
        self._unsaved, self._spooled = {}, 0
