"""One attempt at a command line: it is paused, slowed and measured without any change to what it means."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from scheduler.domain.tools.tool import UNANSWERED, Tool
from scheduler.executor.slices import Control, Outcome, Progress, RateSample
from scheduler.launchers.launcher import Exit, ProcessIO
from scheduler.launchers.permit import POLL
from scheduler.work.exits import describe

Execute = Callable[[Sequence[str], threading.Event, ProcessIO], Exit]

_LOGIN_BYTES = 2**16  # Fewer do not show that the far end has answered.
_LONG_PAUSE = 1.0  # Seconds. A far end may give up after one.
_RATE_CHANGE = 1.3  # A smaller change of the limit is not worth a new start.
_FIRST_STRETCH = 5.0  # Seconds before such a start. It doubles each time, so that a large file gets through.


def can_pause(tool: Tool) -> bool:
    return tool.repeatable or not tool.has_timeout


def outcome_of(ending: Exit) -> Outcome:
    if ending.status is None:
        return Outcome("stopped")
    if ending.status == 0:
        return Outcome("ok", exit_status=0)
    return Outcome("failed", error=describe(ending), exit_status=ending.status)


class _Until(threading.Event):
    """An event that is set whenever a condition holds."""

    def __init__(self, holds: Callable[[], bool]) -> None:
        self.is_set = holds  # type: ignore[method-assign]

    def wait(self, timeout: float | None = None) -> bool:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self.is_set() and time.monotonic() < deadline:
            time.sleep(min(POLL, max(deadline - time.monotonic(), 0)))
        return self.is_set()


class ToolRun:
    """Runs a line of a tool until it ends by itself, or is stopped.

    It pauses by suspension. It is ended and started again only if it is repeatable: for a pause that its own timeout
    would not survive, after the far end has given up in a pause, and for a new limit on its rate.
    """

    def __init__(
        self, tool: Tool, execute: Execute, control: Control, size: Callable[[], int], duration: float = 0
    ) -> None:
        """`size` gives the latest estimate. If the user gave a `duration`, the size is what that time will bring."""
        self._tool, self._execute, self._control, self._size = tool, execute, control, size
        self._duration, self._began = duration, time.monotonic()
        self._done = self._earlier = 0  # Bytes: in all, and in the processes that were ended.
        self._moved, self._moving = 0, 0.0  # Bytes and seconds, between looks with no pause or login in between.
        self._look: tuple[float, int] | None = None
        self._paused_at, self._paused, self._longest_pause = math.inf, 0.0, 0.0
        self._limit: float | None = None
        self._stretch, self._stretch_ends, self._interrupted = _FIRST_STRETCH, math.inf, False

    def run(self, io: ProcessIO) -> tuple[Outcome, Exit]:
        control = self._control
        suspension = None if self._tool.has_timeout else control.suspension
        # ssh has nothing to do while the tool stands still, and must go on answering the server's keepalives.
        io = replace(io, suspension=suspension, written=self._note_written, spared="ssh")
        control.suspension.listeners.append(self._note_pause)
        try:
            ending = self._until_it_ends(io)
        finally:
            control.suspension.listeners.remove(self._note_pause)
        outcome = outcome_of(ending)
        outcome.sample = RateSample(1, self._moved, self._moving)
        if ending.status == 0:
            outcome.progress = Progress(self._done, self._done)
            outcome.result = {"bytes": self._done, "seconds": round(time.monotonic() - self._began - self._paused, 3)}
        elif ending.status is not None:
            outcome.progress = Progress(0, self._size())  # The next attempt counts afresh.
        return outcome, ending

    def may_have_begun(self, ending: Exit) -> bool:
        """Whether a failed attempt may have changed anything."""
        return self._done > 0 or not UNANSWERED.search(ending.stderr)

    def _until_it_ends(self, io: ProcessIO) -> Exit:
        control = self._control
        while True:
            while control.suspension.wanted and not control.stop.is_set():
                control.suspension.confirm()
                control.stop.wait(POLL)
            if control.stop.is_set():
                return Exit(None)
            self._limit, self._stretch_ends = control.max_rate(), time.monotonic() + self._stretch
            self._earlier, self._look, self._longest_pause, self._interrupted = self._done, None, 0, False
            ending = self._execute(self._tool.words(self._limit), _Until(self._is_to_end), io)
            gave_up = ending.status in self._tool.broken_statuses and self._longest_pause > _LONG_PAUSE
            if not (self._interrupted if ending.status is None else gave_up and self._tool.repeatable):
                return ending
            if io.stderr:
                io.stderr("bisched: that was for a pause or a new limit, and the line will start again\n")

    def _is_to_end(self) -> bool:
        if self._tool.repeatable and not self._interrupted:
            paused = self._control.suspension.wanted
            if not paused and time.monotonic() > self._stretch_ends and self._has_new_limit():
                self._stretch, self._interrupted = 2 * self._stretch, True
            self._interrupted |= paused and self._tool.has_timeout
        return self._interrupted or self._control.stop.is_set()

    def _has_new_limit(self) -> bool:
        new = self._control.max_rate()
        low, high = sorted(rate or math.inf for rate in (new, self._limit))
        return high > _RATE_CHANGE * low and self._tool.words(new) != self._tool.words(self._limit)

    def _note_pause(self) -> None:
        now, self._look = time.monotonic(), None
        if self._control.suspension.wanted:
            self._paused_at = min(self._paused_at, now)
        elif (pause := now - self._paused_at) > 0:
            self._paused, self._longest_pause = self._paused + pause, max(self._longest_pause, pause)
            self._paused_at = math.inf

    def _note_written(self, count: int) -> None:
        now, done = time.monotonic(), self._earlier + count
        if count < _LOGIN_BYTES or done <= self._done:
            self._look = None
            return
        if look := self._look:
            self._moved, self._moving = self._moved + done - look[1], self._moving + now - look[0]
        self._done, self._look = done, None if self._control.suspension.wanted else (now, done)
        size = round(done * self._duration / (now - self._began - self._paused)) or self._size()
        # One that has passed its estimate is expected to pass it by as much again.
        self._control.report(Progress(done, max(size, 2 * done - size), {"begun": True}))
