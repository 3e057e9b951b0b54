"""Finding the worker that stands for a processor."""

import asyncio
import logging
import time
from typing import NamedTuple

from distributed.comm.addressing import get_address_host
from distributed.security import Security

from scheduler.domain.connections import DaskSettings
from scheduler.domain.errors import InputError
from scheduler.launchers.dask.agent import install
from scheduler.launchers.dask.link import Link
from scheduler.launchers.launcher import LaunchError

_log = logging.getLogger(__name__)
_AGAIN = 0.25  # Seconds between looks for a missing worker.
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class AbsentError(LaunchError):
    """A worker or the scheduler does not answer. Waiting may help."""


class Contact(NamedTuple):
    address: str
    clock: float  # The worker's monotonic time, a moment ago.

    @property
    def host(self) -> str:
        return get_address_host(self.address)


class Workers:
    """Its coroutines run on the launcher's event loop."""

    def __init__(self, settings: DaskSettings) -> None:
        self._scheduler = _scheduler(settings)
        self._timeout = settings.timeout
        self.link = Link(_security(settings))
        self._addresses: dict[str, str] = {}
        self._missed: dict[str, float] = {}  # Since when.

    async def open(self) -> None:
        await self.link.open()
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                await self._listed()
                return
            except AbsentError:
                if time.monotonic() >= deadline:
                    raise
            await asyncio.sleep(_AGAIN)

    async def reach(self, name: str) -> Contact:
        """Gives a missing worker the timeout to come back: once, not for each of its slices."""
        while True:
            began = time.monotonic()
            try:
                contact = await self._greet(name)
            except AbsentError:
                if time.monotonic() - self._missed.setdefault(name, began) >= self._timeout:
                    raise
                await asyncio.sleep(_AGAIN)
            else:
                self._missed.pop(name, None)
                return contact

    def forget(self, name: str) -> None:
        self._addresses.pop(name, None)

    async def _greet(self, name: str) -> Contact:
        try:
            address = self._addresses.get(name) or await self._enlist(name)
            return Contact(address, await self.link.call(address, self._timeout, "greet", name))
        except OSError as error:
            self.forget(name)
            raise AbsentError(
                f"cannot reach the Dask worker {name!r} ({error}); check it, and that its port is open to this machine"
            ) from None

    async def _enlist(self, name: str) -> str:
        if not (address := (await self._listed()).get(name)):
            raise AbsentError(f"no Dask worker is named {name!r}; start one with: dask worker ADDRESS --name {name}")
        if error := await self.link.install(address, install, self._timeout):
            raise LaunchError(f"the Dask worker {name!r} cannot load bisched ({error}); install the same release there")
        self._addresses[name] = address
        return address

    async def _listed(self) -> dict[str, str]:
        try:
            return await self.link.workers(self._scheduler, self._timeout)
        except OSError as error:
            raise AbsentError(
                f"cannot reach Dask's scheduler at {self._scheduler} ({error}); "
                "start it, or check the address and the TLS files under [dask]"
            ) from None


def _scheduler(settings: DaskSettings) -> str:
    if not settings.address:
        raise InputError('the Dask launcher has no scheduler; under [dask], set address = "tls://HOST:8786"')
    if not settings.address.startswith("tls://") and get_address_host(settings.address) not in _LOOPBACK:
        _log.warning("Dask is used without TLS: anyone who reaches a worker can run commands, and read passwords")
    return settings.address


def _security(settings: DaskSettings) -> dict[str, object]:
    """Files that the settings leave out come from Dask's own configuration."""
    files = {"tls_ca_file": settings.ca_file, "tls_client_cert": settings.certificate, "tls_client_key": settings.key}
    given = {name: str(path.expanduser()) for name, path in files.items() if path}
    try:
        security = Security(**given)  # type: ignore[no-untyped-call]
        arguments: dict[str, object] = security.get_connection_args("client")  # type: ignore[no-untyped-call]
    except OSError as error:
        raise InputError(f"cannot load the TLS files ({error}); check ca_file, certificate and key in [dask]") from None
    if str(settings.address).startswith("tls://") and not arguments["ssl_context"]:
        raise InputError("a tls:// address needs certificates; under [dask], set ca_file, certificate and key")
    return arguments
