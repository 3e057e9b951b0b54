"""Slices whose end nobody saw. Their processor may know that one ended well, so that it need not run again."""

from collections import defaultdict
from collections.abc import Iterable

from scheduler.domain.backlog import Changes, LiveJob, SliceRow
from scheduler.domain.records import UNFINISHED
from scheduler.store.repairs import UNCONFIRMED

_KEPT = 100  # For one job. Most are tries that never reached the processor, and the first is the likeliest to have.


class UnconfirmedSlices:
    """The slices of each unfinished job that were lost with a dispatcher or a processor."""

    def __init__(self, rows: Iterable[SliceRow]) -> None:
        self._rows = defaultdict[int, list[SliceRow]](list)
        self._add(rows)

    def note(self, changes: Changes) -> None:
        self._add(row for row in changes.slices.values() if row.outcome in UNCONFIRMED)
        for key in self._rows.keys() & changes.jobs.keys() if self._rows else ():
            if changes.jobs[key].state not in UNFINISHED:
                del self._rows[key]

    def of(self, job: LiveJob) -> dict[str, int]:
        """Not those of a job that this one has replaced."""
        rows = self._rows.get(job.key, ())
        return {
            row.token.partition(".")[0]: row.last
            for row in rows
            if row.first == job.progress and row.started_at >= job.added_at
        }

    def _add(self, rows: Iterable[SliceRow]) -> None:
        for row in rows:
            self._rows[row.job].append(row)
            del self._rows[row.job][_KEPT // 2 : -_KEPT // 2]
