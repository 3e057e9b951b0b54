"""The dispatcher's side of the Dask launcher."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, Concatenate

from scheduler.domain.connections import DaskSettings, SshSettings
from scheduler.domain.processors import Processor
from scheduler.executor.slices import Suspension
from scheduler.launchers.dask.link import AgentLink
from scheduler.launchers.dask.runs import Order, RunStatus, SuspendRequest
from scheduler.launchers.dask.workers import WorkerHandle, Workers
from scheduler.launchers.direct import DirectLauncher
from scheduler.launchers.launcher import (
    NO_IO,
    CallContext,
    Exit,
    ProcessIO,
    RefusedError,
    StoppedError,
    T,
    UnreachableError,
)
from scheduler.launchers.permit import Grants, Halt

_HOLD = 0.25  # Seconds that a worker may keep a request while it has no news, and so the most that a stop waits.
_CLEARING = 30.0  # Seconds that a worker may take to end its work, or to say that it cannot.


class DaskLauncher(DirectLauncher):
    """Runs programs and functions on Dask workers."""

    def __init__(self, settings: DaskSettings, ssh: SshSettings) -> None:
        self._timeout = settings.timeout
        self._workers = Workers(settings)
        super().__init__(ssh)

    def execute(
        self, processor: Processor, words: Sequence[str], token: str, stop: threading.Event, io: ProcessIO = NO_IO
    ) -> Exit:
        def hear(news: tuple[Any, ...]) -> None:
            getattr(io, news[0])(*news[1:])

        streams = [name for name in ("stdout", "stderr") if getattr(io, name)]
        order = ("execute", (processor, words, io.stdin, streams, io.receipt))
        with self._permit.use(stop) as halt:
            try:
                ending: Exit = self._run(processor, order, token, halt, hear, {}, io.suspension)
            except StoppedError:
                return Exit(None)
            if ending.status is None and not halt.is_set():
                name = processor.name
                raise UnreachableError(f"the Dask worker {name!r} ended the program, having lost touch with us", name)
            return ending

    def call(
        self,
        processor: Processor,
        function: Callable[Concatenate[CallContext, ...], T],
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

    def shell(self, processor: Processor, script: str, stop: threading.Event) -> AbstractContextManager[list[str]]:
        raise RefusedError("Dask workers cannot carry the stream of a pipe; use the SSH launcher for it")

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
        peers: Mapping[str, WorkerHandle],
        suspension: Suspension | None = None,
    ) -> Any:
        """The order's result. However this ends, the work has ended too."""
        worker = self._workers.reach(processor.name, halt.is_set)
        label, grants = uuid.uuid4().hex, Grants(self._permit, self._timeout)

        def ask(clock: float, method: str, *arguments: object) -> RunStatus:
            seconds = grants.give()
            hold = min(_HOLD, seconds / 4) or _HOLD
            try:
                news: RunStatus = worker.link.call(
                    self._timeout, method, label, *arguments, request(), clock + seconds, hold
                )
            except OSError as error:
                if halt.is_set():
                    raise StoppedError("the work was stopped, and its Dask worker is lost") from None
                name = processor.name
                raise UnreachableError(f"lost the Dask worker {name!r} ({error}); look at its log", name) from None
            for each in news.told:
                hear(each)
            if suspension and news.fulfilled == request() and suspension.wanted:
                suspension.confirm()
            return news

        with _relaying(suspension, worker.link, label) as request:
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
def _relaying(suspension: Suspension | None, link: AgentLink, label: str) -> Iterator[Callable[[], SuspendRequest]]:
    """Gives the latest SuspendRequest, for every poll to carry. Each is also sent at once, as a poll may be on hold."""
    suspension = suspension or Suspension()
    request, lock = SuspendRequest(0, False), threading.Lock()

    def note() -> None:
        nonlocal request
        with lock:
            request = SuspendRequest(request.number + 1, suspension.wanted)

    def relay() -> None:
        note()
        with suppress(OSError):
            link.send("steer", label, request)

    suspension.listeners.append(relay)
    note()
    try:
        yield lambda: request
    finally:
        suspension.listeners.remove(relay)
