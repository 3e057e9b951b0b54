"""Copies small files whole and side by side, so that they share round trips and syncs."""

import posixpath
from collections.abc import Sequence

from xxhash import xxh3_128_hexdigest

from scheduler.domain.work import Transfer
from scheduler.executor.slices import Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.destination import Destination, mismatch
from scheduler.work.transfers.faults import TransferError, explained
from scheduler.work.transfers.pace import Pace
from scheduler.work.transfers.source import Range, Source
from scheduler.work.transfers.volume import Chunk

Result = Outcome | TransferError | StoppedError | None


def copy_batch(transfers: Sequence[Transfer], source: Source, destination: Destination, pace: Pace) -> list[Result]:
    """The result is None for a file whose size is not the one planned for."""
    chunks = source([Range(transfer.source, 0, transfer.size) for transfer in transfers])
    results: list[Result] = [chunk if isinstance(chunk, TransferError) else None for chunk in chunks]
    whole = {
        index: chunk
        for index, chunk in enumerate(chunks)
        if isinstance(chunk, Chunk) and chunk.entry.size == transfers[index].size
    }
    pace.admit(sum(len(chunk.data) for chunk in whole.values()))

    def prepare(transfer: Transfer) -> None:
        with explained("write", destination.processor, transfer.destination):
            destination.prepare(transfer)

    # Once for each folder, or every thread would make it. A fault shows again with each file.
    folders = {posixpath.dirname(transfers[index].destination): transfers[index] for index in whole}
    destination.volume.each(prepare, list(folders.values()))
    written = destination.volume.each(lambda index: _write(transfers[index], whole[index], destination), list(whole))
    for index, result in zip(whole, written, strict=True):
        results[index] = result
    with explained("sync the folder of", destination.processor, transfers[0].destination):
        destination.sync()
    return results


def _write(transfer: Transfer, chunk: Chunk, destination: Destination) -> Outcome:
    with explained("write", destination.processor, transfer.destination):
        final = destination.prepare(transfer)
        if destination.holds(final, chunk.entry):
            return Outcome("ok", result={"unchanged": True})
        checksum = xxh3_128_hexdigest(chunk.data)
        partial = destination.begin(final, chunk.entry)
        try:
            if chunk.data:
                partial.opened.write(0, chunk.data)
                if xxh3_128_hexdigest(partial.opened.read(0, len(chunk.data))) != checksum:
                    raise mismatch()
            destination.publish(partial, chunk.entry)
        except BaseException:
            destination.abandon(partial)
            raise
    return Outcome("ok", result={"xxh128": checksum})
