"""A program that stands in for `ssh -s HOST sftp`. Its first line of input holds asyncssh's options, in JSON."""

import asyncio
import json
import sys
from typing import Any, BinaryIO
from urllib.parse import urlsplit

import asyncssh

from scheduler.domain.processors import Processor
from scheduler.work.transfers.stores.sftp.sessions import REFUSED


def options_for(processor: Processor) -> dict[str, Any]:
    """They may hold a password."""
    address = urlsplit(f"//{processor.host}")
    options: dict[str, Any] = {"host": address.hostname, "connect_timeout": min(processor.stall_timeout, 15)}
    options |= {name: value for name, value in {"port": address.port, "username": address.username}.items() if value}
    if not processor.check_host_key:
        options["known_hosts"] = None
    elif processor.known_hosts:
        options["known_hosts"] = processor.known_hosts.expanduser()
    if processor.identity_file:
        options |= {"client_keys": [processor.identity_file.expanduser()], "agent_path": None}
    if processor.password:
        options["password"] = options["passphrase"] = processor.password.get_secret_value()
    return options | processor.options


async def _relay(incoming: BinaryIO) -> None:
    async with asyncssh.connect(**json.loads(incoming.readline())) as connection:
        await connection.run(subsystem="sftp", encoding=None, stdin=incoming, stdout=sys.stdout.buffer)


def _refusal(error: Exception) -> str | None:
    if isinstance(error, asyncssh.HostKeyNotVerifiable):
        return "the host key is unknown or has changed; check it, then add it to the known_hosts file"
    if isinstance(error, asyncssh.PermissionDenied):
        return "the login was refused; check the user, and the processor's identity_file or password"
    if isinstance(error, ValueError | TypeError | FileNotFoundError):
        return f"{error}; check the processor's options, known_hosts and identity_file"
    return None


if __name__ == "__main__":
    try:
        with open(0, "rb", buffering=0) as unbuffered:
            asyncio.run(_relay(unbuffered))
    except Exception as error:
        print(_refusal(error) or f"the connection failed ({str(error) or 'no answer in time'})", file=sys.stderr)
        sys.exit(REFUSED if _refusal(error) else 1)
