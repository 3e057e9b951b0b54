"""A shell that stays open on a machine, so that a question costs one round trip."""

import os
import secrets
import select
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import StoppedError
from scheduler.launchers.login import Logins
from scheduler.work.transfers.errors import TransferError

_GRACE = 2  # Seconds that a stopped slice still waits for an answer.
_IDLE = 60  # Seconds for which shells are kept unused.
_QUEUEING = 0.3  # Seconds to wait for a busy shell, before another is opened.


class ShellReply(NamedTuple):
    """The exit status and the output of one script."""

    status: int
    output: str
    errors: str

    @property
    def records(self) -> list[str]:
        """The output, of a program that ends each record with NUL."""
        return self.output.split("\0")[:-1]


class ShellError(TransferError):
    """The shell ended or never began, though its host can be reached."""


class _OverfullError(Exception):
    """The shell never began, for want of room on a shared connection."""


class Shell:
    """A shell that runs scripts one after another. It is on this machine if there is no `login`."""

    def __init__(self, login: Processor | None, logins: Logins, prelude: str, stop: threading.Event) -> None:
        self._mark = secrets.token_hex(8)
        self._held = ExitStack()
        self._connection = login and self._held.enter_context(logins.connect(login, unless=stop.is_set, shared=True))
        words = self._connection.words("exec sh -s") if self._connection else ["sh", "-s"]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(words, 0, None, pipe, pipe, pipe, start_new_session=True)
        assert self._process.stdin
        assert self._process.stdout
        assert self._process.stderr
        self._input = self._process.stdin.fileno()
        self._outputs = self._process.stdout.fileno(), self._process.stderr.fileno()
        os.set_blocking(self._input, False)
        # It goes with the first question. What a login script prints is taken for its reply, and so dropped.
        self._unsent = [f"export LC_ALL=C\n{prelude}"]
        self.is_noisy = False
        self._patience = login.stall_timeout if login else 60

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, scripts: Sequence[str], stop: threading.Event) -> list[ShellReply]:
        """A reply for each script. After an error the shell is of no more use."""
        first, self._unsent = self._unsent, []
        ending = f"printf '%s %03d' {self._mark} $?; printf '%s 000' {self._mark} >&2\n"
        text = "".join(f"{{ {script or ':'}\n}} </dev/null; {ending}" for script in (*first, *scripts))
        received = self._exchange(os.fsencode(text), len(first) + len(scripts), stop, greeting=bool(first))
        outputs, errors = (os.fsdecode(bytes(data)).split(f"{self._mark} ") for data in received)
        self.is_noisy |= bool(first and outputs[0])
        return [
            ShellReply(int(outputs[place + 1][:3]), outputs[place][3 * bool(place) :], errors[place][3 * bool(place) :])
            for place in range(len(first), len(first) + len(scripts))
        ]

    def close(self, *, distrusted: bool = False) -> None:
        with self._held, self._process:  # Which closes the shell's input.
            if distrusted:
                self._process.kill()
                if self._connection:
                    self._connection.distrusted = True
            elif self._connection:
                self._process.terminate()  # The far shell meets the end of its input. Its host may be silent.

    def _exchange(self, data: bytes, replies: int, stop: threading.Event, *, greeting: bool) -> list[bytearray]:
        received = {descriptor: bytearray() for descriptor in self._outputs}
        poller, unsent, mark = select.poll(), memoryview(data), self._mark.encode()
        poller.register(self._input, select.POLLOUT)
        for descriptor in received:
            poller.register(descriptor, select.POLLIN)
        began = calm = time.monotonic()
        while not all(text.endswith(mark, 0, -4) and text.count(mark) == replies for text in received.values()):
            now = time.monotonic()
            calm = calm if stop.is_set() else now
            if now - calm > _GRACE:
                raise StoppedError
            # A forced command, such as an SFTP server, may wait for ever. A shell that has answered may take its time.
            if greeting and now - began > self._patience and mark not in received[self._outputs[0]]:
                raise ShellError("no shell answers")
            for descriptor, events in poller.poll(100):
                if descriptor == self._input:
                    unsent = unsent[len(unsent) if events & select.POLLERR else os.write(descriptor, unsent) :]
                    if not unsent:
                        poller.unregister(descriptor)
                elif chunk := os.read(descriptor, 1 << 16):
                    received[descriptor] += chunk
                elif greeting and self._connection and self._connection.overfull:
                    raise _OverfullError
                else:
                    raise self._why_ended()
        return list(received.values())

    def _why_ended(self) -> Exception:
        """ssh exits with 255 if its connection has died. Any other status spares us the wait to see whether it has."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_QUEUEING)
        lost = self._connection and self._process.returncode not in range(255) and self._connection.lost()
        return lost or ShellError("the shell has ended")


class Shells:
    """The shells on one machine. Safe for threads: another is opened when all stay busy, and unused ones are closed."""

    def __init__(self, login: Processor | None, logins: Logins, prelude: str) -> None:
        self._opening = login, logins, prelude
        self.is_noisy = False  # Whether a login script printed text for the last one that was used.
        self._change = threading.Condition()
        self._idle: list[Shell] = []
        self._busy = 0
        self._used_at = 0.0
        self._keeper: threading.Thread | None = None
        self._closed = threading.Event()

    def ask(self, stop: threading.Event, *scripts: str) -> list[ShellReply]:
        with self._change:
            self._change.wait_for(lambda: self._idle or not self._busy, _QUEUEING)
            while (shell := self._idle.pop() if self._idle else None) and not shell.alive:
                shell.close(distrusted=True)
            self._busy += 1
        return self._use(shell, scripts, stop)

    def widen(self, stop: threading.Event) -> None:
        """Opens a second, if there is only one."""
        with self._change:
            if len(self._idle) + self._busy > 1:
                return
            self._busy += 1
        self._use(None, (), stop)

    def _use(self, shell: Shell | None, scripts: Sequence[str], stop: threading.Event) -> list[ShellReply]:
        try:
            while True:
                shell = shell or Shell(*self._opening, stop)
                try:
                    replies, self.is_noisy = shell.ask(scripts, stop), shell.is_noisy
                    return replies
                except _OverfullError:
                    shell.close(distrusted=True)
                    shell = None
        except BaseException:
            if shell:
                shell.close(distrusted=True)
            shell = None
            raise
        finally:
            with self._change:
                self._busy -= 1
                self._idle += [shell] if shell else []
                self._used_at = time.monotonic()
                self._change.notify()
                if not self._keeper:
                    self._keeper = threading.Thread(target=self._keep, name="rsync", daemon=True)
                    self._keeper.start()

    def close(self) -> None:
        self._closed.set()
        self._close_idle()

    def _keep(self) -> None:
        """A service may meet thousands of hosts."""
        while not self._closed.wait(self._used_at + _IDLE - time.monotonic()):
            if time.monotonic() >= self._used_at + _IDLE:
                break
        with self._change:
            self._keeper = None
            self._close_idle()

    def _close_idle(self) -> None:
        with self._change:
            while self._idle:
                self._idle.pop().close()
