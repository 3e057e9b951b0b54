"""Logs in to a processor's SFTP server, once for each of its streams."""

import itertools
import json
import logging
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from importlib.util import find_spec

from scheduler.domain.errors import SchedulerError, needs_extra
from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import RefusedError
from scheduler.launchers.login import Logins
from scheduler.launchers.ssh.master import SshConnection
from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.stores.sftp.channel import Channel

log = logging.getLogger(__name__)

REFUSED = 77  # The exit status of `bridge` for a login that another attempt cannot mend.
_GREETING = "bisched-shell"


class Sessions:
    """The SFTP channels of one volume, and their logins."""

    def __init__(self, processor: Processor, logins: Logins, stopped: Callable[[], bool]) -> None:
        """The processor's `host` is the address of the server."""
        self.channels: list[Channel] = []
        self._processor, self._logins, self._stopped = processor, logins, stopped
        self._connections: list[SshConnection] = []
        self._held, self._lock = ExitStack(), threading.Lock()
        self._turns = itertools.count()
        self._widened = self._closed = False
        self._has_shell = True
        self._open()

    @property
    def alive(self) -> bool:
        return not any(channel.loss for channel in self.channels)

    def next(self) -> Channel:
        """For a file's bytes. The first call opens the other streams, and each is used as soon as it is up."""
        with self._lock:
            more, self._widened = 0 if self._widened else self._processor.streams - 1, True
        for _ in range(more):
            threading.Thread(target=self._open_another, name="sftp", daemon=True).start()
        return self.channels[next(self._turns) % len(self.channels)]

    def output(self, script: str) -> bytes:
        """What a script prints, if the account has a shell. Only `sh` gets to read the names in it."""
        if not (self._connections and self._has_shell):
            return b""
        text = os.fsencode(f"echo {_GREETING}; {{ {script}\n}} </dev/null\n")
        said = subprocess.run(self._connections[0].words("sh -s"), input=text, capture_output=True).stdout
        _, greeting, output = said.partition(f"{_GREETING}\n".encode())  # A login script may print first.
        self._has_shell = bool(greeting)
        return output

    def close(self) -> None:
        with self._lock:
            if self._closed:  # Its connections may be another's by now.
                return
            self._closed, trusted = True, self.alive
        for channel in self.channels:
            channel.close()
        for connection in () if trusted else self._connections:
            connection.close()
        self._held.close()

    def _open_another(self) -> None:
        try:
            self._open()
        except (SchedulerError, OSError) as error:
            if not (self._closed or self._stopped()):
                log.warning("%s takes fewer connections than its `streams`: %s", self._processor.name, error)

    def _open(self) -> None:
        with ExitStack() as stack:
            connection = self._log_in(stack)
            words, preface = (connection.words("sftp", subsystem=True), b"") if connection else self._bridge()
            channel = Channel(words, self._processor.stall_timeout, self._stopped, preface)
            stack.callback(channel.close)
            try:
                channel.greet()
            except TransferError as fault:
                raise _why_not(fault, channel, connection) from None
            with self._lock:
                if not self._closed:
                    self.channels.append(channel)
                    self._connections += [connection] if connection else []
                    self._held.push(stack.pop_all())

    def _log_in(self, stack: ExitStack) -> SshConnection | None:
        """None if only asyncssh can: with `options`, which are its own, no `ssh`, or a key that it alone reads."""
        if self._processor.options or (not shutil.which("ssh") and find_spec("asyncssh")):
            return None
        try:
            return stack.enter_context(self._logins.connect(self._processor, unless=self._stopped))
        except RefusedError as refusal:
            if "the key cannot be loaded" in str(refusal) and self._processor.identity_file and find_spec("asyncssh"):
                return None
            raise

    def _bridge(self) -> tuple[list[str], bytes]:
        with needs_extra("ssh", "An SFTP processor with `options`"):
            from scheduler.work.transfers.stores.sftp import bridge
        options = bridge.options_for(self._processor)
        return [sys.executable, "-m", bridge.__name__], json.dumps(options, default=str).encode() + b"\n"


def _why_not(fault: TransferError, channel: Channel, connection: SshConnection | None) -> Exception:
    if not fault.lost or channel.process.returncode is not None:  # It has been ended here, for its silence.
        if connection:
            connection.close()
        return fault
    complaint = channel.complaint()
    if connection is None:
        refused = channel.process.returncode == REFUSED
        return TransferError(complaint or str(fault), retry=not refused, lost=not refused)
    return connection.lost() or TransferError(
        f"the server let us in, but did not start SFTP ({complaint or 'it gave no reason'}); "
        "check `Subsystem sftp` in its sshd_config, and the account's shell"
    )
