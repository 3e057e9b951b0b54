"""The waiting side of `exec`: it runs its own program, when and as the dispatcher orders."""

import logging
import os
import select
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace

from scheduler.domain.errors import NotRunError, SchedulerError, StoreError
from scheduler.domain.jobs import Job
from scheduler.domain.lines import Line
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.shapes import Inquiry
from scheduler.executor.runtime.lease import renewal_pause
from scheduler.executor.slices import Control, Outcome, Progress, Suspension
from scheduler.launchers.foreground import Foreground
from scheduler.launchers.launcher import Exit, LaunchError, ProcessIO
from scheduler.store.callers import Order, Report, Standing, save_report, standing_of
from scheduler.store.database import Transaction
from scheduler.store.jobs import cancel_jobs
from scheduler.work.commands.line_runs import ToolRun, outcome_of
from scheduler.work.commands.lines import size_of
from scheduler.work.commands.sites import Site
from scheduler.work.kind import Context

log = logging.getLogger(__name__)

_FIRST_POLL, _POLL = 0.005, 0.1  # Seconds between looks for orders: after anything has happened, and at most.
_REVIEW_SECONDS = 1
_RECORDING_SECONDS = 5  # For which the exit waits until the database shows the result.


class Caller:
    """One `exec`. The main thread runs the program, and another speaks with the database."""

    def __init__(self, job: Job, key: int, line: Line, context: Context) -> None:
        self._job, self._key, self._line, self._context = job, key, line, context
        self._foreground, self._control = Foreground(), Control()
        self._report, self._standing = Report(), Standing(State.PENDING, None, Order())
        self._signal, self._has_ended = 0, False
        self._obstacle: str | None = None
        self._to_say, self._heard, self._over = threading.Event(), threading.Event(), threading.Event()
        self.on_report: Callable[[], None] = lambda: None
        # These two are asked now and then: why the job cannot start, and whether to find its size.
        self.obstacle: Callable[[Transaction], str | None] = lambda transaction: None
        self.size_matters: Callable[[Transaction], bool] = lambda transaction: False

    def run(self) -> int:
        """The program's exit status, or minus the signal that ended it. Raises NotRunError if there is none."""
        threads = [threading.Thread(target=work, daemon=True) for work in (self._converse, self._measure)]
        for thread in threads:
            thread.start()
        try:
            return self._attempts()
        finally:
            self._over.set()
            self._to_say.set()
            threads[0].join(_RECORDING_SECONDS)
            self._leave()

    def on_signal(self, number: int) -> None:
        """The program gets it, unless the terminal has seen to that. A second signal ends the program by force."""
        first, self._signal = not self._signal, number
        if not (first and self._foreground.send(None if number == signal.SIGINT and _has_terminal() else number)):
            self._control.stop.set()

    def _leave(self) -> None:
        """A job that waits for its turn is cancelled. If this fails, the dispatcher will find the process gone."""
        if self._standing.state in (State.DONE, State.FAILED):
            return
        with suppress(SchedulerError), self._context.database.write(_RECORDING_SECONDS) as transaction:
            save_report(transaction, self._key, replace(self._report, has_left=True))
            if not self._has_ended and standing_of(transaction, self._key).state in UNFINISHED:
                cancel_jobs(transaction, [self._job.id])
        self.on_report()

    def _attempts(self) -> int:
        outcome, input_at, tool = Outcome("stopped"), _place_in_input(), self._line.tool()
        is_read_once = tool.reads_a_stream if tool else _is_input_a_stream()
        while token := self._await_turn():
            if self._report.token and input_at is not None:
                os.lseek(0, input_at, os.SEEK_SET)
            outcome = self._attempt(token)
            if self._signal and outcome.status != "ok":
                outcome = replace(outcome, status="cancelled", error=f"interrupted ({signal.strsignal(self._signal)})")
            if outcome.status == "failed" and self._job.retries and is_read_once:
                log.warning(
                    "%s is not tried again, since its input is a pipe; give it a file, or </dev/null", self._job.id
                )
                outcome = replace(outcome, retry=False)
            self._say(outcome=asdict(outcome))
            may_go_again = (self._job.retries and not is_read_once) or (
                outcome.status == "stopped" and tool and tool.repeatable
            )
            if outcome.status in ("ok", "cancelled") or not may_go_again:
                self._has_ended = outcome.status != "stopped"
                self._wait(lambda: self._standing.state not in UNFINISHED, _RECORDING_SECONDS)
                break
        if outcome.exit_status is not None:
            return outcome.exit_status
        if self._signal:
            return -self._signal
        cause = outcome.error or self._obstacle or self._standing.error or f"it was {self._standing.state}"
        raise NotRunError(f"{self._job.id} was not run to its end: {cause}")

    def _await_turn(self) -> str | None:
        """The token of the next slice, or None if there will be none."""

        def token() -> str | None:
            given = self._standing.order.token.partition(".")[0]
            return given if given and given != self._report.token else None

        def is_over() -> bool:
            return bool(self._standing.state not in UNFINISHED or self._signal or self._obstacle)

        self._wait(lambda: bool(token()) or is_over())
        return None if is_over() else token()

    def _attempt(self, token: str) -> Outcome:
        self._control = control = Control(
            report=self._note_progress,
            suspension=Suspension(lambda: self._say(paused=self._standing.order.token)),
            max_rate=lambda: self._standing.order.max_rate,
        )
        self._say(token=token, progress=None, outcome=None)
        try:
            site = Site(self._job, self._line, self._context.launcher, self._context.settings, token, attached=True)
            if not site.tool:
                return outcome_of(self._execute_here(self._line.words, control.stop, ProcessIO()))
            execute = self._execute_here if site.is_here else site.execute
            duration = self._line.has_duration * self._job.duration
            run = ToolRun(site.tool, execute, control, lambda: (self._report.size or [0])[0], duration)
            outcome, _ = run.run(ProcessIO(b"", _passing(sys.stdout.fileno), _passing(sys.stderr.fileno)))
        except LaunchError as error:
            return Outcome("failed", error=str(error))
        return replace(outcome, result=outcome.result and outcome.result | {"line": self._line.digest})

    def _execute_here(self, words: Sequence[str], stop: threading.Event, io: ProcessIO) -> Exit:
        if self._signal:
            return Exit(None)
        return self._foreground.execute(words, stop, io, cwd=self._line.cwd, env={**os.environ, **self._line.env})

    def _note_progress(self, progress: Progress) -> None:
        self._say(progress=[progress.done, progress.total])

    def _say(self, **news: object) -> None:
        vars(self._report).update(news)
        self._to_say.set()

    def _wait(self, done: Callable[[], bool], seconds: float = float("inf")) -> None:
        deadline = time.monotonic() + seconds
        while not done() and time.monotonic() < deadline:
            self._heard.wait(_POLL)
            self._heard.clear()

    def _converse(self) -> None:
        settings, database = self._context.settings, self._context.database
        said, pause, obeyed = Report(), _FIRST_POLL, Order()
        answered = beaten = time.monotonic()
        reviewed = answered - 0.7 * _REVIEW_SECONDS
        while not self._over.is_set():
            self._to_say.clear()
            if (now := time.monotonic()) > beaten + renewal_pause(settings.lease):
                self._report.beat, beaten = self._report.beat + 1, now
            try:
                if (report := replace(self._report)) != said:
                    with database.write() as transaction:
                        save_report(transaction, self._key, report)
                    pause = _FIRST_POLL if (report.outcome, report.paused) != (said.outcome, said.paused) else pause
                    said = report
                    self.on_report()
                with database.read() as transaction:
                    self._standing = standing_of(transaction, self._key)
                    if not self._standing.order.token and now > reviewed + _REVIEW_SECONDS:
                        self._obstacle, reviewed = self.obstacle(transaction), now
                answered = now
            except StoreError as error:  # A program that is running goes on.
                self._obstacle = str(error) if now > answered + settings.give_up_after else None
            obeyed = self._obey(obeyed)
            self._heard.set()
            self._to_say.wait(pause)
            pause = min(1.3 * pause, _POLL)

    def _obey(self, before: Order) -> Order:
        """Returns the order that the attempt under way has been given."""
        order, control = self._standing.order, self._control
        if not self._report.token or self._report.outcome:
            return Order()
        if (
            order.wanted == "stop"
            or order.token.partition(".")[0] != self._report.token
            or self._standing.state not in UNFINISHED
        ):
            control.stop.set()
        elif order[:2] != before[:2]:
            control.suspension.want(order.wanted == "pause")
        return order

    def _measure(self) -> None:
        """A dry run walks the tree a second time, which is worth it only if there is an order to decide."""
        with suppress(SchedulerError):
            if self._line.tool() is None:
                return
            size = size_of(self._job, self._line, self._context, self._over, Inquiry.RECORDS)
            while not size and not self._needs_size():
                if self._over.wait(_REVIEW_SECONDS):
                    return
            if size := size or size_of(self._job, self._line, self._context, self._over, Inquiry.DRY_RUN):
                self._say(size=list(size))

    def _needs_size(self) -> bool:
        with self._context.database.read() as transaction:
            return self.size_matters(transaction)


def _place_in_input() -> int | None:
    """If standard input is a file."""
    with suppress(OSError):
        return os.lseek(0, 0, os.SEEK_CUR) if stat.S_ISREG(os.fstat(0).st_mode) else None
    return None


def _is_input_a_stream() -> bool:
    """Not if it is a pipe that is closed and empty, as under cron."""
    with suppress(OSError):
        if stat.S_IFMT(os.fstat(0).st_mode) in (stat.S_IFIFO, stat.S_IFSOCK):
            (poller := select.poll()).register(0, select.POLLIN)
            return poller.poll(0) != [(0, select.POLLHUP)]
    return False


def _has_terminal() -> bool:
    """Whether we are in the foreground of one, which sends Ctrl-C to the program too."""
    with suppress(OSError), open("/dev/tty", "rb", 0) as terminal:
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False


def _passing(descriptor: Callable[[], int]) -> Callable[[str], None]:
    def write(text: str) -> None:
        with suppress(OSError), open(descriptor(), "wb", closefd=False) as stream:
            stream.write(text.encode())

    return write
