"""Copies small files whole: one read, one write, and no checkpoint."""

import os
import threading
from collections.abc import Iterator, Sequence

from xxhash import xxh3_128_hexdigest

from scheduler.domain.work import Transfer
from scheduler.executor.slices import Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.engines.builtin.context import TransferContext, arrived
from scheduler.work.transfers.engines.builtin.source import Range
from scheduler.work.transfers.errors import TransferError, mismatch, outcome_of
from scheduler.work.transfers.stores.volume import Chunk

MOST_FILES = 32  # In one batch.

# The batches that hold all their files open take at most an eighth of those that the process may open.
_in_step = threading.Semaphore(max(os.sysconf("SC_OPEN_MAX") // (8 * MOST_FILES), 0))

# Gives None after the write and after the sync, and then the outcome. It gives nothing for a file that is not small.
_Steps = Iterator[Outcome | None]


def copy_batch(transfers: Sequence[Transfer], context: TransferContext) -> list[Outcome | None]:
    """Gives None for a file whose size is not the one planned for."""
    context.limiter.admit(sum(transfer.size for transfer in transfers))
    with context.turns.take():
        chunks = context.source([Range(transfer.source, 0, transfer.size) for transfer in transfers])
    files = [_steps(transfer, chunk, context) for transfer, chunk in zip(transfers, chunks, strict=True)]
    if len(files) > 1 and _in_step.acquire(blocking=False):
        try:
            return _carry(files, context)
        finally:
            _in_step.release()
    return [outcome for file in files for outcome in _carry([file], context)]


def _carry(files: Sequence[_Steps], context: TransferContext) -> list[Outcome | None]:
    """Writes all, syncs all, and names all. So they share the disk's flushes, during which another thread works."""
    outcomes: list[Outcome | None] = [None] * len(files)

    def step() -> None:
        outcomes[:] = [outcome or next(file, None) for outcome, file in zip(outcomes, files, strict=True)]

    with context.turns.take():
        step()
    step()
    with context.turns.take():
        step()
    return outcomes


def _steps(transfer: Transfer, chunk: Chunk | TransferError, context: TransferContext) -> _Steps:
    try:
        if context.control.stop.is_set():
            raise StoppedError
        if isinstance(chunk, TransferError):
            raise chunk
        if chunk.entry.size == transfer.size:
            yield from _write(transfer, chunk, context)
    except (TransferError, StoppedError) as error:
        yield outcome_of(error)


def _write(transfer: Transfer, chunk: Chunk, context: TransferContext) -> _Steps:
    destination, (entry, data), checksum = context.destination, chunk, xxh3_128_hexdigest(chunk.data)
    with context.writing(transfer):
        final = destination.prepare(transfer)
    if outcome := context.spare(transfer, final, entry, lambda: checksum):
        yield outcome
        return
    with context.writing(transfer):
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
    context.window.note(entry.size)
    yield arrived(entry.size, {"xxh128": checksum}, refused)
