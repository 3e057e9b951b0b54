"""Work in a thread of a worker, and its news for the dispatcher."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from scheduler.domain.errors import SchedulerError
from scheduler.executor.slices import Suspension
from scheduler.launchers.launcher import LaunchError
from scheduler.launchers.output import KEPT_BYTES
from scheduler.launchers.permit import POLL

# The name of a function of orders.py, and its arguments.
Order = tuple[str, tuple[Any, ...]]


class SuspendRequest(NamedTuple):
    """A request to suspend or resume a program. Requests are numbered, as they may arrive twice or out of order."""

    number: int
    still: bool


@dataclass(frozen=True, slots=True)
class RunStatus:
    """A run's answer to a poll: its messages since the last one, and its result if it has ended."""

    clock: float  # The worker's monotonic time.
    told: list[Any]
    fulfilled: SuspendRequest | None  # The last request that the program stood still for.
    ended: bool
    result: Any  # What the work returned, or the error that it raised.


class Run:
    """A piece of work in a thread of a worker. `say` and `tell` are for that thread, the rest for the event loop."""

    def __init__(self, labels: tuple[str, ...], work: Callable[["Run"], object]) -> None:
        self.labels = labels
        self.deadline = 0.0
        self.stop = threading.Event()
        self.suspension = Suspension(self._stand_still)
        self.lost_peers: list[str] = []
        self.ended = asyncio.Event()
        self._work = work
        self._loop = asyncio.get_running_loop()
        self._fresh = asyncio.Event()
        self._fetched = threading.Condition()
        self._told: list[Any] = []
        self._unfetched = 0  # Characters of output.
        self._request = SuspendRequest(0, False)
        self._fulfilled: SuspendRequest | None = None
        self._result: object = None
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        # Not one of the worker's own threads: those may all be busy, and a pair needs two at once.
        threading.Thread(target=self._perform, name="bisched-run", daemon=True).start()

    def allow_until(self, deadline: float, expire: Callable[[], object]) -> None:
        self.disarm()
        self.deadline = deadline
        self._timer = self._loop.call_later(deadline - time.monotonic(), expire)

    def disarm(self) -> None:
        if self._timer:
            self._timer.cancel()

    def steer(self, request: SuspendRequest) -> None:
        if request.number > self._request.number:
            self._request = request
            self.suspension.want(request.still)

    def say(self, stream: str, text: str) -> None:
        """Queues output. It blocks the program while too much is unfetched, unless the run has been stopped."""
        with self._fetched:
            while self._unfetched > KEPT_BYTES:
                if not self._fetched.wait(POLL) and self.stop.is_set():
                    return
            self._unfetched += len(text)
            self.tell((stream, text))

    def tell(self, news: Any) -> None:
        with self._fetched:
            self._told.append(news)
        self._loop.call_soon_threadsafe(self._fresh.set)

    async def news(self, hold: float) -> RunStatus:
        """Waits up to `hold` seconds for something to tell."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._fresh.wait(), hold)
        self._fresh.clear()
        with self._fetched:
            news = RunStatus(time.monotonic(), self._told, self._fulfilled, self.ended.is_set(), self._result)
            self._told, self._unfetched = [], 0
            self._fetched.notify_all()
        return news

    def _stand_still(self) -> None:
        self._fulfilled = self._request
        self._loop.call_soon_threadsafe(self._fresh.set)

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
