"""The dispatcher as a pure state machine, with no database or thread around it."""

import itertools
import json

from scheduler import Job, Settings
from scheduler.domain.specs import job_spec, kind_of
from scheduler.domain.work import Transfer
from scheduler.executor.availability import Availability
from scheduler.executor.dispatcher import Dispatcher, Start, Stop
from scheduler.executor.estimates import Estimates
from scheduler.executor.slices import Outcome
from scheduler.store.backlog import Changes, LiveJob

_keys = itertools.count(1)


def live(name, pair, total=1, *, transfer=False, **fields):
    work = {"transfer": Transfer(name, name, total)} if transfer else {"command": "work {start}"}
    job = Job(id=name, a=pair[0], b=pair[1], duration=max(total, 1), **work)
    row = dict.fromkeys(["timeout", "checkpoint", "error", "result", "finished_at"])
    row |= dict.fromkeys(["added_at", "release_at", "progress", "failures", "retry_at"], 0)
    row |= {"key": next(_keys), "id": name, "a": job.a, "b": job.b, "kind": kind_of(job), "total": total}
    row |= {"spec": json.dumps(job_spec(job)), "weight": 1, "splittable": True, "slot": 1, "state": "pending"}
    return LiveJob(**row | fields)


class Bench:
    """Checks after every turn that no processor has two tasks."""

    def __init__(self, *jobs, calendars=None, **settings):
        settings = Settings(**settings)
        self.dispatcher = Dispatcher(settings, Estimates(settings, {}), Availability(calendars or {}), "t")
        self.tasks, self.stopped, self.told, self.now = {}, set(), [], 0
        for job in jobs:
            self.dispatcher.learn(job)

    def turn(self, now=None):
        """Returns the ids of the jobs that started."""
        self.now = self.now if now is None else now
        started = []
        for order in self.dispatcher.instructions(self.now):
            if isinstance(order, Start):
                self.tasks[order.task.parts[0].job.id] = order.task
                started += [piece.job.id for piece in order.task.parts]
            elif isinstance(order, Stop):
                self.stopped |= {name for name, task in self.tasks.items() if task.token == order.token}
            else:
                self.told.append(order)
        ends = [end.name for task in self.tasks.values() for end in (task.a, task.b)]
        assert len(ends) == len(set(ends))
        self.dispatcher.changes = Changes()
        return started

    def end(self, name, status="ok", now=None, **fields):
        self.now = self.now if now is None else now
        task = self.tasks.pop(name)
        self.stopped.discard(name)
        self.dispatcher.ended(task.token, [Outcome(status, **fields)] * len(task.parts), self.now)
        return self.turn()

    def adopt(self, *steps):
        self.dispatcher.adopt(steps, self.now)
        return self.turn()
