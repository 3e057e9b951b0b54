"""A dispatcher in a thread of the test, and jobs that the test can hold."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from scheduler import Job
from tests.support.command import PATIENCE, until


@contextmanager
def serving(scheduler, cron="@yearly", **options):
    scheduler.add([])  # Both threads would otherwise open the database.
    with ThreadPoolExecutor(1) as thread:
        service = thread.submit(scheduler.serve, cron, **options)
        try:
            until(lambda: scheduler.status().dispatcher or service.done(), "the service")
            yield service
        finally:
            until(lambda: scheduler.stop() or service.done(), "the service to stop")
        service.result()


def state(scheduler, name):
    return scheduler.jobs(name)[0].state


class Gate:
    """A callable that counts its calls, and returns once it is opened."""

    def __init__(self):
        self.calls, self.stops, self._opened = 0, 0, threading.Event()

    def job(self, name, a="p", b="q", **fields):
        return Job(**{"id": name, "a": a, "b": b, "duration": PATIENCE, "call": lambda turn: self._pass(turn)} | fields)

    def open(self):
        self._opened.set()

    def _pass(self, turn):
        self.calls += 1
        while not self._opened.wait(0.02):
            if turn.stop.is_set():
                self.stops += 1
                raise InterruptedError
        return "through"
