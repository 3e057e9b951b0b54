"""Finds out, once for each pair, whether rsync can carry its files, and has it do so."""

import secrets
import threading
import time
from collections import defaultdict, deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.launchers.launcher import StoppedError
from scheduler.launchers.login import Logins
from scheduler.work.transfers.faults import TransferError
from scheduler.work.transfers.paths import printable
from scheduler.work.transfers.rsync.attempt import Attempt, Errand
from scheduler.work.transfers.rsync.files import grouped
from scheduler.work.transfers.rsync.hosts import Borrow, Host, UnfitError
from scheduler.work.transfers.rsync.ways import Way, find_way

# Seconds until a pair that was unfit is tried again. Hosts ban a client whose logins keep failing.
_UNFIT_FOR = 600


class Engine:
    """Safe for threads. It keeps its shells until it is closed."""

    def __init__(self) -> None:
        self.live: set[str] = set()
        self._name = secrets.token_hex(4)
        self._lock = threading.Lock()
        self._hosts: dict[str, Host] = {}
        self._ways: dict[tuple[str, str], Way | tuple[str, float]] = {}
        self._told: dict[tuple[str, str], str] = {}
        self._asking = defaultdict[tuple[str, str], threading.Lock](threading.Lock)

    def way(
        self,
        a: Processor,
        b: Processor,
        logins: Logins,
        borrow: Borrow,
        stop: threading.Event,
        memory: float = _UNFIT_FOR,
    ) -> Way:
        """Raises UnfitError, also if it did so within the last `memory` seconds."""
        pair = a.name, b.name
        with self._lock:
            asking = self._asking[pair]
        with asking:
            known = self._ways.get(pair)
            if isinstance(known, Way):
                return known
            if known and time.monotonic() < known[1] + memory:
                raise UnfitError(known[0])
            try:
                source, target = self._host(a, logins), self._host(b, logins)
                with ThreadPoolExecutor(2, "rsync") as threads:
                    list(threads.map(lambda host: host.require_fit(borrow, stop), (source, target)))
                way = self._ways[pair] = find_way(source, target, logins, self._name, stop)
            except UnfitError as error:
                self._ways[pair] = str(error), time.monotonic()
                raise
            return way

    def carry(self, errand: Errand, transfers: Mapping[int, Transfer]) -> None:
        """Ends or declines each file, given by its place, unless it raises an error."""
        a, b = errand.way.source, errand.way.target
        waiting = deque(grouped(a.name, b.name, transfers.items(), apart=False).items())
        while waiting:
            if errand.control.stop.is_set():
                raise StoppedError
            tops, cargoes = waiting.popleft()
            attempt = Attempt(errand, tops, cargoes)
            attempt.run()
            if attempt.complaint:
                self._forget(errand.way)
                raise TransferError(printable(f"rsync from {a.name} to {b.name} failed: {attempt.complaint}"))
            if attempt.again:
                waiting.appendleft((tops, attempt.again))
            apart = ((cargo.place, cargo.transfer) for cargo in attempt.apart)
            waiting += grouped(a.name, b.name, apart, apart=True).items()

    def is_news(self, a: Processor, b: Processor, reason: str) -> bool:
        """True only the first time that it is asked of this reason."""
        with self._lock:
            known, self._told[a.name, b.name] = self._told.get((a.name, b.name)), reason
        return known != reason

    def close(self) -> None:
        for host in self._hosts.values():
            host.close()

    def _host(self, processor: Processor, logins: Logins) -> Host:
        with self._lock:
            if processor.name not in self._hosts:
                self._hosts[processor.name] = Host(processor, logins, self._name)
            return self._hosts[processor.name]

    def _forget(self, way: Way) -> None:
        """A key may have been withdrawn, or rsync removed."""
        self._ways.pop((way.source.name, way.target.name), None)
        way.source.doubt()
        way.target.doubt()
