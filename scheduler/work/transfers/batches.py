"""Copies small files whole: one read, one write, and no checkpoint."""

from collections.abc import Iterator, Sequence

from xxhash import xxh3_128_hexdigest

from scheduler.domain.work import Transfer
from scheduler.executor.slices import Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.faults import TransferError, mismatch, outcome_of
from scheduler.work.transfers.passage import Passage, arrived
from scheduler.work.transfers.source import Range
from scheduler.work.transfers.volume import Chunk


def copy_batch(transfers: Sequence[Transfer], passage: Passage) -> Iterator[Outcome | None]:
    """Gives None for a file whose size is not the one planned for."""
    passage.pace.admit(sum(transfer.size for transfer in transfers))
    chunks = passage.source([Range(transfer.source, 0, transfer.size) for transfer in transfers])
    for transfer, chunk in zip(transfers, chunks, strict=True):
        if passage.control.stop.is_set():
            raise StoppedError
        try:
            if isinstance(chunk, TransferError):
                raise chunk
            yield _write(transfer, chunk, passage) if chunk.entry.size == transfer.size else None
        except TransferError as fault:
            yield outcome_of(fault)


def _write(transfer: Transfer, chunk: Chunk, passage: Passage) -> Outcome:
    destination, (entry, data), checksum = passage.destination, chunk, xxh3_128_hexdigest(chunk.data)
    with passage.writing(transfer):
        final = destination.prepare(transfer)
    if outcome := passage.spare(transfer, final, entry, lambda: checksum):
        return outcome
    with passage.writing(transfer):
        partial = destination.begin(final, entry, archive=transfer.archive)
        try:
            if data:
                partial.write(0, data)
                if destination.reads_back and partial.opened.read(0, len(data)) != data:
                    raise mismatch()
            refused = destination.publish(partial, entry, archive=transfer.archive)
        except BaseException:
            destination.abandon(partial)
            raise
    passage.flight.note(entry.size)
    return arrived(entry.size, {"xxh128": checksum}, refused)
