"""The jobs that could start, and those that only wait for a time, in order of rank on each side."""

import heapq
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from scheduler.domain.backlog import LiveJob
from scheduler.executor.core.ports import Side, Sides


class Queued(NamedTuple):
    """A job's entry in the queues. A lower one goes first."""

    rank: float
    key: int
    serial: int
    job: LiveJob
    sides: Sides


class Queues:
    """The waiting jobs, by the sides that they need.

    Jobs that need the same sides share a heap, and each side lists only the heads of its heaps.
    So a busy partner costs one look, however many jobs wait for it.
    """

    def __init__(self) -> None:
        self.heads: dict[Side, list[Queued]] = defaultdict(list)
        self.upcoming: dict[Side, list[tuple[float, Queued]]] = defaultdict(list)  # Soonest first.
        self._heaps: dict[Sides, list[Queued]] = {}
        self._entries: dict[int, Queued] = {}  # An entry in a heap that is not here has been removed.
        self._times: dict[int, float] = {}
        self._serials = count()

    def __iter__(self) -> Iterator[LiveJob]:
        return (entry.job for entry in self._entries.values())

    def add(self, job: LiveJob, rank: float, sides: Sides, time: float | None = None) -> None:
        """With a time it is only upcoming, and must be removed and added again once that has come."""
        entry = self._entries[job.key] = Queued(rank, job.key, next(self._serials), job, sides)
        if time is not None:
            self._times[job.key] = time
            for side in sides:
                insort(self.upcoming[side], (time, entry))
        elif heap := self._heaps.get(sides):
            head = heap[0]
            heapq.heappush(heap, entry)
            if heap[0] is entry:
                self._change_head(sides, head, entry)
        else:
            self._heaps[sides] = [entry]
            self._change_head(sides, None, entry)

    def remove(self, job: LiveJob) -> Sides:
        """Returns the sides on which it waited."""
        if (entry := self._entries.pop(job.key, None)) is None:
            return ()
        if (time := self._times.pop(job.key, None)) is not None:
            for side in entry.sides:
                del self.upcoming[side][bisect_left(self.upcoming[side], (time, entry))]
        elif (heap := self._heaps[entry.sides])[0] is entry:
            while heap and self._entries.get(heap[0].key) is not heap[0]:
                heapq.heappop(heap)
            self._change_head(entry.sides, entry, heap[0] if heap else None)
            if not heap:
                del self._heaps[entry.sides]
        return entry.sides

    def head(self, sides: Sides) -> LiveJob | None:
        heap = self._heaps.get(sides)
        return heap[0].job if heap else None

    def _change_head(self, sides: Sides, old: Queued | None, new: Queued | None) -> None:
        for side in sides:
            heads = self.heads[side]
            if old:
                del heads[bisect_left(heads, old)]
            if new:
                insort(heads, new)
