"""When processors may be used: not while drained or away, and not in a maintenance window."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

from scheduler.domain.backlog import Absence, LiveJob
from scheduler.domain.windows import Window

# Gives a processor's windows that end after a time, in order of start and perhaps without end.
Calendar = Callable[[float], Iterator[Window]]

_LOOK_AHEAD = 1000  # Windows.
_FIRST_PAUSE, _LONGEST_PAUSE = 1, 30  # Seconds between tries to reach a processor that is away.


@dataclass
class Availability:
    calendars: Mapping[str, Calendar] = field(default_factory=dict)
    drained: set[str] = field(default_factory=set)
    away: dict[str, Absence] = field(default_factory=dict)
    resting: set[str] = field(default_factory=set)  # Those that are away, and not to be tried just now.

    def miss(self, processor: str, reason: str, now: float) -> float:
        """Notes that it could not be reached, and returns when to try again. The pauses grow with its absence."""
        since = self.away[processor].since if processor in self.away else now
        self.away[processor] = Absence(since, reason)
        self.resting.add(processor)
        return now + min(max((now - since) / 4, _FIRST_PAUSE), _LONGEST_PAUSE)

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
