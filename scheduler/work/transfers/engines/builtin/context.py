"""What the tasks of one batch share."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.executor.slices import Json, Outcome, Progress
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.engines.builtin.adaptive_lock import AdaptiveLock
from scheduler.work.transfers.engines.builtin.checksums import PausedSums, checksum_of
from scheduler.work.transfers.engines.builtin.destination import Destination
from scheduler.work.transfers.engines.builtin.pacing import InflightWindow, RateLimiter
from scheduler.work.transfers.engines.builtin.source import Source, read_one
from scheduler.work.transfers.engines.tasks import BatchControl
from scheduler.work.transfers.errors import explained
from scheduler.work.transfers.stores.volume import Entry


@dataclass(frozen=True, slots=True)
class TransferContext:
    """The two ends of a batch, and what paces and stops it."""

    origin: Processor
    source: Source
    destination: Destination
    limiter: RateLimiter
    window: InflightWindow
    turns: AdaptiveLock
    control: BatchControl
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
