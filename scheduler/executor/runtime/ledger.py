"""What a dispatcher remembers of its own writes, for when the database does not take them, or forgets them."""

import logging
import time
from collections import deque
from collections.abc import Iterable

from scheduler.domain.backlog import Changes
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.endings import slice_row
from scheduler.executor.core.instructions import JobNotice
from scheduler.executor.runtime.results import SliceResult, Spool, hand_in
from scheduler.executor.runtime.runner import Ended, Event
from scheduler.store.backlog import save_changes
from scheduler.store.database import Database, Transaction
from scheduler.store.lease import LeaseLostError
from scheduler.store.repairs import count_commit, requeue, running_jobs

log = logging.getLogger(__name__)

_REMEMBERED = 200  # Commits, and results.
_AUDIT_SECONDS = 5


class Ledger:
    """A dispatcher's recent commits, and the results that it has not committed yet."""

    def __init__(self, dispatcher: Dispatcher, database: Database, term: str, commits: int) -> None:
        self._dispatcher, self._spool, self._term = dispatcher, Spool(database), term
        self._commits = commits  # Those that wrote or read something. The database counts them too.
        self._counted = self._has_news = False
        self._history = deque[Changes](maxlen=_REMEMBERED)  # Since the last news, which cannot be written again.
        self._saved = deque[SliceResult](maxlen=_REMEMBERED)
        self._unsaved: list[SliceResult] = []
        self._spooled = 0
        self._audited = time.monotonic()

    def note(self, events: Iterable[Event]) -> None:
        """Called as they arrive, before the dispatcher hears of them."""
        for event in events:
            if isinstance(event, Ended):
                state = self._dispatcher.slices[event.token]
                row = slice_row(state, event.outcome, event.at)
                self._unsaved.append(SliceResult(row, event.outcome, state.job.added_at))

    def note_news(self) -> None:
        self._has_news = True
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
        self._commits, self._has_news = self._commits + self._counted, False
        self._saved.extend(self._unsaved)
        self._dispatcher.committed()
        self.forget_unsaved()

    def audit(self, transaction: Transaction, *, at_once: bool) -> bool:
        """Now and then, after `save`, it looks for running jobs that nobody runs. Returns whether there were any."""
        if not at_once and time.monotonic() < self._audited + _AUDIT_SECONDS:
            return False
        strays, self._audited = running_jobs(transaction), time.monotonic()
        for state in self._dispatcher.slices.values():
            strays.pop(state.job.key, None)
        if strays:
            log.warning("Marked as running, though nobody runs them, and so put right: %s", ", ".join(strays.values()))
            self.hand_in(transaction)
            requeue(transaction, strays)
        return bool(strays)

    def hand_in(self, transaction: Transaction) -> list[JobNotice]:
        return hand_in(transaction, [*self._saved, *self._unsaved], self._dispatcher.settings)

    def spool(self) -> None:
        """Keeps the unsaved results on the disk, in case this process does not live to see the database again."""
        self._spool.add(self._term, self._unsaved[self._spooled :])
        self._spooled = len(self._unsaved)

    def forget_unsaved(self) -> None:
        if self._spooled:
            self._spool.remove(self._term)
        self._unsaved, self._spooled = [], 0
