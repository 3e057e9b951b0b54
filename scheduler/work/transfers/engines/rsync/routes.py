"""How the bytes can go between two machines: which of them runs rsync, and how that one reaches the other."""

import itertools
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from shlex import join
from typing import NamedTuple

from scheduler.launchers.launcher import Exit, Launcher, ProcessIO
from scheduler.launchers.login import Logins
from scheduler.launchers.ssh.lookup import Address, addresses_of
from scheduler.launchers.ssh.peers import peer_ssh
from scheduler.work.transfers.engines.rsync.hosts import Host, UnfitError
from scheduler.work.transfers.paths import fingerprint, printable

_TRUSTED_FOR = 30  # Seconds for which a login that worked is not tried again.


class RemoteShell(NamedTuple):
    """A connection to the far end, as rsync is told of it."""

    rsh: str
    host: str


@dataclass
class RsyncRoute(ABC):
    """How rsync gets from one host to the other. It is started on `near`, which may be either end."""

    source: Host
    target: Host
    pushes: bool

    @property
    def near(self) -> Host:
        return self.source if self.pushes else self.target

    @property
    def far(self) -> Host:
        return self.target if self.pushes else self.source

    @abstractmethod
    def line(self, stop: threading.Event) -> AbstractContextManager[RemoteShell]:
        """A connection for one rsync."""

    def is_open(self, stop: threading.Event) -> bool:
        """Whether it still serves. A host may have been restarted, or a key withdrawn."""
        return True

    def run(self, launcher: Launcher, words: Sequence[str], token: str, stop: threading.Event, io: ProcessIO) -> Exit:
        if self.near.login:
            return launcher.ssh.execute(self.near.login, words, token, stop, io)
        return launcher.local.execute(self.near.processor, words, token, stop, io)


@dataclass
class FromHere(RsyncRoute):
    """The route between this machine and a host."""

    logins: Logins

    @contextmanager
    def line(self, stop: threading.Event) -> Iterator[RemoteShell]:
        assert self.far.login
        with self.logins.connect(self.far.login, unless=stop.is_set) as connection:
            yield RemoteShell(connection.rsh, connection.host)


@dataclass
class WithinHost(RsyncRoute):
    """The route between two folders of one host."""

    @contextmanager
    def line(self, stop: threading.Event) -> Iterator[RemoteShell]:
        yield RemoteShell("""sh -c 'shift; eval "$*"' sh""", "itself")


@dataclass
class HostToHost(RsyncRoute):
    """The route on which `near` logs in to the other host with its own keys, and keeps the connection."""

    address: Address
    engine: str
    _tried_at: float = 0
    _lanes: set[int] = field(default_factory=set)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @contextmanager
    def line(self, stop: threading.Event) -> Iterator[RemoteShell]:
        with self._lock:
            lane = next(lane for lane in itertools.count() if lane not in self._lanes)
            self._lanes.add(lane)
        try:
            host = self.address.host
            yield RemoteShell(" ".join(self._ssh(lane)), f"[{host}]" if ":" in host else host)
        finally:
            with self._lock:
                self._lanes.remove(lane)

    def is_open(self, stop: threading.Event) -> bool:
        return time.monotonic() < self._tried_at + _TRUSTED_FOR or self.refusal(stop) is None

    def refusal(self, stop: threading.Event) -> str | None:
        """Logs in, and says why if that fails."""
        login = f'{join([*self._ssh(0), self.address.host])} "$identity"'
        (reply,) = self.near.ask(stop, f"make_sockets && {login}")
        if reply.status:
            return printable(reply.errors.strip().rpartition("\n")[2].rstrip(".")) or "no reason given"
        if not (reply.output.endswith(self.far.identity) or reply.output.endswith(self.far.identify(stop))):
            return f"{self.address.host} is another machine or account"
        if reply.output != self.far.identity:
            return _noise(self.far)
        self._tried_at = time.monotonic()
        return None

    def _socket(self, lane: int) -> str:
        return f"{fingerprint(repr((self.near.name, self.far.name, self.address)))}.{lane}"

    def _ssh(self, lane: int) -> list[str]:
        return peer_ssh(self.address, self.far.processor, f"{self.near.sockets}/{self.engine}.{self._socket(lane)}")


def find_route(source: Host, target: Host, logins: Logins, engine: str, stop: threading.Event) -> RsyncRoute:
    """Both hosts must be fit, and one of them remote."""
    if not (source.login and target.login):
        direct = FromHere(source, target, not source.login, logins)
        if direct.far.is_noisy:
            raise UnfitError(_noise(direct.far))
        return direct
    if source is target:
        return WithinHost(source, target, True)
    refusals = []
    for near, far in ((source, target), (target, source)):
        assert far.login
        routes = [HostToHost(source, target, near is source, address, engine) for address in addresses_of(far.login)]
        reasons = []
        for route in routes:
            if (reason := route.refusal(stop)) is None:
                return route
            reasons.append(reason)
        refusals.append(f"{near.name} cannot log in to {far.name} ({reasons[0]})")
    raise UnfitError(" and ".join(refusals))


def _noise(host: Host) -> str:
    return f"a login script on {host.name} prints text, which garbles rsync; let it print only in an interactive shell"
