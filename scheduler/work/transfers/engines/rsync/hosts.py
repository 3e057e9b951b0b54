"""The machines on which rsync could run, and whether it can."""

import posixpath
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib.resources import files
from typing import NamedTuple

from scheduler.domain.errors import SchedulerError
from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import LaunchError, StoppedError, UnreachableError
from scheduler.launchers.login import Logins
from scheduler.work.transfers.engines.rsync.scripts import STAT, statuses
from scheduler.work.transfers.engines.rsync.shell import ShellError, ShellReply, Shells
from scheduler.work.transfers.errors import explained
from scheduler.work.transfers.stores.places import place_of
from scheduler.work.transfers.stores.volume import SECOND, Volume


class UnfitError(SchedulerError):
    """rsync cannot carry the bytes, for the reason given."""


class Connectors(NamedTuple):
    """The process's connections, which the engine shares with others."""

    logins: Logins
    borrow: Callable[[Processor, threading.Event], AbstractContextManager[Volume]]


class Host:
    """A processor whose files a shell might reach: over SSH if it has a `login`, and else on this machine."""

    def __init__(self, processor: Processor, connectors: Connectors, engine: str) -> None:
        place = place_of(processor)
        if place is None:
            raise UnfitError(f"{processor.name} is neither an SSH host nor a local folder")
        if place.login and processor.options:
            raise UnfitError(f"{processor.name} has `options`, which ssh does not take")
        self.processor, self.name, self._connectors = processor, processor.name, connectors
        self.login, self.root = place
        self.identity = self.sockets = self.home = ""  # Known once it has been found fit.
        self.fit = False
        self.refusals: dict[
            tuple[str, bool], str
        ] = {}  # What a disk refuses, by mount point and for an archive or not.
        self._lock = threading.Lock()
        prelude = files(__package__).joinpath("prelude.sh").read_text()
        self._shells = Shells(self.login, connectors.logins, f"engine={engine}\n{prelude}")

    @property
    def is_root(self) -> bool:
        """Whether the account is root, once the host has been found fit."""
        return self.identity.split()[1] == "0"

    @property
    def is_noisy(self) -> bool:
        """Whether a login script prints text, which would garble an rsync that logs in there."""
        return self._shells.is_noisy

    def ask(self, stop: threading.Event, *scripts: str) -> list[ShellReply]:
        try:
            return self._shells.ask(stop, *scripts)
        except ShellError as error:
            raise ShellError(f"cannot run commands on {self.name}: {error}") from None

    def require_fit(self, stop: threading.Event) -> None:
        with held(self._lock, stop):
            if self.fit:
                return
            top = self._top_over_sftp(stop) if self.login else None
            try:
                lacking, identity, sockets, seen = self._shells.ask(
                    stop, "lacking", 'eval "$identity"', 'echo "$sockets"', f"{STAT} /"
                )
            except UnreachableError:
                raise
            except LaunchError as error:
                raise UnfitError(str(error)) from None
            except ShellError:
                raise UnfitError(f"{self.name} gives the account no shell") from None
            if lacking.output or identity.status:
                raise UnfitError(f"{self.name} lacks {lacking.output.strip() or 'a boot_id in /proc'}")
            if self.login and top != int(float(statuses(seen)["/"].modified)):
                raise UnfitError(f"SFTP and the shell see different files on {self.name}")
            self.identity, self.sockets, self.fit = identity.output, sockets.output.strip(), True

    def identify(self, stop: threading.Event) -> str:
        """Asks anew, since a restart changes the answer."""
        (reply,) = self.ask(stop, 'eval "$identity"')
        self.identity = reply.output or self.identity
        return self.identity

    def add_shell(self, stop: threading.Event) -> None:
        """For questions that take long, and should hold up no others."""
        self._shells.widen(stop)

    def close(self) -> None:
        self._shells.close()

    def _top_over_sftp(self, stop: threading.Event) -> int | None:
        """The time of its /, unless that is plainly a jail's. Paths mean what they mean to SFTP."""
        with self._connectors.borrow(self.processor, stop) as volume, explained("look at", self.processor):
            with suppress(OSError) if self.root.startswith("/") else nullcontext():
                self.home = volume.real_path(".")
            self.root = posixpath.join(self.home, self.root)
            top = None
            with suppress(PermissionError):
                top = volume.stat("/proc/self") and volume.stat("/")
            volume.close()  # The shell takes over its connection.
        return top.modified // SECOND if top and top.modified is not None else None


@contextmanager
def held(lock: threading.Lock, stop: threading.Event) -> Iterator[None]:
    """Its holder may be waiting for a silent host."""
    while not lock.acquire(timeout=0.05):
        if stop.is_set():
            raise StoppedError
    try:
        yield
    finally:
        lock.release()
