"""One direction of one test: how its programs are run."""

import re
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

from scheduler.domain.processors import Processor
from scheduler.domain.readiness import Readiness
from scheduler.executor.slices import Control
from scheduler.launchers.launcher import Exit, LaunchError, ProcessIO, Programs, StoppedError
from scheduler.launchers.pairs import PairExit, Program, run_pair
from scheduler.launchers.slurm.messages import StepWait
from scheduler.work.diagnostics.method import Method

T = TypeVar("T")

_POLL = 0.05
_LOGIN = re.compile(r"(?:.*@)?(?:\[(.+)\](?::\d+)?|([^:]+):\d+|(.+))")


class TimedOutError(Exception):
    """The test began, and did not end in time: a failure."""


class NoStepError(LaunchError):
    """An srun in the test waited for its step for as long as the test may take, so it is not tried again."""


@dataclass(frozen=True)
class Trial:
    """One direction of one test, and the means to run its programs."""

    id: str
    a: Processor
    b: Processor
    method: Method
    limit: float  # Seconds.
    local: bool  # Whether every program runs on this machine, whichever processor it is for.
    launcher: Programs
    token: str
    control: Control
    rail: str = ""

    def address(self, processor: Processor) -> str:
        """Where others reach the processor: by the method's pattern, else at its configured host, else by name."""
        if self.method.address:
            address = self.method.address.replace("{rail}", self.rail).replace("{}", processor.name)
        else:
            login = _LOGIN.fullmatch(processor.host or processor.name)
            address = "".join(login.groups("")) if login else ""
        if not re.fullmatch(r"[\w:][\w.:%+-]*", address):
            raise LaunchError(f"{address!r} is not an address; give the processor {processor.name!r} a host")
        return address

    def run(self, words: Sequence[str]) -> Exit:
        """Runs a program on `a` to its end."""

        def execute(own: Control) -> Exit:
            io = ProcessIO(stdout=own.output, stderr=own.output, started=own.reached)
            return self.launcher.execute(self.a, words, self.token, own.stop, io)

        ending = self._in_time(execute)
        if ending.status is None:  # The lease has lapsed.
            raise StoppedError
        return ending

    def run_with_server(
        self, words: Sequence[str], server: Sequence[str], ready: Readiness, patience: float
    ) -> PairExit:
        """Runs a program on `a`, once one on `b` is ready for it."""

        def execute(own: Control) -> PairExit:
            ends = Program(self.a, words), Program(self.b, server)
            return run_pair(self.launcher, *ends, self.token, own, ready, patience=patience, linger=0)

        ending = self._in_time(execute)
        if ending.a.status is None and not (ending.b.status or ending.unready):
            raise StoppedError
        return ending

    def call(self, function: Callable[[], T]) -> T:
        """Calls a function in this process. A thread cannot be killed, so one that takes too long is left behind."""
        result = Future[T]()

        def run() -> None:
            try:
                result.set_result(function())
            except Exception as error:
                result.set_exception(error)

        def execute(own: Control) -> None:
            own.reached()
            threading.Thread(target=run, daemon=True).start()
            while not (wait([result], _POLL).done or own.stop.is_set()):
                pass

        self._in_time(execute)
        return result.result()

    def _in_time(self, execute: Callable[[Control], T]) -> T:
        """The time counts from when the program on `a` starts, less what an srun in it waits for its step."""
        began, step = list[float](), StepWait()

        def hear(text: str) -> None:
            step.hear(text)
            self.control.output(text)

        own = Control(reached=lambda: began.append(time.monotonic()), output=hear)
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(execute, own)
            try:
                while not wait([running], _POLL).done and not self.control.stop.is_set():
                    if step.reason and step.seconds > self.limit:
                        raise NoStepError(f"{step.reason}; check that the nodes are free, or give srun --overlap")
                    if began and time.monotonic() > began[0] + step.seconds + self.limit:
                        raise TimedOutError
            finally:
                own.stop.set()
        if self.control.stop.is_set():
            raise StoppedError
        return running.result()
