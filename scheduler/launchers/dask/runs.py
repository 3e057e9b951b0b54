"""A piece of work in a thread of a worker, and its news for the dispatcher."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from scheduler.domain.errors import SchedulerError
from scheduler.launchers.launcher import LaunchError
from scheduler.launchers.output import KEPT_BYTES
from scheduler.launchers.permit import POLL


@dataclass(frozen=True, slots=True)
class News:
    clock: float  # The worker's monotonic time.
    output: str
    told: list[Any]
    ended: bool
    result: Any  # What the work returned, or the error that it raised.


class Run:
    """`say` and `tell` are for the work's thread; the rest is for the worker's event loop."""

    def __init__(self, labels: tuple[str, ...], work: Callable[["Run"], object]) -> None:
        self.labels = labels
        self.deadline = 0.0
        self.stop = threading.Event()
        self.ended = asyncio.Event()
        self._work = work
        self._loop = asyncio.get_running_loop()
        self._fresh = asyncio.Event()
        self._lock = threading.Lock()
        self._output = ""
        self._told: list[Any] = []
        self._result: object = None
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        # Not one of the worker's own threads: those may all be busy, and a probe needs two at once.
        threading.Thread(target=self._perform, name="bisched-run", daemon=True).start()

    def allow_until(self, deadline: float, expire: Callable[[], object]) -> None:
        self.disarm()
        self.deadline = deadline
        self._timer = self._loop.call_later(deadline - time.monotonic(), expire)

    def disarm(self) -> None:
        if self._timer:
            self._timer.cancel()

    def say(self, text: str) -> None:
        while len(self._output) > KEPT_BYTES:
            if self.stop.wait(POLL):
                return
        with self._lock:
            self._output += text
        self._loop.call_soon_threadsafe(self._fresh.set)

    def tell(self, news: Any) -> None:
        with self._lock:
            self._told.append(news)
        self._loop.call_soon_threadsafe(self._fresh.set)

    async def news(self, hold: float) -> News:
        """Waits up to `hold` seconds for something to tell."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._fresh.wait(), hold)
        self._fresh.clear()
        with self._lock:
            news = News(time.monotonic(), self._output, self._told, self.ended.is_set(), self._result)
            self._output, self._told = "", []
        return news

    def _perform(self) -> None:
        try:
            self._result = self._work(self)
        except SchedulerError as error:
            self._result = error
        except Exception as error:
            self._result = LaunchError(f"the Dask worker failed with {error!r}")
        self._loop.call_soon_threadsafe(self._end)

    def _end(self) -> None:
        self.ended.set()
        self._fresh.set()
