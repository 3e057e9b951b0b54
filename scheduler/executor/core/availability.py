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
    """Which processors are drained, away or closed for maintenance."""

    calendars: Mapping[str, Calendar] = field(default_factory=dict)
    drained: set[str] = field(default_factory=set)
    away: dict[str, Absence] = field(default_factory=dict)
    resting: dict[str, float] = field(default_factory=dict)  # Those that are away, and when each is tried again.

    def miss(self, processor: str, reason: str, now: float) -> Absence:
        """Notes that it could not be reached. The pauses between tries grow with its absence."""
        since = self.away[processor].since if processor in self.away else now
        self.away[processor] = Absence(since, reason)
        self.resting[processor] = now + min(max((now - since) / 4, _FIRST_PAUSE), _LONGEST_PAUSE)
        return self.away[processor]

    def rested(self, now: float) -> list[str]:
        """Those that may be tried again from now on."""
        due = [name for name, time in self.resting.items() if time <= now]
        for name in due:
            del self.resting[name]
        return due

    def next_deadline(self) -> float:
        return min(self.resting.values(), default=math.inf)

    def shift(self, seconds: float) -> None:
        self.away = {name: Absence(since + seconds, reason) for name, (since, reason) in self.away.items()}
        self.resting = {name: time + seconds for name, time in self.resting.items()}

    def is_drained(self, job: LiveJob) -> bool:
        return job.a in self.drained or job.b in self.drained

    def is_away(self, job: LiveJob) -> bool:
        return job.a in self.away or job.b in self.away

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
