"""Calls to a worker's agent, from the dispatcher or from another worker."""

import asyncio
import pickle
from collections.abc import Awaitable, Callable
from typing import Any

from distributed.core import ConnectionPool

from scheduler.domain.errors import SchedulerError

OPERATION = "bisched"
_CONNECT = 2  # Seconds. Dask would go on knocking at a dead worker's port for half a minute.
_CONNECTIONS = 10_000  # Each running slice holds one.


class Link:
    """Its methods run on an event loop. One that gets no answer raises OSError."""

    def __init__(self, connection_args: dict[str, Any]) -> None:
        self._pool = ConnectionPool(limit=_CONNECTIONS, connection_args=connection_args, timeout=_CONNECT)

    async def open(self) -> None:
        await self._pool.start()

    async def close(self) -> None:
        await self._pool.close()

    async def workers(self, scheduler: str, seconds: float) -> dict[str, str]:
        """The address of each worker, by name."""
        identity = await _within(seconds, self._pool(scheduler).identity(n_workers=-1))
        return {str(worker["name"]): address for address, worker in identity.get("workers", {}).items()}

    async def install(self, address: str, installer: Callable[..., object], seconds: float) -> str | None:
        """Runs a function as `Client.run` does. Returns the error, if there is one."""
        try:
            reply = await _within(seconds, self._pool(address).run(function=pickle.dumps(installer)))
        except ImportError as error:
            return repr(error)
        return None if reply["status"] == "OK" else str(reply["exception_text"])

    async def call(self, address: str, seconds: float, method: str, *arguments: object) -> Any:
        """The request is opaque to Dask, so nothing in it can reach a log or the dashboard."""
        send = getattr(self._pool(address), OPERATION)
        reply = await _within(seconds, send(request=pickle.dumps((method, arguments))))
        if reply is None:
            raise ConnectionError("the worker has restarted")
        result = pickle.loads(reply)
        if isinstance(result, SchedulerError | OSError):
            raise result
        return result


async def _within(seconds: float, reply: Awaitable[Any]) -> Any:
    try:
        async with asyncio.timeout(seconds):
            return await reply
    except TimeoutError:
        raise TimeoutError(f"no answer in {seconds:.3g} s") from None
    except OSError as error:
        # Dask blames a time-out for any failure to connect, and leads with the repr of its own objects.
        cause = error.__cause__ if "Timed out" in str(error) and str(error.__cause__ or "") else error
        raise ConnectionError(str(cause).rpartition(">: ")[2]) from None
