"""When processors may be used: not while drained, and not in a maintenance window."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

from scheduler.domain.windows import Window
from scheduler.store.backlog import LiveJob

# Gives a processor's windows that end after a time, in order of start and perhaps without end.
Calendar = Callable[[float], Iterator[Window]]

_LOOK_AHEAD = 1000  # Windows.


@dataclass
class Availability:
    calendars: Mapping[str, Calendar] = field(default_factory=dict)
    drained: set[str] = field(default_factory=set)

    def is_drained(self, job: LiveJob) -> bool:
        return job.a in self.drained or job.b in self.drained

    def first_gap(self, job: LiveJob, after: float, seconds: float) -> float | None:
        """The earliest start of so long a time outside both ends' windows, or None if there seems to be none."""
        if job.a not in self.calendars and job.b not in self.calendars:
            return after
        for window in islice(self._windows(job, after), _LOOK_AHEAD):
            if after < window.start and after + seconds <= window.start:
                return after
            after = max(after, window.end)
        return None

    def next_closing(self, job: LiveJob, after: float) -> float:
        return next((window.start for window in self._windows(job, after)), math.inf)

    def _windows(self, job: LiveJob, after: float) -> Iterator[Window]:
        return iter(heapq.merge(*(self.calendars[end](after) for end in (job.a, job.b) if end in self.calendars)))
