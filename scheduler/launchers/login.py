"""Logging in to a processor's host, for commands, SFTP and rsync alike. The system's `ssh` does it.

A connection is lent to one user at a time. So sshd's MaxSessions never binds, and a drop costs a single slice. Only
those who ask for it share one, which spares a copy two of its three logins to each host.
"""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import StoppedError, UnreachableError
from scheduler.launchers.permit import POLL
from scheduler.launchers.ssh.errors import is_server_busy
from scheduler.launchers.ssh.fallbacks import fallback_login
from scheduler.launchers.ssh.lookup import is_listening
from scheduler.launchers.ssh.master import SshConnection
from scheduler.launchers.ssh.options import Login

_HANDSHAKES = 4  # At once, to one host. By default sshd begins to turn clients away at ten (MaxStartups).
_SHARERS = 6  # Of one connection. By default sshd allows ten sessions (MaxSessions).
_PAUSES = (0.1, 0.3, 1.0)  # After being turned away.
_IDLE = 60.0  # Seconds for which a spare connection is kept.
_LEAST_PATIENCE = 5.0  # Seconds for a login, however short a silence is borne afterwards.


def at(processor: Processor, host: str, port: int | None = None, user: str | None = None) -> Processor:
    """The processor with another address, such as that of its URL.

    >>> at(Processor(name="vault"), "::1", 2222, "backup").host
    'backup@[::1]:2222'
    """
    address = f"[{host}]" if ":" in host and not host.startswith("[") else host
    return processor.model_copy(update={"host": f"{user + '@' if user else ''}{address}{f':{port}' if port else ''}"})


class Logins:
    """A pool of SSH connections, safe from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._closed = False
        self._spare = defaultdict[Login, dict[SshConnection, threading.Timer]](dict)
        self._shared = defaultdict[Login, Counter[SshConnection]](Counter)  # With the number of their users.
        self._unshareable: set[Login] = set()  # Those whose hosts allow too few sessions for sharing.
        self._fallbacks: dict[Login, Login] = {}  # What has worked in place of a login that was refused.
        self._handshake_limits = defaultdict[str, threading.Semaphore](lambda: threading.Semaphore(_HANDSHAKES))

    @contextmanager
    def connect(
        self, processor: Processor, unless: Callable[[], bool] = lambda: False, *, shared: bool = False
    ) -> Iterator[SshConnection]:
        """Lends a connection. Raises RefusedError or UnreachableError, or StoppedError if `unless` comes true first.

        A `shared` one is for a session of few bytes. If that finds it `overfull`, it should ask again.
        """
        login = Login.to(processor)
        if not (connection := self._join(login) if shared else None):
            connection = self._take(login) or self._open(processor, login, unless)
            if shared:
                with self._lock:
                    self._shared[login][connection] = 1
        connection.name = processor.name
        try:
            yield connection
        finally:
            if not shared or self._leave(login, connection):
                self._keep(login, connection)

    def close(self) -> None:
        """A connection that is still lent is closed when it comes back."""
        with self._lock:
            self._closed = True
        for login in list(self._spare):
            while connection := self._take(login):
                connection.close()

    def _join(self, login: Login) -> SshConnection | None:
        with self._lock:
            for connection, users in () if login in self._unshareable else self._shared[login].items():
                if users < _SHARERS and connection.alive:
                    self._shared[login][connection] += 1
                    connection.reused = connection.joined = True
                    return connection
        return None

    def _leave(self, login: Login, connection: SshConnection) -> bool:
        """Returns whether that was its last user."""
        with self._lock:
            if connection.overfull:
                self._unshareable.add(login)
            self._shared[login] -= Counter([connection])
            return connection not in self._shared[login]

    def _take(self, login: Login) -> SshConnection | None:
        with self._lock:
            while spare := self._spare[login]:
                connection, expiry = spare.popitem()
                expiry.cancel()
                if connection.alive:
                    connection.reused = True
                    return connection
                connection.close()
        return None

    def _keep(self, login: Login, connection: SshConnection) -> None:
        def expire() -> None:
            with self._lock:
                if self._spare[login].get(connection) is expiry:
                    del self._spare[login][connection]
                    connection.close()

        with self._lock:
            if self._closed or not connection.alive:
                connection.close()
                return
            expiry = self._spare[login][connection] = threading.Timer(_IDLE, expire)
            expiry.daemon = True
            expiry.start()

    def _open(self, processor: Processor, login: Login, unless: Callable[[], bool]) -> SshConnection:
        patience, pauses = max(processor.stall_timeout, _LEAST_PATIENCE), list(_PAUSES)
        tried = self._fallbacks.get(login, login)
        if tried.socket and not is_listening(tried.socket):
            tried = replace(tried, socket=None)
        with self._handshake_slot(processor, patience, unless):
            while True:
                with ExitStack() as failing:
                    connection = SshConnection(processor.name, tried)
                    failing.callback(connection.close)
                    try:
                        if connection.await_login(patience, unless):
                            failing.pop_all()
                            if tried != login:
                                self._fallbacks[login] = tried
                            return connection
                    except TimeoutError:
                        raise connection.failure(timed_out=True) from None
                    if (fallback := fallback_login(processor, tried, connection.said())) != tried:
                        tried = fallback
                        continue
                    if not (pauses and is_server_busy(connection.said())):
                        raise connection.failure()
                time.sleep(pauses.pop(0))

    @contextmanager
    def _handshake_slot(self, processor: Processor, patience: float, unless: Callable[[], bool]) -> Iterator[None]:
        with self._lock:
            limit = self._handshake_limits[(processor.host or processor.name).rpartition("@")[2]]
        deadline = time.monotonic() + 4 * patience
        while not limit.acquire(timeout=POLL):
            if unless():
                raise StoppedError(f"the login to {processor.name} was stopped")
            if time.monotonic() > deadline:
                name = processor.name
                raise UnreachableError(f"cannot reach {name} over SSH: no answer in time; check the host", name)
        try:
            yield
        finally:
            limit.release()
