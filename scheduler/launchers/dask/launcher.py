"""The dispatcher's side of the Dask launcher."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Concatenate

from scheduler.domain.connections import DaskSettings, SshSettings
from scheduler.domain.processors import Processor
from scheduler.executor.slices import Suspension
from scheduler.launchers.dask.link import Link
from scheduler.launchers.dask.runs import News, Order, Wish
from scheduler.launchers.dask.workers import Contact, Workers
from scheduler.launchers.direct import DirectLauncher
from scheduler.launchers.launcher import UNWIRED, Exit, RefusedError, Site, StoppedError, T, UnreachableError, Wires
from scheduler.launchers.permit import Grants, Halt

_HOLD = 0.25  # Seconds that a worker may keep a request while it has no news, and so the most that a stop waits.
_CLEARING = 30.0  # Seconds that a worker may take to end its work, or to say that it cannot.


class DaskLauncher(DirectLauncher):
    def __init__(self, settings: DaskSettings, ssh: SshSettings) -> None:
        self._timeout = settings.timeout
        self._workers = Workers(settings)
        super().__init__(ssh)

    def execute(
        self, processor: Processor, words: Sequence[str], token: str, stop: threading.Event, wires: Wires = UNWIRED
    ) -> Exit:
        def hear(news: tuple[Any, ...]) -> None:
            getattr(wires, news[0])(*news[1:])

        streams = [name for name in ("stdout", "stderr") if getattr(wires, name)]
        order = ("execute", (processor, words, wires.stdin, streams, wires.receipt))
        with self._permit.use(stop) as halt:
            try:
                ending: Exit = self._run(processor, order, token, halt, hear, {}, wires.suspension)
            except StoppedError:
                return Exit(None)
            if ending.status is None and not halt.is_set():
                name = processor.name
                raise UnreachableError(f"the Dask worker {name!r} ended the program, having lost touch with us", name)
            return ending

    def call(
        self,
        processor: Processor,
        function: Callable[Concatenate[Site, ...], T],
        *arguments: Any,
        token: str = "",
        stop: threading.Event | None = None,
        hear: Callable[[Any], None] = lambda news: None,
        peers: Sequence[Processor] = (),
    ) -> T:
        with self._permit.use(stop or threading.Event()) as halt:
            names = [peer.name for peer in peers if peer.name != processor.name]
            others = {name: self._workers.reach(name, halt.is_set) for name in names}
            order = ("call", (function, arguments, {name: other.link for name, other in others.items()}))
            result: T = self._run(processor, order, token or uuid.uuid4().hex, halt, hear, others)
            return result

    def clear(self, token: str, processors: Sequence[Processor]) -> bool:
        grants = Grants.inherited(self._timeout)
        return True in [self._make_sure(processor, token, grants) for processor in processors]

    def close(self) -> None:
        super().close()
        self._workers.close()

    def _run(
        self,
        processor: Processor,
        order: Order,
        token: str,
        halt: Halt,
        hear: Callable[[Any], None],
        peers: Mapping[str, Contact],
        suspension: Suspension | None = None,
    ) -> Any:
        """The order's result. However this ends, the work has ended too."""
        worker = self._workers.reach(processor.name, halt.is_set)
        label, grants = uuid.uuid4().hex, Grants(self._permit, self._timeout)

        def ask(clock: float, method: str, *arguments: object) -> News:
            seconds = grants.give()
            hold = min(_HOLD, seconds / 4) or _HOLD
            try:
                news: News = worker.link.call(self._timeout, method, label, *arguments, wish(), clock + seconds, hold)
            except OSError as error:
                if halt.is_set():
                    raise StoppedError("the work was stopped, and its Dask worker is lost") from None
                name = processor.name
                raise UnreachableError(f"lost the Dask worker {name!r} ({error}); look at its log", name) from None
            for each in news.told:
                hear(each)
            if suspension and news.fulfilled == wish() and suspension.wanted:
                suspension.confirm()
            return news

        with _relaying(suspension, worker.link, label) as wish:
            try:
                news = ask(worker.clock, "start", token, order)
                while not news.ended:
                    lost = [name for name, peer in peers.items() if peer.lost]
                    news = ask(news.clock, "follow", halt.is_set(), lost)
            except BaseException as error:
                passed = self._make_sure(processor, label, grants, worker.host)
                if passed and isinstance(error, StoppedError | UnreachableError):
                    return Exit(0)
                raise
        if isinstance(news.result, Exception):
            raise news.result
        return news.result

    def _make_sure(self, processor: Processor, label: str, grants: Grants, host: str | None = None) -> bool:
        """Has the worker, or its successor on the same host, end the work; else waits until it must have ended.

        Returns whether it has a receipt.
        """
        while not grants.spent():
            with suppress(OSError, StoppedError, UnreachableError, RefusedError):
                worker = self._workers.reach(processor.name, grants.spent)
                if host in (None, worker.host):
                    return bool(worker.link.call(_CLEARING, "clear", label))
            time.sleep(_HOLD)
        return False


@contextmanager
def _relaying(suspension: Suspension | None, link: Link, label: str) -> Iterator[Callable[[], Wish]]:
    """Gives the latest wish, for every request to carry. Each is also sent at once, as a request may be on hold."""
    suspension = suspension or Suspension()
    wish, lock = Wish(0, False), threading.Lock()

    def note() -> None:
        nonlocal wish
        with lock:
            wish = Wish(wish.number + 1, suspension.wanted)

    def relay() -> None:
        note()
        with suppress(OSError):
            link.send("steer", label, wish)

    suspension.listeners.append(relay)
    note()
    try:
        yield lambda: wish
    finally:
        suspension.listeners.remove(relay)
