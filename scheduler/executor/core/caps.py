"""The `max_rate` of each processor and link at this time of day, and each slice's share of it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from scheduler.domain.backlog import LiveJob, Pair
from scheduler.domain.cron import Cron
from scheduler.domain.links import Link, crossed
from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings

# No share is less than the largest on its cap over this, so that no connection starves. A deadline counts for as much.
_MOST_FAVOUR = 10


class Timetable:
    """The `max_rate` of one processor or link. That of an open window replaces the usual one."""

    def __init__(self, owner: Processor | Link, timezone: str | None) -> None:
        self._usual = self.rate = owner.max_rate or math.inf
        self._limits = [(Cron(each.cron, each.timezone or timezone), each) for each in owner.rate_limits]

    def advance(self, now: float) -> float:
        """Sets `rate`, and returns the time until which that holds at least."""
        moment, rates, until = datetime.fromtimestamp(now, UTC), [], math.inf
        for cron, limit in self._limits:
            tick = cron.latest(datetime.fromtimestamp(max(now - limit.duration, 0), UTC), moment)
            if tick and (closes := tick.timestamp() + limit.duration) > now:
                rates.append(limit.max_rate)
                until = min(until, closes)
            else:
                until = min(until, cron.after(moment).timestamp())
        self.rate = min(rates, default=self._usual)
        return until


class Cap(NamedTuple):
    """A rate that slices share. A duplex processor or link has one in each direction."""

    timetable: Timetable
    backwards: bool


class Caps:
    """The caps of all processors and links. It is false if there are none."""

    def __init__(self, settings: Settings) -> None:
        def timetables(owners: dict[str, Processor] | dict[str, Link]) -> dict[str, Timetable]:
            capped = ((name, each) for name, each in owners.items() if each.max_rate or each.rate_limits)
            return {name: Timetable(each, settings.timezone) for name, each in capped}

        self._settings = settings
        self._processors, self._links = timetables(settings.processors), timetables(settings.links)
        self._timetables = [*self._processors.values(), *self._links.values()]
        self._pairs: dict[Pair, tuple[Cap, ...]] = {}
        self._since = self._until = math.inf  # The span in which the rates hold.

    def __bool__(self) -> bool:
        return bool(self._timetables)

    def advance(self, now: float) -> bool:
        """Returns whether any rate has changed."""
        if self._since <= now < self._until:
            return False
        before = [each.rate for each in self._timetables]
        self._since, self._until = now, min((each.advance(now) for each in self._timetables), default=math.inf)
        return before != [each.rate for each in self._timetables]

    def next_deadline(self) -> float:
        return self._until

    def on(self, pair: Pair) -> tuple[Cap, ...]:
        """Those that data from the first processor to the second is under."""
        if not self._timetables:
            return ()
        if pair not in self._pairs:
            caps = [
                Cap(self._processors[name], receives and self._settings.processors[name].duplex)
                for name, receives in zip(pair, (False, True), strict=True)
                if name in self._processors
            ]
            sides = crossed(self._settings.links, *pair)
            caps += [Cap(self._links[name], backwards) for name, backwards in sides if name in self._links]
            self._pairs[pair] = tuple(dict.fromkeys(caps))
        return self._pairs[pair]

    def lowest(self, pair: Pair) -> float:
        return min((cap.timetable.rate for cap in self.on(pair)), default=math.inf)

    def shares(self, jobs: Sequence[LiveJob]) -> dict[int, float]:
        """Bytes a second, by key, for the jobs that are under a cap: weighted max-min fairness, by progressive filling.

        So what a job cannot use of one cap, because another holds it back, goes to the others.
        """
        caps = {job.key: [cap for cap in self.on((job.a, job.b)) if cap.timetable.rate < math.inf] for job in jobs}
        weights = {job.key: job.weight * (1 if job.deadline_at is None else _MOST_FAVOUR) for job in jobs}
        users = defaultdict[Cap, dict[int, None]](dict)
        for key, own in caps.items():
            for cap in own:
                users[cap][key] = None
        least = {cap: max(weights[key] for key in keys) / _MOST_FAVOUR for cap, keys in users.items()}
        weights = {key: max([weights[key], *(least[cap] for cap in own)]) for key, own in caps.items()}
        spare, shares = {cap: cap.timetable.rate for cap in users}, dict[int, float]()
        while levels := {cap: spare[cap] / sum(weights[key] for key in keys) for cap, keys in users.items() if keys}:
            tightest = min(levels, key=levels.__getitem__)
            for key in list(users[tightest]):
                shares[key] = levels[tightest] * weights[key]
                for cap in caps[key]:
                    spare[cap] -= shares[key]
                    del users[cap][key]
        return shares
