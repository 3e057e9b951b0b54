"""An event loop for asyncssh and Dask, which the launchers' blocking calls hand their coroutines to."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import wait
from typing import Any, TypeVar

from scheduler.launchers.permit import POLL

T = TypeVar("T")


class AbandonedError(Exception):
    """The caller no longer wanted the result."""


class BackgroundLoop:
    def __init__(self, name: str) -> None:
        self.loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    def run(self, coroutine: Coroutine[Any, Any, T], unless: Callable[[], bool] = lambda: False) -> T:
        """Waits for the result. If `unless` comes true first, cancels the coroutine and raises AbandonedError."""
        future = asyncio.run_coroutine_threadsafe(coroutine, self.loop)
        while not wait([future], POLL).done:
            if unless() and future.cancel():
                raise AbandonedError
        return future.result()

    def close(self) -> None:
        self.loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            runner.run(self._closing.wait())
