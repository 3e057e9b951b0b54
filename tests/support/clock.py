"""Lets a test skip ahead in time, in place of sleeping. Other processes and PostgreSQL keep the real time."""

import threading
import time
from contextlib import ExitStack

import pytest
import time_machine


class Clock:
    """A context manager. This process's clocks and timers run as usual, and `advance` moves them all."""

    def __enter__(self):
        self._ahead, self._stack, real = 0, ExitStack(), time.monotonic
        self._wall = self._stack.enter_context(time_machine.travel(time.time()))
        patch = self._stack.enter_context(pytest.MonkeyPatch.context())
        patch.setattr(time, "monotonic", lambda: real() + self._ahead)
        patch.setattr(threading, "Timer", _Timer)
        return self

    def __exit__(self, *error):
        self._stack.close()

    def advance(self, seconds):
        self._wall.shift(seconds)
        self._ahead += seconds


class _Timer(threading.Timer):
    def start(self):
        self._due = time.monotonic() + self.interval
        super().start()

    def run(self):
        while not self.finished.wait(0.01):
            if time.monotonic() >= self._due:
                self.function(*self.args, **self.kwargs)
                return
