"""The source and one host of a broadcast: whether they can take part, and whether they are what they seem."""

import threading
from collections.abc import Callable, Sequence
from shlex import quote

from scheduler.domain.processors import Processor
from scheduler.domain.work import Copy
from scheduler.launchers import capabilities
from scheduler.launchers.launcher import CallContext
from scheduler.launchers.login import Logins
from scheduler.work.kind import Context
from scheduler.work.transfers.broadcast.checksums import checksums_on
from scheduler.work.transfers.broadcast.fleet import Fleet
from scheduler.work.transfers.broadcast.originals import Look, Sum
from scheduler.work.transfers.ends import with_homes
from scheduler.work.transfers.engines.calls import builtin_engine
from scheduler.work.transfers.engines.routing import host_with_shell
from scheduler.work.transfers.engines.rsync.engine import RsyncEngine
from scheduler.work.transfers.engines.rsync.files import RsyncFile, SourceFiles
from scheduler.work.transfers.engines.rsync.hosts import Connectors, Host, UnfitError
from scheduler.work.transfers.engines.rsync.routes import RsyncRoute
from scheduler.work.transfers.engines.rsync.scripts import Status
from scheduler.work.transfers.errors import explained
from scheduler.work.transfers.listing.find import Detail
from scheduler.work.transfers.listing.lister import Lister
from scheduler.work.transfers.paths import clean, join, location
from scheduler.work.transfers.stores.places import place_of


class Ends:
    """The two ends of one host's copy. `warn` tells the user."""

    def __init__(self, copy: Copy, context: Context, fleet: Fleet, warn: Callable[[str], None]) -> None:
        self._copy, self._context, self._fleet, self._warn = copy, context, fleet, warn
        self._source, self._target = map(context.settings.processor, (copy.a, copy.b))
        self._place = location(copy.b, copy.destination)
        self._is_remote = bool((place := place_of(self._target)) and place.login)
        is_relayed = (copy.route or context.settings.route) == "relay"
        self._uses_shells = not (is_relayed or capabilities(context.settings).calls_on_hosts)

    @property
    def can_relay(self) -> bool:
        """Whether the host can receive packs, and send them on. Known once it has been inspected."""
        return self._is_remote and self._fleet.can_pack.get(self._target.name, False)

    @property
    def has_shell_at_source(self) -> bool:
        return self._source.name in self._fleet.can_pack

    def inspect(self, stop: threading.Event) -> bool:
        """Returns False if the destination is surely the source itself. Raises TransferError."""
        if not self._uses_shells:
            return True
        launcher = self._context.launcher
        copy = with_homes(self._copy, self._context.settings, launcher, stop)
        if self._fleet.source_identity is None:
            self._fleet.source_identity = launcher.call(
                self._source, self._identify, self._source, copy.source, stop=stop
            )
        if not self._is_remote:
            return True
        identity = launcher.call(self._target, self._identify, self._target, copy.destination, stop=stop)
        if identity and identity == self._fleet.source_identity:
            self._warn(f"{self._place} is the source itself, so it needs no copy")
            if self._target.name == self._source.name:
                return False
            self._fleet.can_pack[self._target.name] = False
            return True  # It may be a clone of the source's machine, so its listing has the last word.
        if not self.can_relay and self._fleet.is_news("tools"):
            needs = "a shell that prints nothing at login, GNU tar and what rsync needs for a copy"
            self._warn(f"The source serves {self._target.name}, and any other host that lacks {needs}")
        self._claim(identity)
        return True

    def note_folder(self, host: Host, stop: threading.Event, file: RsyncFile, top: str) -> None:
        """A destination that was missing has no identity until it has been made."""
        if self._place not in self._fleet.identified:
            (reply,) = host.ask(stop, _identifying(top))
            self._claim(_identity(host, reply.output) + ("" if file.transfer.depth else f"/{file.name}"))

    def route_from(self, process: CallContext, sender: Processor) -> RsyncRoute:
        """Raises UnfitError."""
        if not self._fleet.can_pack.get(sender.name, sender.name != self._source.name):
            raise UnfitError(f"{sender.name} lacks a shell or GNU tar")
        connectors = Connectors(process.own(Logins), builtin_engine(process).borrow)
        return process.own(RsyncEngine).route(sender, self._target, connectors, process.stop)

    def source_readers(self, process: CallContext, top: str) -> tuple[Look | None, Sum]:
        """Without a shell at the source, its files can only be read through this machine."""
        host = host_with_shell(process, self._source) if self.has_shell_at_source else None

        def look(files: Sequence[RsyncFile], stop: threading.Event) -> dict[RsyncFile, Status]:
            assert host
            return SourceFiles(host, top, files, stop).found

        def sum_(files: Sequence[RsyncFile], stop: threading.Event) -> dict[str, str]:
            if host:
                return checksums_on(host, join(host.root, top), (file.source_name for file in files), stop)
            lister = Lister(self._source, self._context.launcher, stop, Detail(), relay=True)
            lister.open(top, as_folder=True)
            return lister.checksums({file.source_name: file.transfer.size for file in files})

        return look if host else None, sum_

    def _identify(self, process: CallContext, processor: Processor, path: str) -> str:
        """Empty if the path is missing, or cannot be told."""
        with explained("reach", processor):
            if not (place_of(processor) and (host := host_with_shell(process, processor))):
                return ""
            real = join(host.root, clean(processor.name, path))
            tar, found = host.ask(process.stop, "tar --version", _identifying(real))
        self._fleet.can_pack[processor.name] = "GNU tar" in tar.output and not host.is_noisy
        return _identity(host, found.output)

    def _claim(self, identity: str) -> None:
        if identity and self._place not in self._fleet.identified:
            self._fleet.identified.add(self._place)
            if (first := self._fleet.owners.setdefault(identity, self._place)) != self._place:
                self._warn(
                    f"{self._place} and {first} are one and the same; check whether a name leads to the wrong host"
                )


def _identifying(path: str) -> str:
    return f"stat -L --printf '%d:%i ' {quote(path)} && uname -n"


def _identity(host: Host, inode: str) -> str:
    """Two accounts, or two containers, of one running kernel can share a folder."""
    return inode and f"{host.identity.split()[0]} {inode}"
