"""What the slices of one broadcast know of each other. They all run in the dispatcher's process."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.broadcast.originals import Originals

# Hosts that log in and list at once, so that the first can start early. One that is silent counts only so many seconds.
_AT_ONCE, _TURN = 4, 1.0
_KEPT = 600  # Seconds, after its last slice.


class Destination(NamedTuple):
    """Where a host has the files: under a folder of its processor, and for a single file by a name of its own."""

    top: str
    name: str | None


@dataclass(eq=False)
class Spool:
    """A pack's file on a host, as far as it is known to have arrived."""

    path: str
    size: int
    spoilt: bool = False


@dataclass(eq=False)
class Peer:
    """A host that has not finished. Its receiver waits for `news`."""

    destination: Destination | None = None  # Known once it has begun to receive.
    lacking: set[str] = field(default_factory=set)  # Of the page that it is at, by the names at the source.
    spools: dict[str, Spool] = field(default_factory=dict)  # By their packs' names.
    spooled: int = 0  # Bytes of files that have arrived, and still lack their names.
    declined: set[str] = field(default_factory=set)  # What only the source can send it.
    received: Counter[str] = field(default_factory=Counter)  # Bytes, by the processor that sent them.
    is_damaged: bool = False  # Whether its receiver has found a wrong file that its own listing had passed.
    news: threading.Event = field(default_factory=threading.Event)

    def awaits(self, name: str) -> bool:
        """Whether a relay is still to bring it the file."""
        return name in self.lacking and name not in self.declined


class Fleet:
    """The hosts of one broadcast. Safe for threads."""

    def __init__(self) -> None:
        self.originals = Originals()
        self.peers: dict[str, Peer] = {}  # By their jobs' ids.
        self.can_pack: dict[str, bool] = {}  # Whether it has tar, for each processor that has a shell.
        self.source_identity: str | None = None
        self.owners: dict[str, str] = {}  # The destination that was first seen to have each identity.
        self.identified: set[str] = set()
        self._said: dict[str, object] = {}
        self._turns: dict[object, float] = {}
        self._change = threading.Condition()

    def is_news(self, topic: str) -> bool:
        """True only the first time."""
        return self._said.setdefault(topic, mark := object()) is mark

    def mark_damaged(self, job: str) -> bool:
        """Returns False if that host has finished."""
        with self._change:
            if peer := self.peers.get(job):
                peer.is_damaged = True
            return peer is not None

    def finish(self, job: str) -> bool:
        """Returns False if the host must be listed again first."""
        with self._change:
            peer = self.peers[job]
            is_damaged, peer.is_damaged = peer.is_damaged, False
            if not is_damaged:
                self.peers.pop(job).news.set()
            return not is_damaged

    @contextmanager
    def turn(self, stop: threading.Event) -> Iterator[None]:
        own = object()
        with self._change:
            while sum(time.monotonic() < until for until in self._turns.values()) >= _AT_ONCE:
                if stop.is_set():
                    raise StoppedError
                self._change.wait(_TURN / 2)
            self._turns[own] = time.monotonic() + _TURN
        try:
            yield
        finally:
            with self._change:
                del self._turns[own]
                self._change.notify()


class Fleets:
    """The broadcasts that are under way. A service forgets those that have been idle for long."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._fleets: dict[str, Fleet] = {}
        self._slices, self._used_at = Counter[str](), dict[str, float]()

    @contextmanager
    def use(self, name: str) -> Iterator[Fleet]:
        with self._lock:
            self._slices[name] += 1
            for idle in [each for each in self._fleets if not self._slices[each]]:
                if time.monotonic() > self._used_at[idle] + _KEPT:
                    self._fleets.pop(idle).originals.close()
                    del self._slices[idle], self._used_at[idle]
            fleet = self._fleets[name] = self._fleets.get(name) or Fleet()
        try:
            yield fleet
        finally:
            with self._lock:
                self._slices[name], self._used_at[name] = self._slices[name] - 1, time.monotonic()

    def close(self) -> None:
        for fleet in self._fleets.values():
            fleet.originals.close()
