"""The dispatcher as a pure state machine, with no database or thread around it."""

import itertools
import json

from scheduler import Settings
from scheduler.domain.backlog import LiveJob
from scheduler.domain.windows import Window
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.instructions import JobNotice, ProcessorNotice, Resume, Start, Stop, Suspend
from scheduler.executor.core.ranks import Placement
from scheduler.executor.slices import Outcome

_keys = itertools.count(1)


def live(name, pair, seconds=1, **fields):
    """A job of so many slots of a second."""
    spec = json.dumps({"id": name, "a": pair[0], "b": pair[1], "duration": seconds})
    row = {"key": next(_keys), "kind": "none", "spec": spec, "duration": seconds, "total": max(round(seconds), 1)}
    return LiveJob(id=name, a=pair[0], b=pair[1], **row | fields)


def file(name, pair, size, **fields):
    """It moves at 100 MB a second until its pair's rate is known."""
    return live(name, pair, **{"total": size, "unit": "bytes", "pause": "checkpoint", "files": 1} | fields)


def closed(start, length, every):
    """A calendar of maintenance windows."""
    windows = lambda: (Window(at, at + length) for at in itertools.count(start, every))  # noqa: E731
    return lambda after: (window for window in windows() if window.end > after)


class Bench:
    """Each step returns what the dispatcher then asks for: `x` starts x, and `stop x` and the like say what they do."""

    def __init__(self, *jobs, calendars=None, **settings):
        settings = Settings(**settings)
        self.dispatcher = Dispatcher(settings, Estimates(settings, {}), Availability(calendars or {}), "t")
        self.slices, self.told, self.reasons, self.now = {}, [], [], 0
        self.saved = self.dispatcher.changes
        self._names = {}
        self.learn(*jobs)

    def learn(self, *jobs, wait=0):
        known = [*self.dispatcher.jobs.values(), *jobs]
        awaited = {name for job in jobs for name in job.after}
        undone = {name: [job.key for job in known if name == job.id] for name in awaited}
        self.dispatcher.learn(jobs, undone, self.now, wait)

    def turn(self, now=None):
        self.now = self.now if now is None else now
        steps = []
        for order in self.dispatcher.instructions(self.now):
            match order:
                case Start(started):
                    name = self._names[started.token] = started.job.id
                    self.slices[name] = started
                    steps.append(name)
                case Stop(token) | Suspend(token) | Resume(token):
                    steps.append(f"{type(order).__name__.lower()} {self._names[token]}")
                    self.reasons += [order.reason] if isinstance(order, Stop) else []
                case JobNotice(event, job):
                    self.told.append(f"{event} {job.id}")
                case ProcessorNotice(event, name):
                    self.told.append(f"{event} {name}")
                case _:
                    self.told.append(f"discard {order.job.id}")
        self.saved = self.dispatcher.changes
        self.dispatcher.committed()
        return steps

    def add(self, *jobs, now=None):
        self.now = self.now if now is None else now
        self.learn(*jobs)
        return self.turn()

    def end(self, name, now=None, status="ok", **fields):
        self.now = self.now if now is None else now
        ended = self.slices.pop(name)
        self.dispatcher.ended(ended.token, Outcome(status, **fields), self.now)
        return self.turn()

    def confirm(self, name, now=None):
        self.now = self.now if now is None else now
        self.dispatcher.suspended(self.slices[name].token, self.now)
        return self.turn()

    def adopt(self, *plan):
        """Takes jobs in order of finish, each perhaps with its planned start."""
        pairs = [each if isinstance(each, tuple) else (each, 0) for each in plan]
        self.dispatcher.adopt([Placement(job, at, job.duration, job.weight) for job, at in pairs], self.now)
        return self.turn()

    def range_of(self, name):
        return self.slices[name].start, self.slices[name].end

    def rows(self):
        """Of the last turn."""
        return [(row.outcome, row.first, row.last, row.started_at, row.ended_at) for row in self.saved.slices.values()]
