"""A program on each end. That on `b` starts first, and that on `a` once the other is ready."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from scheduler.domain.processors import Processor
from scheduler.domain.readiness import Readiness
from scheduler.domain.units import format_duration
from scheduler.executor.slices import Control, Suspension
from scheduler.launchers.launcher import Exit, ProcessIO, Programs
from scheduler.launchers.permit import POLL

_WINDOW = 4096  # Characters of earlier output that a match may reach back into.
_RESTLESS = 20.0  # Seconds after which a program that has not stood still is taken to be unable to.
# Ends once the port $0 is open, by TCP or UDP. It never connects, since a server may take only one client.
_AWAIT_PORT = r"""
if [ -r /proc/net/tcp ]; then
    pattern=$(printf ':%04X 0*:0000 0[7A] ' "$0")
    until grep -qs "$pattern" /proc/net/tcp /proc/net/tcp6 /proc/net/udp /proc/net/udp6; do sleep 0.02; done
else
    command -v netstat >/dev/null || exit
    until netstat -an | grep -q "[.:]$0  *[^ ]*[.:]\*"; do sleep 0.1; done
fi
"""


class Program(NamedTuple):
    """The program on one end of a pair."""

    processor: Processor
    words: Sequence[str]
    receipt: str = ""  # A label of its own, by which to find its receipt. Without one it gets none.


@dataclass(frozen=True, slots=True)
class PairExit:
    """How both programs of a pair ended."""

    a: Exit  # With no status if it was stopped, or never started.
    b: Exit  # With no status if it was ended for want of further use, as a server is.
    unready: str | None = None  # Why `a` never started, unless the slice was stopped.


def run_pair(
    programs: Programs,
    a: Program,
    b: Program,
    token: str,
    control: Control,
    ready: Readiness,
    *,
    patience: float = 300.0,
    linger: float = 1.0,
) -> PairExit:
    """If `b` fails, `a` is stopped. If `a` passes, `b` has `linger` seconds to end by itself, as a receiver would."""
    client, unready = None, None
    with Together(programs, token, control) as pair:
        banner = _Banner(ready, control.output, pair.changed)
        server = pair.start(b, banner.listener(), banner.listener())
        pair.wait(lambda: server.started or server.ended)
        if not _await_ready(pair, server, b.processor, ready, banner, patience):
            late = f"was not ready in {format_duration(patience)}"
            unready = "ended before it was ready" if server.ended else late
            if control.stop.is_set():  # Else a time-out would seem to be the fault of a program that never ran.
                control.output(f"The program on {b.processor.name} was not yet ready, so the other never started.\n")
        elif not control.stop.is_set():
            client = pair.start(a, control.output, control.output, control.reached)
            pair.wait(lambda: client.ended or server.failed)
            if client.ended and not client.failed:
                pair.wait(lambda: server.ended, linger)
    ending = PairExit(client.exit() if client else Exit(None), server.exit(), unready)
    for side in pair.sides:
        side.exit()
    stopped = control.stop.is_set() or (server.ended_unasked and ending.b.status is None)  # As when the lease lapses.
    return PairExit(ending.a, ending.b) if stopped else ending


def _await_ready(
    pair: "Together", server: "_Threaded", host: Processor, ready: Readiness, banner: "_Banner", patience: float
) -> bool:
    if ready.pattern:
        pair.wait(lambda: banner.seen or server.ended, patience)
        return banner.seen and not server.failed
    if ready.port and not server.ended:
        lease_watcher = pair.start(Program(host, ["sh", "-c", _AWAIT_PORT, str(ready.port)]))
        pair.wait(lambda: lease_watcher.ended or server.ended, patience)
        return lease_watcher.ended and not (lease_watcher.failed or server.failed)
    pair.wait(lambda: server.ended, ready.delay)
    return not (ready.port or server.failed)


class _Banner:
    """Looks for the pattern in each stream, and passes the text on."""

    def __init__(self, ready: Readiness, output: Callable[[str], None], changed: threading.Event) -> None:
        self.seen = False
        self._pattern, self._output, self._changed = ready.pattern, output, changed

    def listener(self) -> Callable[[str], None]:
        recent = ""

        def hear(text: str) -> None:
            nonlocal recent
            self._output(text)
            if self._pattern and not self.seen:
                recent = recent[-_WINDOW:] + text
                if self._pattern.search(recent):
                    self.seen = True
                    self._changed.set()

        return hear


class _Threaded:
    """A program in a thread of its own."""

    def __init__(self, changed: threading.Event) -> None:
        self.started = self.ended = self.ended_unasked = self.still = False
        self.stop = threading.Event()
        self.suspension = Suspension(self._stand_still)
        self._changed = changed
        self._result: Exit | BaseException = Exit(None)

    @property
    def failed(self) -> bool:
        return self.ended and not (isinstance(self._result, Exit) and self._result.status == 0)

    def exit(self) -> Exit:
        if isinstance(self._result, BaseException):
            raise self._result
        return self._result

    def run(self, execute: Callable[[], Exit]) -> None:
        try:
            self._result = execute()
        except BaseException as error:
            self._result = error
        self.ended_unasked, self.ended = not self.stop.is_set(), True
        self._changed.set()

    def want(self, wanted: bool) -> None:
        if wanted != self.suspension.wanted:
            self.still = False
            self.suspension.want(wanted)

    def _stand_still(self) -> None:
        self.still = True
        self._changed.set()


class Together:
    """Programs that stop, stand still and end as one."""

    def __init__(self, programs: Programs, token: str, control: Control) -> None:
        self.changed = threading.Event()
        self.sides: list[_Threaded] = []
        self._programs, self._token, self._control = programs, token, control
        self._threads = ThreadPoolExecutor(3, "pair")
        self._still_at = time.monotonic()  # When it was last as the dispatcher wanted it.

    def __enter__(self) -> "Together":
        self._control.suspension.listeners.append(self.changed.set)
        return self

    def __exit__(self, *error: object) -> None:
        self._control.suspension.listeners.remove(self.changed.set)
        for side in self.sides:
            side.stop.set()
        self._threads.shutdown()

    def start(
        self,
        program: Program,
        stdout: Callable[[str], None] | None = None,
        stderr: Callable[[str], None] | None = None,
        then: Callable[[], None] = lambda: None,
    ) -> _Threaded:
        def started() -> None:
            side.started = True
            self.changed.set()
            then()

        self.sides.append(side := _Threaded(self.changed))
        if self._control.stop.is_set():
            side.stop.set()
        io = ProcessIO(b"", stdout, stderr, started, side.suspension, receipt=bool(program.receipt))
        labels = ":".join(filter(None, (self._token, program.receipt)))
        execute = partial(self._programs.execute, program.processor, program.words, labels, side.stop, io)
        self._threads.submit(side.run, execute)
        return side

    def wait(self, done: Callable[[], bool], seconds: float = float("inf")) -> None:
        """Until `done`, a stop, or the end of the seconds. It neither counts them nor goes on while suspended."""
        while not self._control.stop.is_set():
            self.changed.clear()
            held = self._steer()
            if (done() and (not held or any(side.failed for side in self.sides))) or (seconds <= 0 and not held):
                return
            began = time.monotonic()
            self.changed.wait(POLL if held else min(POLL, seconds))
            seconds -= 0 if held else time.monotonic() - began

    def _steer(self) -> bool:
        """Does as the dispatcher wants. Returns whether that is to stand still, and there is anything to hold."""
        now, wanted = time.monotonic(), self._control.suspension.wanted
        running = [side for side in self.sides if not side.ended]
        moving = [side for side in running if not side.still]
        if not (wanted and moving):
            self._still_at = now
        # Half a pair must not stand still for ever because the other half cannot.
        if not wanted or now - self._still_at > _RESTLESS:
            for side in running:
                side.want(False)
            return False
        if moving:
            moving[-1].want(True)  # The client first, lest it find its server gone.
        elif running:
            self._control.suspension.confirm()
        return bool(running)
