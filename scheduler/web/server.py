"""Serves the application from a thread of the service."""

import ipaddress
import logging
import os
import re
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from scheduler.domain.errors import InputError, needs_extra
from scheduler.service.service import Service
from scheduler.web.backend import Backend
from scheduler.web.tokens import Role, Tokens, token_source

with needs_extra("web", "Serving HTTP"):
    import uvicorn

    from scheduler.web.app import create_app

if TYPE_CHECKING:
    from scheduler.api import Scheduler

log = logging.getLogger(__name__)

File = str | os.PathLike[str] | None

_ADDRESS = re.compile(r"(?:\[(?P<six>[^\]]+)\]:|(?P<host>[^:\[\]]+):)?(?P<port>[0-9]{1,5})")
_LAST_WAIT = 3  # Seconds for the requests under way.


class _Forwarder(logging.Handler):
    """Puts uvicorn's errors in our log, and so in its format."""

    def emit(self, record: logging.LogRecord) -> None:
        log.handle(record)


@contextmanager
def serving_http(
    scheduler: "Scheduler", service: Service, address: str | int, names: Sequence[str], certificate: File, key: File
) -> Iterator[None]:
    host, port = _parse(str(address))
    if key and not certificate:
        raise InputError("a key is of no use without its certificate; give --tls-cert too")
    if bad := [name for name in names if not re.fullmatch(r"[\w.-]+|[0-9A-Fa-f:]+", name)]:
        raise InputError(f"{bad[0]!r} is not a host's name; write it like bisched.example.org, with no port")
    with closing(_listen(host, port)) as listener:
        bound = ipaddress.ip_address(listener.getsockname()[0])
        shown = socket.gethostname() if bound.is_unspecified else host
        app = create_app(Backend(scheduler, service), Tokens.load(), [shown, *names])
        server = uvicorn.Server(_configured(app, certificate, key))
        if not (bound.is_loopback or certificate):
            log.warning(
                "%s is not a loopback address, and there is no TLS: anyone on the network can read the token, and "
                "then run commands. Give --tls-cert and --tls-key, or listen on 127.0.0.1 behind a proxy.",
                host,
            )
        url = f"http{'s' * bool(certificate)}://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}/"
        source = token_source(Role.OPERATOR)
        log.info("The live page is at %s and its token is in %s", url, source, extra={"event": "http", "url": url})
        thread = threading.Thread(target=server.run, args=[[listener]], name="http", daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(2 * _LAST_WAIT)


def _parse(address: str) -> tuple[str, int]:
    found = _ADDRESS.fullmatch(address)
    if not found or int(found["port"]) > 65535:
        raise InputError(f"{address!r} is not an address to listen on; write it like 8080, 0.0.0.0:8080 or [::1]:8080")
    return found["six"] or found["host"] or "127.0.0.1", int(found["port"])


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"cannot serve HTTP on {host}:{port}: {error}; choose another address") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Else each answer waits 40 ms between its parts.
    return listener


def _configured(app: object, certificate: File, key: File) -> uvicorn.Config:
    errors = logging.getLogger("uvicorn")
    errors.handlers, errors.propagate = [_Forwarder(logging.ERROR)], False
    config = uvicorn.Config(
        app,  # type: ignore[arg-type]
        interface="asgi3",
        loop="asyncio",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=_LAST_WAIT,
        ssl_certfile=certificate and os.fspath(certificate),
        ssl_keyfile=key and os.fspath(key),
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(
            f"cannot use the certificate {certificate} or its key: {error}; give both as PEM files"
        ) from None
    return config
