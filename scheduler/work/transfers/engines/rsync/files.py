"""The files that one rsync can carry together, and their state at the source."""

import posixpath
import stat
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scheduler.domain.work import Transfer
from scheduler.work.transfers.engines.rsync.hosts import Host
from scheduler.work.transfers.engines.rsync.scripts import STAT, Status, for_all, statuses
from scheduler.work.transfers.engines.rsync.shell import ShellReply
from scheduler.work.transfers.paths import clean, join

_CLOCK_SKEW = 60


@dataclass(eq=False, slots=True)
class RsyncFile:
    """One file of a batch. Its names count from the two top folders."""

    place: int
    transfer: Transfer
    source_name: str
    name: str
    changes: int = 0  # How often it has changed under its copy.

    @property
    def folder(self) -> str:
        return posixpath.dirname(self.name)

    def permissions(self, source: Status) -> int:
        return stat.S_IMODE(source.mode) if self.transfer.archive else source.mode & 0o777


class Tops(NamedTuple):
    """What the files of one rsync have in common. It can give a file another name only if that goes alone."""

    source: str
    destination: str
    archive: bool
    renaming: int | None


def grouped(
    a: str, b: str, transfers: Iterable[tuple[int, Transfer]], *, apart: bool = False
) -> dict[Tops, list[RsyncFile]]:
    """By their top folders, or if `apart` by their own folders."""
    groups: dict[Tops, list[RsyncFile]] = {}
    for place, transfer in transfers:
        depth = 1 if apart else max(transfer.depth, 1)
        source_top, source_name = split(clean(a, transfer.source), depth)
        top, name = split(clean(b, transfer.destination), depth)
        tops = Tops(source_top, top, transfer.archive, None if name == source_name else place)
        groups.setdefault(tops, []).append(RsyncFile(place, transfer, source_name, name))
    return groups


def split(path: str, depth: int) -> tuple[str, str]:
    """Before its last so many names.

    >>> split("logs/may/1.txt", 2), split("1.txt", 1)
    (('logs', 'may/1.txt'), ('', '1.txt'))
    """
    names = path.split("/")
    return "/".join(names[:-depth]), "/".join(names[-depth:])


class Folders:
    """Where a top folder and those beneath it really are, once links are followed."""

    def __init__(self, host: Host, top: str, folders: Iterable[str]) -> None:
        self._folders = list(dict.fromkeys(["", *folders]))
        self.given = join(host.root, top)
        self.script = for_all("realpath -mz", [host.root, *(join(self.given, folder) for folder in self._folders)])
        self.top = ""
        self._real: dict[str, str] = {}

    def read(self, reply: ShellReply) -> None:
        if len(reply.records) == 1 + len(self._folders):
            root, *real = reply.records
            self.top = real[0]
            inside = root.rstrip("/") + "/"
            self._real = {
                name: path for name, path in zip(self._folders, real, strict=True) if f"{path}/".startswith(inside)
            }

    def confined(self, folder: str) -> bool:
        """Whether it and the top are under the processor's root."""
        return "" in self._real and folder in self._real

    def linked(self, folder: str) -> bool:
        return self._real[folder] != join(self.top, folder)


class SourceFiles:
    """The files as they were before rsync read any."""

    def __init__(self, host: Host, top: str, files: Sequence[RsyncFile], stop: threading.Event) -> None:
        self._host, self._stop = host, stop
        self.folders = Folders(host, top, (posixpath.dirname(file.source_name) for file in files))
        paths = {file: join(self.folders.given, file.source_name) for file in files}
        real, clock, listed = host.ask(stop, self.folders.script, "date +%s.%N", for_all(STAT, paths.values()))
        self.folders.read(real)
        found = statuses(listed)
        self.found = {
            file: found[path]
            for file, path in paths.items()
            if path in found and found[path].is_file and self.folders.confined(posixpath.dirname(file.source_name))
        }
        time.sleep(max((_unsettled(status, float(clock.output)) for status in self.found.values()), default=0))

    def changed(self, files: Sequence[RsyncFile]) -> dict[RsyncFile, Status | None]:
        """Those that are no longer as they were, as they are now; or None if they are gone."""
        if not files:
            return {}
        paths = {file: join(self.folders.top, file.source_name) for file in files}
        now = statuses(*self._host.ask(self._stop, for_all(STAT, paths.values())))
        return {
            file: now.get(path)
            for file, path in paths.items()
            if path not in now or now[path].version != self.found[file].version
        }


def _unsettled(status: Status, now: float) -> float:
    """Seconds until the file system's clock ticks. A second change within the tick of the first leaves no trace."""
    stamp = float(status.touched)
    tick = 0.02 if stamp % 1 else 1.02
    return min(tick, tick - now + stamp) if -_CLOCK_SKEW < now - stamp < tick else 0
