"""Steers the jobs that a waiting `exec` runs by itself.

Nothing of them lives in the dispatcher's process. So the lease can pass on while they run, and they do not notice.
"""

import time
from collections.abc import Iterable
from typing import Any, Literal

from scheduler.domain.backlog import LiveJob
from scheduler.domain.shapes import Size
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.ports import Phase, SliceState
from scheduler.executor.slices import Outcome, Progress, RateSample
from scheduler.store.callers import CallerRow, Order, Report, list_callers, remove_caller, save_order
from scheduler.store.database import Transaction

_GONE = "its `bisched exec` has been killed, or has ended; run that again"
_HELD_UP = 2  # Seconds between rounds. If we could not look for so long, a caller may not have been able to write.
_WANTED: dict[Phase, Literal["run", "pause", "stop"]] = {
    "running": "run",
    "suspending": "pause",
    "suspended": "pause",
    "stopping": "stop",
}


class Callers:
    """Passes the callers' reports to the dispatcher at the start of a round, and its orders back at the end."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._keys: set[int] = set()
        self._rows: dict[int, CallerRow] = {}
        self._heard: dict[int, tuple[Report, float]] = {}  # The last report of each, and when it was new.
        self._looked = time.monotonic()

    def __bool__(self) -> bool:
        return bool(self._keys)

    def expect(self, jobs: Iterable[LiveJob]) -> None:
        self._keys.update(job.key for job in jobs if job.is_attached)

    def hear(self, transaction: Transaction) -> None:
        if not self._keys:
            return
        self._rows, now = list_callers(transaction), time.monotonic()
        if now > self._looked + _HELD_UP:
            self._heard = {key: (report, now) for key, (report, _) in self._heard.items()}
        self._looked = now
        for key in sorted(self._keys & self._dispatcher.jobs.keys()):
            if row := self._rows.get(key):
                self._follow(key, row.report, transaction.now)
            if key in self._dispatcher.jobs and (not row or row.report.has_left or not self._is_alive(key, row)):
                self._dispatcher.give_up(key, _GONE, transaction.now)

    def order(self, transaction: Transaction) -> None:
        for key in self._keys & self._rows.keys():
            if key not in self._dispatcher.jobs:
                remove_caller(transaction, key)
            elif (order := self._order(self._dispatcher.slice_of.get(key))) != self._rows[key].order:
                save_order(transaction, key, order)

    def committed(self) -> None:
        for key in self._keys - self._dispatcher.jobs.keys():
            self._keys.remove(key)
            self._heard.pop(key, None)

    def _order(self, state: SliceState | None) -> Order:
        if state is None:
            return Order()
        return Order(state.row_token, _WANTED[state.phase], state.slice.max_rate)

    def _follow(self, key: int, report: Report, now: float) -> None:
        dispatcher, (before, _) = self._dispatcher, self._heard.get(key, (Report(), 0))
        if report != before or key not in self._heard:
            self._heard[key] = report, time.monotonic()
        if report.size and report.size != before.size:
            dispatcher.resized(key, Size(*report.size), now)
        if (state := dispatcher.slice_of.get(key)) is None:
            return
        if report.token != (token := state.slice.token):
            return
        if report.outcome:
            dispatcher.ended(token, _outcome(**report.outcome), now)
            return
        if report.progress and report.progress != before.progress:
            dispatcher.progressed(token, Progress(report.progress[0], report.progress[1]), now)
        if report.paused == state.row_token:
            dispatcher.suspended(token, now)

    def _is_alive(self, key: int, row: CallerRow) -> bool:
        """One that is frozen on this machine keeps its ports, since its program may go on at any moment."""
        if row.process.is_here():
            return not row.process.known_dead()
        return time.monotonic() < self._heard[key][1] + self._dispatcher.settings.lease


def _outcome(progress: dict[str, Any] | None, sample: list[Any] | None, **fields: Any) -> Outcome:
    return Outcome(
        progress=Progress(**progress) if progress else None, sample=RateSample(*sample) if sample else None, **fields
    )
