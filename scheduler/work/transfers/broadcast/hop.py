"""One stream from a sender into a spool on its receiver. It takes the connection that rsync would take."""

import os
import select
import subprocess
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from shlex import quote

from scheduler.launchers.login import Logins
from scheduler.work.transfers.engines.rsync.routes import RsyncRoute
from scheduler.work.transfers.engines.rsync.scripts import in_folder

_STEP = 0.1  # Seconds of data that go at once, under a cap.


class Hop:
    """A stream that is under way."""

    def __init__(self, errors: int) -> None:
        self.said = ""  # The first of its errors.
        self._errors, self._poller = errors, select.poll()
        self._poller.register(errors, select.POLLIN)

    def wait(self, seconds: float) -> bool:
        """Returns whether it has ended. Only the size of the spool shows how well."""
        if not self._poller.poll(1000 * seconds):
            return False
        text = os.fsdecode(os.read(self._errors, 1 << 16))
        self.said = self.said or text.replace("\0", "").strip().partition("\n")[0]
        return not text or "\0" in text


@contextmanager
def hop(route: RsyncRoute, logins: Logins, reading: str, writing: str, stop: threading.Event) -> Iterator[Hop]:
    """Pipes a script on the sender into a command on the receiver.

    All of it ends when its shell's input does, so it cannot outlive this process or its connection.
    """
    with ExitStack() as stack:
        line = stack.enter_context(route.line(stop))
        far = f"{line.rsh} {quote(line.host.strip('[]'))}"
        reading = f"export LC_ALL=C; {reading}"
        if route.pushes:
            sender, receiver = f"{_printing(reading)} | sh", f"{far} {quote(writing)}"
        else:  # The sleep holds the far shell's input open.
            sender, receiver = f"{{ {_printing(_tethered(f'{reading}; kill 0'))}; sleep 9999d; }} | {far} sh", writing
        pipeline = f"{sender} | {{ {receiver}; printf '\\0' >&2; kill 0; }}"
        words = ["sh", "-s"]
        if route.near.login:
            words = stack.enter_context(logins.connect(route.near.login, stop.is_set, shared=True)).words("exec sh -s")
        pipe = subprocess.PIPE
        shell = stack.enter_context(subprocess.Popen(words, 0, None, pipe, subprocess.DEVNULL, pipe, process_group=0))
        assert shell.stdin
        assert shell.stderr
        if route.near.login:
            stack.callback(shell.terminate)  # Its host may be silent.
        _feed(shell.stdin.fileno(), os.fsencode(f"{_tethered(pipeline)}\n"), stop)
        yield Hop(shell.stderr.fileno())


def following(spool: str, offset: int) -> str:
    """A script that prints a spool from the offset on, as it grows."""
    return f"tail -c +{offset + 1} -s 0.02 -f {quote(spool)}"


def paced(reading: str, size: int, rate: float | None) -> str:
    """The script, held to so many bytes a second."""
    if rate is None:
        return reading
    step = max(int(rate * _STEP), 1)
    each = f"sleep {step / rate:.4f} & head -c {step} || exit; wait"
    # A spool that is followed has no end, so the last step must ask for no more than there is.
    steps = f"n={size // step}; while [ $((n -= 1)) -ge 0 ]; do {each}; done; head -c {size % step}"
    return f"{{ {reading}; }} | {{ {steps}; }}"


def writing(spool: str, offset: int, size: int) -> str:
    """It writes at an offset and does not append, so that a stream which lingers can only repeat what is there."""
    folder, name = os.path.split(spool)
    script = f"{{ dd bs=1 seek={offset} count=0 conv=notrunc status=none && exec head -c {size}; }} 1<>{name}"
    return f"{in_folder(folder, 'sh')} -c {quote(script)}"


def _tethered(script: str) -> str:
    """For a shell that leads its own process group, and reads the script from its input."""
    return f"{{ {{ {script}; }} & read -r _; kill 0; }}"


def _printing(script: str) -> str:
    return f"printf '%s\\n' {quote(script)}"


def _feed(descriptor: int, data: bytes, stop: threading.Event) -> None:
    """A long list of names may not fit the pipe to a host that has fallen silent."""
    unsent, poller = memoryview(data), select.poll()
    os.set_blocking(descriptor, False)
    poller.register(descriptor, select.POLLOUT)
    with suppress(BrokenPipeError):
        while unsent and not stop.is_set():
            unsent = unsent[os.write(descriptor, unsent) :] if poller.poll(100) else unsent
