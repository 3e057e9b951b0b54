"""The two sorts of sender, as a receiver sees them: the source, and another host that may still be receiving."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.broadcast.checksums import checksums_on
from scheduler.work.transfers.broadcast.fleet import Destination, Peer, Spool
from scheduler.work.transfers.broadcast.hop import following
from scheduler.work.transfers.broadcast.packs import Pack
from scheduler.work.transfers.broadcast.peers import PeerJob, SenderError
from scheduler.work.transfers.broadcast.unpacking import is_as_old
from scheduler.work.transfers.engines.rsync.files import RsyncFile, SourceFiles
from scheduler.work.transfers.engines.rsync.hosts import Host
from scheduler.work.transfers.engines.rsync.scripts import Status, for_all
from scheduler.work.transfers.paths import join

_LISTENING, _LOOKING = 0.2, 1  # Seconds between looks at what is known of the sender, and at its files.


class Offer(NamedTuple):
    """A script that prints a pack on the sender, and the spool that it reads, if the pack is still arriving there."""

    script: str
    spool: Spool | None = None


class SourceSender:
    """The source, on a host with a shell."""

    def __init__(self, host: Host, top: str) -> None:
        self._top = join(host.root, top)

    def offer(self, pack: Pack, offset: int) -> Offer:
        return Offer(pack.reading(self._top, [file.source_name for file in pack.files], offset))


class PeerSender:
    """Another host of the broadcast."""

    def __init__(self, host: Host, job: PeerJob, stop: threading.Event) -> None:
        self._host, self._job, self._peer, self._stop = host, job, job.peer, stop

    def offer(self, pack: Pack, offset: int) -> Offer:
        """Waits until it has the pack as far as the offset, or all its files. Raises SenderError if it never will."""
        names, looked = [file.source_name for file in pack.files], -float("inf")
        while True:
            peer = self._peer()
            spool = peer.spools.get(pack.name) if peer else None
            if spool and spool.size >= offset:
                return Offer(following(spool.path, offset), spool)
            may_have = peer and peer.destination and peer.lacking.isdisjoint(names)
            if not peer or (may_have and time.monotonic() > looked + _LOOKING):
                (top, name), looked = self._destination, time.monotonic()
                if _are_alike(self._statuses(list(pack.files)), pack.files):
                    return Offer(pack.reading(join(self._host.root, top), [name] if name else names, offset))
                if not peer:
                    raise SenderError(f"the files on {self._host.name} are no longer those of the source")
            self._wait(peer)

    def final_statuses(self, files: Sequence[RsyncFile], unless: Callable[[], bool]) -> Mapping[RsyncFile, Status]:
        """Waits until it has finished."""
        while peer := self._peer():
            if unless():
                return {}
            self._wait(peer)
        if len(found := self._statuses(files)) < len(files):
            raise SenderError(f"the files on {self._host.name} are no longer those of the source")
        return found

    def await_verdict(self, pack: Pack, spool: Spool) -> None:
        """Waits until it has checked its own copy of the pack."""
        while (peer := self._peer()) and peer.spools.get(pack.name) is spool:
            self._wait(peer)

    def expose(self, files: Sequence[RsyncFile], checksums: Mapping[str, str]) -> None:
        """If its own copy of a file is wrong, that gets another time, so that no listing takes it for the source's."""
        top, name = self._destination
        top, expected = join(self._host.root, top), {name or f.source_name: checksums[f.source_name] for f in files}
        found = checksums_on(self._host, top, expected, self._stop)
        if wrong := [own for own, checksum in found.items() if checksum != expected[own]]:
            self._host.ask(self._stop, for_all("touch -c -d @1", (join(top, own) for own in wrong)))
            self._job.redo()

    @cached_property
    def _destination(self) -> Destination:
        return self._job.destination()

    def _statuses(self, files: Sequence[RsyncFile]) -> dict[RsyncFile, Status]:
        top, name = self._destination
        theirs = {replace(file, source_name=name or file.source_name): file for file in files}
        found = SourceFiles(self._host, top, list(theirs), self._stop).found
        return {theirs[file]: status for file, status in found.items()}

    def _wait(self, peer: Peer) -> None:
        if self._stop.is_set():
            raise StoppedError
        peer.news.wait(_LISTENING)
        peer.news.clear()


def _are_alike(found: Mapping[RsyncFile, Status], sources: Mapping[RsyncFile, Status]) -> bool:
    return all(
        file in found and found[file].size == source.size and is_as_old(found[file], source)
        for file, source in sources.items()
    )
