"""The dispatcher's side of the Dask launcher."""

import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Concatenate

from scheduler.domain.connections import DaskSettings
from scheduler.domain.processors import Processor
from scheduler.launchers.background import AbandonedError, BackgroundLoop
from scheduler.launchers.dask.agent import Order
from scheduler.launchers.dask.runs import News
from scheduler.launchers.dask.workers import AbsentError, Contact, Workers
from scheduler.launchers.launcher import Exit, LaunchError, Site, StoppedError, T
from scheduler.launchers.permit import Grants, Halt, Permit

_HOLD = 0.25  # Seconds that a worker may keep a request while it has no news, and so the most that a stop waits.
_CLEARING = 30.0  # Seconds that a worker may take to end a task, or to say that it cannot.


class DaskLauncher:
    def __init__(self, settings: DaskSettings) -> None:
        self._timeout = settings.timeout
        self._permit = Permit()
        self._workers = Workers(settings)
        self._background = BackgroundLoop("dask")
        try:
            self._background.run(self._workers.open())
        except BaseException:
            self.close()
            raise

    def execute(
        self,
        processor: Processor,
        words: Sequence[str],
        token: str,
        stop: threading.Event,
        on_output: Callable[[str], None] | None = None,
    ) -> Exit:
        def hear(news: News) -> None:
            if on_output and news.output:
                on_output(news.output)

        order = ("execute", (processor, words, on_output is not None))
        with self._permit.use(stop) as halt:
            try:
                ending: Exit = self._run(processor, order, token, halt, hear)
            except AbandonedError:
                return Exit(None)
            if ending.status is None and not halt.is_set():
                raise LaunchError(f"the Dask worker {processor.name!r} ended the program, having lost touch with us")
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
        def pass_on(news: News) -> None:
            for each in news.told:
                hear(each)

        with self._permit.use(stop or threading.Event()) as halt:
            try:
                addresses = {peer.name: self._reach(peer, halt.is_set).address for peer in peers}
                order = ("call", (function, arguments, addresses))
                result: T = self._run(processor, order, token or uuid.uuid4().hex, halt, pass_on)
            except AbandonedError:
                raise StoppedError("the work was stopped, or the dispatcher's lease has lapsed; try again") from None
            return result

    def clear(self, token: str, processors: Sequence[Processor]) -> None:
        grants = Grants.inherited(self._timeout)
        for processor in processors:
            self._make_sure(processor, token, grants)

    def renew(self, seconds: float) -> None:
        self._permit.renew(seconds)

    def close(self) -> None:
        self._permit.revoke()
        self._background.run(self._workers.link.close())
        self._background.close()

    def _reach(self, processor: Processor, unless: Callable[[], bool]) -> Contact:
        if unless():
            raise AbandonedError
        return self._background.run(self._workers.reach(processor.name), unless)

    def _run(self, processor: Processor, order: Order, token: str, halt: Halt, hear: Callable[[News], None]) -> Any:
        """The order's result. However this ends, the work has ended too."""
        worker = self._reach(processor, halt.is_set)
        label, grants = uuid.uuid4().hex, Grants(self._permit, self._timeout)

        def ask(clock: float, method: str, *arguments: object) -> News:
            seconds = grants.give()
            hold = min(_HOLD, seconds / 4) or _HOLD
            call = self._workers.link.call(worker.address, self._timeout, method, *arguments, clock + seconds, hold)
            news: News = self._background.run(call)
            hear(news)
            return news

        try:
            news = ask(worker.clock, "start", label, token, order)
            while not news.ended:
                news = ask(news.clock, "follow", label, halt.is_set())
        except BaseException as error:
            self._make_sure(processor, label, grants, worker.host)
            if not isinstance(error, OSError):
                raise
            if halt.is_set():
                raise AbandonedError from None
            raise LaunchError(f"lost the Dask worker {processor.name!r} ({error}); look at its log") from None
        if isinstance(news.result, Exception):
            raise news.result
        return news.result

    def _make_sure(self, processor: Processor, label: str, grants: Grants, host: str | None = None) -> None:
        """Has the worker, or its successor on the same host, end the work; else waits until it must have ended."""
        self._workers.forget(processor.name)
        while not grants.spent():
            with suppress(OSError, AbandonedError, AbsentError):
                worker = self._reach(processor, grants.spent)
                if host in (None, worker.host):
                    self._background.run(self._workers.link.call(worker.address, _CLEARING, "clear", label))
                    return
            time.sleep(_HOLD)
