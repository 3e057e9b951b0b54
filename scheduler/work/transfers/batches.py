"""Copies small files whole: one read, one write, and no checkpoint."""

import os
import threading
from collections.abc import Iterator, Sequence

from xxhash import xxh3_128_hexdigest

from scheduler.domain.work import Transfer
from scheduler.executor.slices import Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.faults import TransferError, mismatch, outcome_of
from scheduler.work.transfers.passage import Passage, arrived
from scheduler.work.transfers.source import Range
from scheduler.work.transfers.volume import Chunk

MOST_FILES = 32  # In one batch.

# The batches that hold all their files open take at most an eighth of those that the process may open.
_in_step = threading.Semaphore(max(os.sysconf("SC_OPEN_MAX") // (8 * MOST_FILES), 0))

# Gives None after the write and after the sync, and then the outcome. It gives nothing for a file that is not small.
_Steps = Iterator[Outcome | None]


def copy_batch(transfers: Sequence[Transfer], passage: Passage) -> list[Outcome | None]:
    """Gives None for a file whose size is not the one planned for."""
    passage.pace.admit(sum(transfer.size for transfer in transfers))
    with passage.turns.take():
        chunks = passage.source([Range(transfer.source, 0, transfer.size) for transfer in transfers])
    files = [_steps(transfer, chunk, passage) for transfer, chunk in zip(transfers, chunks, strict=True)]
    if len(files) > 1 and _in_step.acquire(blocking=False):
        try:
            return _carry(files, passage)
        finally:
            _in_step.release()
    return [outcome for file in files for outcome in _carry([file], passage)]


def _carry(files: Sequence[_Steps], passage: Passage) -> list[Outcome | None]:
    """Writes all, syncs all, and names all. So they share the disk's flushes, during which another thread works."""
    outcomes: list[Outcome | None] = [None] * len(files)

    def step() -> None:
        outcomes[:] = [outcome or next(file, None) for outcome, file in zip(outcomes, files, strict=True)]

    with passage.turns.take():
        step()
    step()
    with passage.turns.take():
        step()
    return outcomes


def _steps(transfer: Transfer, chunk: Chunk | TransferError, passage: Passage) -> _Steps:
    try:
        if passage.control.stop.is_set():
            raise StoppedError
        if isinstance(chunk, TransferError):
            raise chunk
        if chunk.entry.size == transfer.size:
            yield from _write(transfer, chunk, passage)
    except (TransferError, StoppedError) as error:
        yield outcome_of(error)


def _write(transfer: Transfer, chunk: Chunk, passage: Passage) -> _Steps:
    destination, (entry, data), checksum = passage.destination, chunk, xxh3_128_hexdigest(chunk.data)
    with passage.writing(transfer):
        final = destination.prepare(transfer)
    if outcome := passage.spare(transfer, final, entry, lambda: checksum):
        yield outcome
        return
    with passage.writing(transfer):
        partial = destination.begin(final, entry, archive=transfer.archive)
        try:
            if data:
                partial.write(0, data)
                if destination.reads_back and partial.opened.read(0, len(data)) != data:
                    raise mismatch()
            refused = partial.seal(entry, archive=transfer.archive)
            yield None
            destination.sync(partial)
            yield None
            destination.publish(partial)
        except BaseException:
            destination.abandon(partial)
            raise
    passage.flight.note(entry.size)
    yield arrived(entry.size, {"xxh128": checksum}, refused)
