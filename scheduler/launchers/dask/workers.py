"""Finding the worker that stands for a processor."""

import asyncio
import copy
import logging
import operator
import pkgutil
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from distributed import Client, Security

from scheduler.domain.connections import DaskSettings
from scheduler.domain.errors import InputError
from scheduler.launchers.dask.link import AgentLink, answer, release
from scheduler.launchers.launcher import RefusedError, StoppedError, UnreachableError

_log = logging.getLogger(__name__)
_AGAIN = 0.25  # Seconds between looks for a missing worker.
_CONNECT = 3  # Seconds. Dask would go on knocking at a dead port for half a minute.
_CONNECTIONS = 10_000  # Each running slice holds one.
_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_ACTOR = "scheduler.launchers.dask.agent:WorkerActor"  # By name, so that Dask's scheduler needs no bisched.


class WorkerHandle(NamedTuple):
    """A connection to one worker's agent."""

    link: AgentLink
    host: str | None
    future: Any  # Dask keeps the actor while we hold this.
    clock: float = 0.0  # The worker's monotonic time, a moment ago.

    @property
    def lost(self) -> bool:
        return bool(self.future.status != "finished")


class Workers:
    """The workers by name, for any thread. It connects on first use, and again after Dask's scheduler was away."""

    def __init__(self, settings: DaskSettings) -> None:
        self._scheduler, self._security = _scheduler(settings), _security(settings)
        self._timeout = settings.timeout
        logging.getLogger("distributed.client").addFilter(_is_worth_logging)
        self._client: Any = None
        self._closed = False
        self._connecting, self._lock = threading.Lock(), threading.Lock()
        self._contacts: dict[str, Future[WorkerHandle]] = {}
        self._missed: dict[str, float] = {}  # Since when.

    def reach(self, name: str, unless: Callable[[], bool]) -> WorkerHandle:
        """Gives a missing worker the timeout to come back: once, not for each of its slices."""
        while not unless():
            began = time.monotonic()
            try:
                contact = self._greet(name, unless)
            except UnreachableError:
                if time.monotonic() - self._missed.setdefault(name, began) >= self._timeout:
                    raise
                time.sleep(_AGAIN)
            else:
                self._missed.pop(name, None)
                return contact
        raise StoppedError("the work was stopped, or the dispatcher's lease has lapsed; try again")

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    def _greet(self, name: str, unless: Callable[[], bool]) -> WorkerHandle:
        with self._lock:
            if name not in self._contacts:
                # Dask's calls have no time-out of their own, so they get a thread that may be left behind.
                self._contacts[name] = Future()
                threading.Thread(target=self._register, args=(name, self._contacts[name]), daemon=True).start()
            enlisted = self._contacts[name]
        try:
            contact: WorkerHandle = answer(enlisted, self._timeout + 2 * _CONNECT, unless)
            return contact._replace(clock=contact.link.call(self._timeout, "greet", unless=unless))
        except StoppedError:
            raise
        except Exception as error:
            with self._lock:
                # One that is still under way is awaited again, lest threads pile up behind a frozen scheduler.
                if enlisted.done() and self._contacts.get(name) is enlisted:
                    del self._contacts[name]
            if not isinstance(error, OSError):
                raise
            raise UnreachableError(
                f"cannot reach the Dask worker {name!r} ({error}); check it and Dask's scheduler, "
                "and that its port is open to this machine",
                name,
            ) from None

    def _register(self, name: str, enlisted: Future[WorkerHandle]) -> None:
        try:
            enlisted.set_result(self._install(name, *self._find(name)))
        except CancelledError:
            enlisted.set_exception(ConnectionError("Dask's scheduler has lost it"))
        except Exception as error:
            enlisted.set_exception(
                error if self._client and self._client.status == "running" else self._blame(name, error)
            )

    def _find(self, name: str) -> tuple[Any, str]:
        """The client, and the worker's address."""
        client = self._connect()
        for address, worker in client.scheduler_info(n_workers=-1).get("workers", {}).items():
            if str(worker["name"]) == name:
                return client, address
        raise UnreachableError(
            f"no Dask worker is named {name!r}; start one with: dask worker ADDRESS --name {name}", name
        )

    def _install(self, name: str, client: Any, address: str) -> WorkerHandle:
        there = {"workers": [address], "pure": False, "priority": 10**6}
        future = client.submit(operator.call, client.submit(pkgutil.resolve_name, _ACTOR, **there), actor=True, **there)
        try:
            actor = future.result(self._timeout)
        except TimeoutError:
            raise ConnectionError("it does not take a task in time, as when all its threads are busy") from None
        except (ImportError, AttributeError) as error:
            raise RefusedError(
                f"the Dask worker {name!r} cannot load bisched ({error}); install the same release there"
            ) from None
        except Exception as error:
            raise ConnectionError(str(error)) from None
        with client.as_current():  # Else the handle would use whichever client is this process's default.
            actor = copy.copy(actor)
        if (theirs := answer(actor.release(), self._timeout, lambda: False)) != release():
            raise RefusedError(
                f"the Dask worker {name!r} runs bisched {theirs}, and this is {release()}; "
                "install the same release there, and restart the worker"
            )
        return WorkerHandle(AgentLink(actor), urlsplit(address).hostname, future)

    def _connect(self) -> Any:
        with self._connecting:
            if not (self._client and self._client.status == "running"):
                self._disconnect()
                self._client = Client(  # type: ignore[no-untyped-call]
                    self._scheduler,
                    security=self._security,
                    timeout=_CONNECT,
                    name="bisched",
                    set_as_default=False,
                    direct_to_workers=True,
                    connection_limit=_CONNECTIONS,
                )
            client = self._client
        if self._closed:
            self._disconnect()
        return client

    def _disconnect(self) -> None:
        if client := self._client:
            self._client = None
            with suppress(OSError):
                client.close(timeout=_CONNECT)

    def _blame(self, name: str, error: Exception) -> Exception:
        # Dask blames a time-out for any failure to connect, and leads with the repr of its own objects.
        cause = str(error.__cause__ if "Timed out" in str(error) and str(error.__cause__ or "") else error)
        cause = cause.rpartition(">: ")[2] or "no answer"
        text = (
            f"cannot reach Dask's scheduler at {self._scheduler} ({cause}); "
            "start it, or check the address and the TLS files under [dask]"
        )
        return RefusedError(text) if "certificate" in cause.lower() else UnreachableError(text, name)


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Dask logs a long traceback when a client is closed as it tries to reconnect."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def _scheduler(settings: DaskSettings) -> str:
    if not (address := settings.address):
        raise InputError('the Dask launcher has no scheduler; under [dask], set address = "tls://HOST:8786"')
    if not address.startswith("tls://") and urlsplit("//" + address.removeprefix("tcp://")).hostname not in _LOOPBACK:
        _log.warning("Dask is used without TLS: anyone who reaches a worker can run commands, and read passwords")
    return address


def _security(settings: DaskSettings) -> Security:
    """Files that the settings leave out come from Dask's own configuration."""
    files = {"tls_ca_file": settings.ca_file, "tls_client_cert": settings.certificate, "tls_client_key": settings.key}
    given = {name: str(path.expanduser()) for name, path in files.items() if path}
    try:
        security = Security(**given)  # type: ignore[no-untyped-call]
        context = security.get_connection_args("client")["ssl_context"]  # type: ignore[no-untyped-call]
    except OSError as error:
        raise InputError(f"cannot load the TLS files ({error}); check ca_file, certificate and key in [dask]") from None
    if str(settings.address).startswith("tls://") and not context:
        raise InputError("a tls:// address needs certificates; under [dask], set ca_file, certificate and key")
    return security
