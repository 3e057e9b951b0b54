"""What runs in a Dask worker: a local launcher that a dispatcher drives from afar."""

import asyncio
import hashlib
import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import Worker

from scheduler.domain.errors import SchedulerError
from scheduler.domain.processors import Processor
from scheduler.launchers.dask.link import OPERATION, Link
from scheduler.launchers.dask.runs import News, Run
from scheduler.launchers.launcher import Exit, LaunchError, T
from scheduler.launchers.local import LocalLauncher
from scheduler.launchers.sites import LocalSite

_STOPPING = 15.0  # Seconds that stopped work may take to end.
_LATE = 1.5  # Seconds by which the event loop may miss a deadline.

# The name of a method of Orders, and its arguments.
Order = tuple[str, tuple[Any, ...]]


async def install(dask_worker: Worker) -> None:
    """Gives the worker an agent, unless it has one."""
    if OPERATION not in dask_worker.handlers:
        agent = Agent(dask_worker)
        await agent.open()
        dask_worker.handlers.setdefault(OPERATION, agent.handle)


class Agent:
    """Its methods run on the worker's event loop, and are called through `Link.call`."""

    def __init__(self, worker: Worker) -> None:
        self._name = str(worker.name)
        self._seat = hashlib.sha256(f"{worker.scheduler.address} {worker.name}".encode()).hexdigest()[:32]
        self._local = LocalLauncher()
        self._link = Link(worker.connection_args)
        self._orders = Orders(self._local, self._link)
        self._runs: dict[str, Run] = {}
        self._cleared = deque[str](maxlen=1000)
        self._swept = False
        self._sweeping = asyncio.Lock()

    async def open(self) -> None:
        await self._link.open()

    async def handle(self, request: bytes) -> bytes:
        method, arguments = pickle.loads(request)
        try:
            result = await getattr(self, method)(*arguments)
        except (SchedulerError, OSError) as error:
            result = error
        return pickle.dumps(result)

    async def greet(self, name: str) -> float:
        """Returns the worker's clock, once it has ended what an earlier worker of its name left on this machine."""
        if name != self._name:
            raise ConnectionError("another worker has taken its address")
        async with self._sweeping:
            if not self._swept:
                await asyncio.to_thread(self._local.clear, self._seat, ())
                self._swept = True
        return time.monotonic()

    async def start(self, label: str, token: str, order: Order, deadline: float, hold: float) -> News:
        """Deadlines are on this worker's clock, so a message that was held up cannot start work late."""
        if time.monotonic() >= deadline or label in self._cleared or token in self._cleared:
            raise ConnectionError("the order came too late")
        name, arguments = order
        run = self._runs[label] = Run((token, label, self._seat), partial(getattr(self._orders, name), *arguments))
        self._allow(label, deadline)
        run.start()
        return await self._news(label, hold)

    async def follow(self, label: str, stop: bool, deadline: float, hold: float) -> News:
        if label not in self._runs:
            raise ConnectionError("it has given the work up")
        if stop:
            self._runs[label].stop.set()
        self._allow(label, deadline)
        return await self._news(label, hold)

    async def clear(self, label: str) -> None:
        self._cleared.append(label)
        runs = [run for run in self._runs.values() if label in run.labels]
        for run in runs:
            run.stop.set()
        try:
            await asyncio.wait_for(asyncio.gather(*(run.ended.wait() for run in runs)), _STOPPING)
        except TimeoutError:
            raise LaunchError(f"work on the Dask worker {self._name!r} does not stop; restart the worker") from None
        await asyncio.to_thread(self._local.clear, label, ())

    async def answer(self, function: Callable[..., object], arguments: tuple[Any, ...]) -> object:
        site = LocalSite(self._local.belongings, threading.Event(), lambda news: None)
        return await asyncio.to_thread(function, site, *arguments)

    def _allow(self, label: str, deadline: float) -> None:
        self._runs[label].allow_until(deadline, partial(self._abandon, label))
        self._tell_guardian()

    def _drop(self, label: str) -> None:
        if run := self._runs.pop(label, None):
            run.disarm()
            self._tell_guardian()

    def _tell_guardian(self) -> None:
        """Each deadline brings us here again, unless this whole process has frozen. Then the guardian steps in."""
        earliest = min((run.deadline for run in self._runs.values()), default=math.inf)
        self._local.renew(earliest + _LATE - time.monotonic())

    def _abandon(self, label: str) -> None:
        run = self._runs[label]
        run.stop.set()
        if run.ended.is_set():
            self._drop(label)
        else:  # It stays where `clear` can wait for it.
            self._allow(label, time.monotonic() + _LATE)

    async def _news(self, label: str, hold: float) -> News:
        news = await self._runs[label].news(hold)
        if news.ended:
            self._drop(label)
        return news


class Orders:
    """What an order may ask for. Each blocks in the thread of its run, which is its last argument."""

    def __init__(self, local: LocalLauncher, link: Link) -> None:
        self._local, self._link = local, link
        self._loop = asyncio.get_running_loop()

    def execute(self, processor: Processor, words: Sequence[str], streaming: bool, run: Run) -> Exit:
        return self._local.execute(processor, words, ":".join(run.labels), run.stop, run.say if streaming else None)

    def call(self, function: Callable[..., T], arguments: tuple[Any, ...], peers: dict[str, str], run: Run) -> T:
        def at_worker(site: LocalSite) -> T:
            return function(
                WorkerSite(site.belongings, site.stop, site.hear, self._link, self._loop, peers), *arguments
            )

        return self._local.call(Processor(name=""), at_worker, stop=run.stop, hear=run.tell)  # type: ignore[arg-type]


@dataclass(frozen=True)
class WorkerSite(LocalSite):
    """It asks other workers directly, so that nothing passes through the dispatcher."""

    link: Link
    loop: asyncio.AbstractEventLoop
    peers: dict[str, str]  # Their addresses.

    def serves(self, processor: Processor) -> bool:
        return processor.name not in self.peers

    def ask(self, processor: Processor, function: Callable[..., T], *arguments: Any) -> T:
        asking = self.link.call(self.peers[processor.name], processor.stall_timeout, "answer", function, arguments)
        try:
            answer: T = asyncio.run_coroutine_threadsafe(asking, self.loop).result()
        except OSError as error:
            raise ConnectionError(f"its Dask worker is lost ({error})") from None
        return answer
