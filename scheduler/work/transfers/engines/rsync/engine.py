"""Finds out, once for each pair, whether rsync can carry its files, and has it do so."""

import secrets
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from scheduler.domain.backlog import Pair
from scheduler.domain.errors import SchedulerError
from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.engines.rsync.attempt import RsyncAttempt, RsyncContext
from scheduler.work.transfers.engines.rsync.command import KIB
from scheduler.work.transfers.engines.rsync.files import grouped
from scheduler.work.transfers.engines.rsync.hosts import Connectors, Host, UnfitError, held
from scheduler.work.transfers.engines.rsync.routes import RsyncRoute, find_route
from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.paths import printable

# Seconds until a pair that was unfit is tried again. Hosts ban a client whose logins keep failing.
_UNFIT_FOR = 600
_UNFIT_IF_INSISTED = 5  # Whoever mends a login after a failure will soon retry.
_HEAD_START = 0.15  # Seconds that a slice has to get going, before logins for later ones.
_SPACING = 0.2  # Seconds between those logins. A key exchange takes a core for about so long.


class RsyncEngine:
    """Keeps the hosts and the routes between them, and runs rsync. Safe for threads."""

    def __init__(self) -> None:
        self.live: set[str] = set()
        self._name = secrets.token_hex(4)
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._hosts: dict[str, Host] = {}
        self._routes: dict[tuple[Host, Host], RsyncRoute | tuple[str, float]] = {}
        self._unfit_until: dict[str, float] = {}
        self._expected: set[Pair] = set()
        self._told: dict[Pair, str] = {}
        self._asking = defaultdict[Pair, threading.Lock](threading.Lock)
        self._next_turn = 0.0

    def route(
        self, a: Processor, b: Processor, connectors: Connectors, stop: threading.Event, *, insist: bool = False
    ) -> RsyncRoute:
        """Raises UnfitError, also if it did so lately."""
        ends = self._host(a, connectors), self._host(b, connectors)
        with self._lock:
            asking = self._asking[a.name, b.name]
        with held(asking, stop):
            known = self._routes.get(ends)
            if isinstance(known, RsyncRoute) and known.is_open(stop):
                return known
            if isinstance(known, tuple) and time.monotonic() < known[1] + (
                _UNFIT_IF_INSISTED if insist else _UNFIT_FOR
            ):
                raise UnfitError(known[0])
            try:
                with ThreadPoolExecutor(2, "rsync") as threads:
                    list(threads.map(lambda host: host.require_fit(stop), ends))
                route = self._routes[ends] = find_route(*ends, connectors.logins, self._name, stop)
            except UnfitError as error:
                self._routes[ends] = str(error), time.monotonic()
                raise
            return route

    def host_with_shell(self, processor: Processor, connectors: Connectors, stop: threading.Event) -> Host | None:
        """None if the processor is unfit, or lately was."""
        if time.monotonic() >= self._unfit_until.get(processor.name, 0):
            try:
                (host := self._host(processor, connectors)).require_fit(stop)
                return host
            except UnfitError:
                self._unfit_until[processor.name] = time.monotonic() + _UNFIT_FOR
        return None

    def expect(self, pairs: Iterable[tuple[Processor, Processor]], connectors: Connectors) -> None:
        """Finds the routes of later slices in the background, so that no link stands idle for their logins."""

        def introduce() -> None:
            for pair, (a, b) in new.items():
                if pair not in self._asking and self._await_turn() and pair not in self._asking:
                    with suppress(SchedulerError):  # The pair's own slice will meet it again.
                        if (source := self._host(a, connectors)).fit and source.login:
                            source.add_shell(self._closed)
                        self.route(a, b, connectors, self._closed)

        with self._lock:  # Slices that start together expect the same pairs, and one thread is enough for those.
            new = {(a.name, b.name): (a, b) for a, b in pairs if (a.name, b.name) not in self._expected}
            self._expected.update(new)
        if new:
            timer = threading.Timer(_HEAD_START, introduce)
            timer.daemon = True
            timer.start()

    def carry(self, context: RsyncContext, transfers: Mapping[int, Transfer]) -> None:
        """Ends or declines each file, given by its place, unless it raises an error such as UnfitError."""
        a, b = context.route.source, context.route.target
        waiting = deque(grouped(a.name, b.name, transfers.items()).items())
        while waiting:
            if context.control.stop.is_set():
                raise StoppedError
            if (context.share() or KIB) < KIB:
                raise UnfitError("rsync cannot keep to a max_rate of less than 1 KiB/s")
            tops, files = waiting.popleft()
            attempt = RsyncAttempt(context, tops, files)
            attempt.run()
            if attempt.complaint:
                self._forget(context.route)
                cure = "if that persists, use the route relay"
                raise TransferError(printable(f"rsync from {a.name} to {b.name} failed: {attempt.complaint}; {cure}"))
            if attempt.again:
                waiting.appendleft((tops, attempt.again))
            apart = ((file.place, replace(file.transfer, depth=depth)) for file, depth in attempt.apart.items())
            waiting += grouped(a.name, b.name, apart).items()

    def is_news(self, a: Processor, b: Processor, reason: str) -> bool:
        """True only the first time that it is asked of this reason."""
        with self._lock:
            known, self._told[a.name, b.name] = self._told.get((a.name, b.name)), reason
        return known != reason

    def close(self) -> None:
        with self._lock:
            self._closed.set()
        for host in self._hosts.values():
            host.close()

    def _await_turn(self) -> bool:
        """Logins in a crowd would hold up the slices that run. Returns False if the engine has closed."""
        with self._lock:
            turn = max(self._next_turn, now := time.monotonic())
            self._next_turn = turn + _SPACING
        return not self._closed.wait(turn - now)

    def _host(self, processor: Processor, connectors: Connectors) -> Host:
        """A new one, if the processor's settings have changed."""
        with self._lock:
            old = self._hosts.get(processor.name)
            if old and old.processor == processor:
                return old
            if self._closed.is_set():
                raise StoppedError
            host = self._hosts[processor.name] = Host(processor, connectors, self._name)
        if old:
            old.close()
        return host

    def _forget(self, route: RsyncRoute) -> None:
        """A key may have been withdrawn, or rsync removed."""
        self._routes.pop((route.source, route.target), None)
        route.source.fit = route.target.fit = False
