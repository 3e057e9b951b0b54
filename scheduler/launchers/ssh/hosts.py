"""Connections to SSH hosts, kept for reuse.

A connection carries one session at a time. So sshd's MaxSessions never binds, and a drop costs a single slice.
"""

import asyncio
import re
from collections import defaultdict
from collections.abc import Awaitable, Callable

import asyncssh
from asyncssh import SSHClientConnection

from scheduler.domain.connections import SshSettings
from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import LaunchError
from scheduler.launchers.login import KEEPALIVES, connect_options, login_refusal

_HANDSHAKES = 4  # At once, to one host. By default sshd begins to turn clients away at ten (MaxStartups).
_PAUSES = (0.1, 0.3, 1)  # After being turned away.
_IDLE = 60.0  # Seconds for which a spare connection is kept.
_FILES = ("known_hosts", "identity_file")
# Strict, because a job file can name a processor, and a ProxyCommand in ~/.ssh/config would expand the name.
_ADDRESS = re.compile(r"(?:(?P<user>\w[\w.@-]*)@)?(?P<host>\w[\w.-]*|\[[\w:.%]+\])(?::(?P<port>[0-9]{1,5}))?")


class Hosts:
    """Every method runs on the event loop."""

    def __init__(self, settings: SshSettings) -> None:
        self._settings = settings
        self._spare = defaultdict[str, dict[SSHClientConnection, asyncio.TimerHandle]](dict)
        self._gates = defaultdict[str, asyncio.Semaphore](lambda: asyncio.Semaphore(_HANDSHAKES))

    async def take(
        self, processor: Processor, start: Callable[[SSHClientConnection], Awaitable[None]]
    ) -> SSHClientConnection:
        """A connection on which `start` has opened a session. The caller gives it back or aborts it."""
        try:
            async with asyncio.timeout(self._settings.timeout):
                while spare := self._spare[processor.name]:
                    connection, expiry = spare.popitem()
                    expiry.cancel()
                    try:
                        return await _started(connection, start)
                    except (OSError, asyncssh.Error):
                        continue  # It went stale while it waited.
                return await _started(await self._connect(processor), start)
        except (OSError, ValueError, asyncssh.Error) as error:
            raise LaunchError(f"cannot reach {processor.name} over SSH: {_explain(error)}") from None

    def give_back(self, processor: Processor, connection: SSHClientConnection) -> None:
        def expire() -> None:
            del self._spare[processor.name][connection]
            connection.close()

        self._spare[processor.name][connection] = asyncio.get_running_loop().call_later(_IDLE, expire)

    async def close(self) -> None:
        for spare in self._spare.values():
            while spare:
                connection, expiry = spare.popitem()
                expiry.cancel()
                connection.close()

    async def _connect(self, processor: Processor) -> SSHClientConnection:
        host, port, user = _address(processor)
        defaults = {name: getattr(processor, name) or getattr(self._settings, name) for name in _FILES}
        options = connect_options(processor.model_copy(update=defaults))
        options |= {"connect_timeout": None, "keepalive_interval": self._settings.timeout / (KEEPALIVES + 1)}
        async with self._gates[f"{host}:{port}"]:
            for pause in _PAUSES:
                try:
                    return await asyncssh.connect(host, port or (), username=user or (), **options)
                except (asyncssh.ConnectionLost, ConnectionResetError, BrokenPipeError):
                    await asyncio.sleep(pause)
            return await asyncssh.connect(host, port or (), username=user or (), **options)


def _address(processor: Processor) -> tuple[str, int | None, str | None]:
    """Host, port and user. What is left out comes from ~/.ssh/config."""
    text = processor.host or processor.name
    found = _ADDRESS.fullmatch(text)
    if not found or int(found["port"] or 0) > 65535:
        shown = re.sub(":.*@", ":***@", text)
        raise LaunchError(f"{shown!r} is not a host; give the processor a host, as [user@]host[:port]")
    return found["host"].strip("[]"), int(found["port"] or 0) or None, found["user"]


def _explain(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time; check the host, or raise the timeout under [ssh]"
    return login_refusal(error) or f"{error}; check the processor's host and key files"


async def _started(
    connection: SSHClientConnection, start: Callable[[SSHClientConnection], Awaitable[None]]
) -> SSHClientConnection:
    try:
        await start(connection)
    except BaseException:
        connection.abort()
        raise
    return connection
