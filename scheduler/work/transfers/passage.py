"""What the parts of one slice share."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.executor.slices import Control, Json, Outcome, Progress
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.checksums import PausedSums, checksum_of
from scheduler.work.transfers.destination import Destination
from scheduler.work.transfers.faults import explained
from scheduler.work.transfers.pace import Flight, Pace
from scheduler.work.transfers.source import Source, read_one
from scheduler.work.transfers.turns import Turns
from scheduler.work.transfers.volume import Entry


@dataclass(frozen=True, slots=True)
class Passage:
    origin: Processor
    source: Source
    destination: Destination
    pace: Pace
    flight: Flight
    turns: Turns
    control: Control
    ledger: PausedSums

    def writing(self, transfer: Transfer) -> AbstractContextManager[None]:
        return explained("write", self.destination.processor, transfer.destination)

    def checksum(self, path: str, size: int) -> str:
        """Of the first bytes of a source file."""

        def read(offset: int, length: int) -> bytes:
            if self.control.stop.is_set():
                raise StoppedError
            return read_one(self.source, path, offset, length).data

        return checksum_of(read, size)

    def spare(self, transfer: Transfer, final: str, entry: Entry, checksum: Callable[[], str]) -> Outcome | None:
        """How it ends if its bytes need not be sent."""
        if transfer.afresh:
            return None
        with self.writing(transfer):
            if found := self.destination.holds(final, entry, checksum if transfer.checksum else None):
                refused = self.destination.mend(final, found, entry, archive=transfer.archive)
                return arrived(entry.size, {"unchanged": True}, refused)
        return None


def arrived(size: int, result: Json, refused: Sequence[str] = ()) -> Outcome:
    kept = result | {"not_kept": list(refused)} if refused else result
    return Outcome("ok", Progress(size, size), result=kept or None, skipped="unchanged" in result)
