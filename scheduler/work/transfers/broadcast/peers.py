"""The job of another host of the broadcast, as its receiver needs it."""

import posixpath
import threading

from scheduler.domain.records import UNFINISHED
from scheduler.store import copies
from scheduler.store.database import Database
from scheduler.work.transfers.broadcast.fleet import Destination, Fleet, Peer
from scheduler.work.transfers.manifest import Header

_COMMITTING = 0.1  # Seconds between looks at a job whose end is about to be stored.


class SenderError(Exception):
    """This sender cannot serve this receiver, for the reason given."""


class PeerJob:
    """A sender's job. The fleet knows it while it is unfinished, and the database after that."""

    def __init__(self, name: str, fleet: Fleet, database: Database, stop: threading.Event) -> None:
        self._name, self._fleet, self._database, self._stop = name, fleet, database, stop

    def peer(self) -> Peer | None:
        """None once it has finished."""
        return self._fleet.peers.get(self._name)

    def destination(self) -> Destination:
        if (peer := self.peer()) and peer.destination:
            return peer.destination
        with self._database.read() as transaction:
            run = copies.current_run(transaction, self._name)
        if run is None or run.header is None:
            raise SenderError(f"{self._name} is no longer stored")
        header = Header.load(run.header)
        path = header.copy.destination
        return Destination(path, None) if header.folder else Destination(*posixpath.split(path))

    def redo(self) -> None:
        """Has its copy listed and run again, whether or not that has finished."""
        while not self._fleet.mark_damaged(self._name):
            with self._database.write() as transaction:
                run = copies.current_run(transaction, self._name)
                if run is None or run.state not in UNFINISHED:
                    copies.run_again(transaction, self._name)
                    return
            if self._stop.wait(_COMMITTING):
                return
