"""What runs in a Dask worker: a local launcher that a dispatcher drives from afar."""

import asyncio
import hashlib
import math
import multiprocessing
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import psutil
from distributed import get_worker

from scheduler.domain.connections import SshSettings
from scheduler.domain.errors import SchedulerError
from scheduler.launchers.call_context import LocalContext
from scheduler.launchers.dask import orders
from scheduler.launchers.dask.link import release
from scheduler.launchers.dask.runs import Order, Run, RunStatus, SuspendRequest
from scheduler.launchers.direct import DirectLauncher
from scheduler.launchers.launcher import LaunchError

_STOPPING = 15.0  # Seconds that stopped work may take to end.
_LATE = 1.5  # Seconds by which the event loop may miss a deadline.
# What a nanny puts in its worker's environment, to suit Dask's own tasks.
_NANNYS = (
    b"MALLOC_TRIM_THRESHOLD_",
    b"MKL_NUM_THREADS",
    b"OMP_NUM_THREADS",
    b"OPENBLAS_NUM_THREADS",
    b"PYTHONHASHSEED",
)


class WorkerActor:
    """The Dask actor through which one dispatcher reaches the agent. The agent stays when the actor is dropped."""

    def __init__(self) -> None:
        self._release = release()

    async def release(self) -> str:
        return self._release

    async def handle(self, request: bytes) -> bytes:
        worker: Any = get_worker()
        return await _agent(worker.address, f"{worker.scheduler.address} {worker.name}").handle(request)


@cache
def _agent(address: str, identity: str) -> "Agent":
    """The worker's agent. A restarted worker gets a new one."""
    return Agent(identity)


def _nannys_variables() -> set[bytes]:
    """The variables that Dask's nanny has added to the account's own environment."""
    if not (nanny := multiprocessing.parent_process()):
        return set()
    accounts: set[bytes] = set()
    with suppress(psutil.Error):
        accounts.update(map(os.fsencode, psutil.Process(nanny.pid).environ()))
    return {name for name in os.environb if name in _NANNYS or name.startswith(b"DASK_")} - accounts


class Agent:
    """Runs a dispatcher's work on a Dask worker. Its methods run on the event loop, called by `AgentLink.call`."""

    def __init__(self, identity: str) -> None:
        self._identity = hashlib.sha256(identity.encode()).hexdigest()[:32]
        self._local = DirectLauncher(SshSettings())
        self._local.local.withheld = _nannys_variables()
        self._runs: dict[str, Run] = {}
        self._cleared = deque[str](maxlen=1000)
        self._swept = False
        self._sweeping = asyncio.Lock()

    async def handle(self, request: bytes) -> bytes:
        method, arguments = pickle.loads(request)
        try:
            result = await getattr(self, method)(*arguments)
        except (SchedulerError, OSError) as error:
            result = error
        return pickle.dumps(result)

    async def greet(self) -> float:
        """Returns the worker's clock, once it has ended what an earlier worker of its name left on this machine."""
        async with self._sweeping:
            if not self._swept:
                await asyncio.to_thread(self._local.clear, self._identity, ())
                self._swept = True
        return time.monotonic()

    async def start(
        self, label: str, token: str, order: Order, request: SuspendRequest, deadline: float, hold: float
    ) -> RunStatus:
        """Deadlines are on this worker's clock, so a message that was held up cannot start work late."""
        if time.monotonic() >= deadline or label in self._cleared or token in self._cleared:
            raise ConnectionError("the order came too late")
        name, arguments = order
        work = partial(getattr(orders, name), self._local, *arguments)
        run = self._runs[label] = Run((token, label, self._identity), work)
        run.steer(request)
        self._allow(label, deadline)
        run.start()
        return await self._news(label, hold)

    async def follow(
        self, label: str, stop: bool, lost: list[str], request: SuspendRequest, deadline: float, hold: float
    ) -> RunStatus:
        if not (run := self._runs.get(label)):
            raise ConnectionError("it has given the work up")
        if stop:
            run.stop.set()
        run.lost_peers = lost
        run.steer(request)
        self._allow(label, deadline)
        return await self._news(label, hold)

    async def steer(self, label: str, request: SuspendRequest) -> None:
        if run := self._runs.get(label):
            run.steer(request)

    async def clear(self, label: str) -> bool:
        self._cleared.append(label)
        runs = [run for run in self._runs.values() if label in run.labels]
        for run in runs:
            run.stop.set()
        try:
            await asyncio.wait_for(asyncio.gather(*(run.ended.wait() for run in runs)), _STOPPING)
        except TimeoutError:
            raise LaunchError(f"work on the Dask worker {get_worker().name!r} does not stop; restart it") from None
        return await asyncio.to_thread(self._local.clear, label, ())

    async def answer(self, function: Callable[..., object], arguments: tuple[Any, ...]) -> object:
        context = LocalContext(self._local.resources, threading.Event(), lambda news: None)
        return await asyncio.to_thread(function, context, *arguments)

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

    async def _news(self, label: str, hold: float) -> RunStatus:
        news = await self._runs[label].news(hold)
        if news.ended:
            self._drop(label)
        return news
