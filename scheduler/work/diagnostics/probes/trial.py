"""One direction of one test: how its programs are run, and what they found."""

import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import Exit, Launcher, LaunchError, StoppedError
from scheduler.work.diagnostics.method import Method

_POLL = 0.05
_LOGIN = re.compile(r"(?:.*@)?(?:\[(.+)\](?::\d+)?|([^:]+):\d+|(.+))")


class TimedOutError(Exception):
    """The test began, and did not end in time: a failure."""


class Reading(NamedTuple):
    passed: bool
    value: float | None = None
    unit: str = ""
    note: str = ""

    def or_worse(self, other: "Reading") -> "Reading":
        """Of the two directions of a test, the first of which passed."""
        if not other.passed or self.value is None:
            return other
        if other.value is None or other.unit != self.unit:
            return self
        if not self.unit:  # Nothing here says which is worse.
            return self._replace(value=(self.value + other.value) / 2)
        return other if (other.value > self.value) == (self.unit == "s") else self

    def as_result(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None and value != ""}


@dataclass(frozen=True)
class Trial:
    id: str
    a: Processor
    b: Processor
    method: Method
    limit: float  # Seconds.
    local: bool  # Whether every program runs on this machine, whichever processor it is for.
    launcher: Launcher
    token: str
    stop: threading.Event

    def address(self, processor: Processor) -> str:
        """Where others reach the processor: by the method's pattern, else at its configured host, else by name."""
        if self.method.address:
            address = self.method.address.replace("{}", processor.name)
        else:
            login = _LOGIN.fullmatch(processor.host or processor.name)
            address = "".join(login.groups("")) if login else ""
        if not re.fullmatch(r"[\w:][\w.:%+-]*", address):
            raise LaunchError(f"{address!r} is not an address; give the processor {processor.name!r} a host")
        return address

    @contextmanager
    def running(
        self, processor: Processor, words: Sequence[str], on_output: Callable[[str], None] | None = None
    ) -> Iterator[Future[Exit]]:
        """Starts a program. When the block is over, so are the program and its children."""
        halt = threading.Event()
        with ThreadPoolExecutor(1) as thread:
            try:
                yield thread.submit(self.launcher.execute, processor, words, self.token, halt, on_output)
            finally:
                halt.set()

    def in_time(self, program: Future[Exit], ready: Callable[[], bool] = lambda: False) -> bool:
        """Waits for the program to end, or to be ready."""
        deadline = time.monotonic() + self.limit
        while not ready() and not wait([program], _POLL).done:
            if self.stop.is_set():
                raise StoppedError
            if time.monotonic() > deadline:
                return False
        if program.done() and program.result().status is None:  # The lease has lapsed.
            raise StoppedError
        return True

    def run(self, words: Sequence[str]) -> Exit:
        """Runs a program on `a` to its end."""
        with self.running(self.a, words) as program:
            if self.in_time(program):
                return program.result()
        ending = program.result()
        # Silence may mean that the launcher was still trying to reach the host. If so, this raises LaunchError.
        if not (self.local or ending.stdout or ending.stderr):
            self.launcher.execute(self.a, ["true"], self.token, self.stop)
        raise StoppedError if self.stop.is_set() else TimedOutError
