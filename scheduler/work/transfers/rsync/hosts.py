"""The machines on which rsync could run, and whether it can."""

import posixpath
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib.resources import files

from scheduler.domain.errors import SchedulerError
from scheduler.domain.processors import Processor
from scheduler.launchers.login import Logins
from scheduler.work.transfers.faults import explained
from scheduler.work.transfers.places import place_of
from scheduler.work.transfers.rsync.scripts import STAT, statuses
from scheduler.work.transfers.rsync.shell import Reply, ShellError, Shells
from scheduler.work.transfers.volume import SECOND, Volume

Borrow = Callable[[Processor], AbstractContextManager[Volume]]


class UnfitError(SchedulerError):
    """rsync cannot carry the bytes, for the reason given."""


class Host:
    """A processor whose files a shell might reach: over SSH if it has a `login`, and else on this machine."""

    def __init__(self, processor: Processor, logins: Logins, engine: str) -> None:
        place = place_of(processor)
        if place is None:
            raise UnfitError(f"{processor.name} is neither an SSH host nor a local folder")
        self.processor, self.name = processor, processor.name
        self.login, self.root = place
        self.identity = self.sockets = ""  # Known once it has been found fit.
        self._fit = False
        self._lock = threading.Lock()
        prelude = files(__package__).joinpath("prelude.sh").read_text()
        self._shells = Shells(self.login, logins, f"engine={engine}\n{prelude}")

    def ask(self, stop: threading.Event, *scripts: str) -> list[Reply]:
        try:
            return self._shells.ask(stop, *scripts)
        except ShellError as error:
            raise ShellError(f"cannot run commands on {self.name}: {error}") from None

    def require_fit(self, borrow: Borrow, stop: threading.Event) -> None:
        with self._lock:
            if self._fit:
                return
            try:
                scripts = "lacking", 'eval "$identity"', 'echo $$ "$sockets"', f"{STAT} /"
                lacking, identity, shell, top = self._shells.ask(stop, *scripts)
            except ShellError:
                raise UnfitError(f"{self.name} gives the account no shell") from None
            if lacking.output or identity.status:
                raise UnfitError(f"{self.name} lacks {lacking.output.strip() or 'a boot_id in /proc'}")
            process, self.sockets = shell.output.split()
            if self.login:
                self._compare_views(borrow, process, float(statuses(top)["/"].modified))
            self.identity, self._fit = identity.output, True

    def doubt(self) -> None:
        self._fit = False

    def close(self) -> None:
        self._shells.close()

    def _compare_views(self, borrow: Borrow, process: str, modified: float) -> None:
        """Paths mean what they mean to SFTP, which may be jailed, or start in another folder."""
        with borrow(self.processor) as volume, explained("look at", self.processor):
            top, shell = volume.each(volume.stat, ["/", f"/proc/{process}"])
            seen = top.modified if isinstance(top, tuple) and isinstance(shell, tuple) else None
            if not self.root.startswith("/"):
                self.root = posixpath.join(volume.real_path("."), self.root)
        if seen is None or seen // SECOND != int(modified):
            raise UnfitError(f"SFTP and the shell see different files on {self.name}")
