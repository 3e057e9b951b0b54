"""Carries out transfer slices."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.executor.slices import Control, LiveSlice, Outcome, Part
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.batches import copy_batch
from scheduler.work.transfers.checksums import Ledger
from scheduler.work.transfers.connections import Connections
from scheduler.work.transfers.destination import Destination
from scheduler.work.transfers.faults import TransferError, explained
from scheduler.work.transfers.pace import Pace
from scheduler.work.transfers.source import Range, Reader, Source
from scheduler.work.transfers.streams import Route, Stream
from scheduler.work.transfers.survey import Listing, Query, list_volume
from scheduler.work.transfers.volume import Chunk

SMALL_FILE = 256 << 10


class Mover:
    """Safe for threads. It keeps its connections until it is closed."""

    def __init__(self) -> None:
        self._connections = Connections()
        self._ledger = Ledger()

    def move(self, slice_: LiveSlice, control: Control, source: Source | None = None) -> list[Outcome]:
        """One outcome for each part. A `source` stands in for processor `a`, if that is read on another machine."""
        outcomes: list[Outcome] = []
        try:
            with ExitStack() as stack:
                route = self._route(slice_, control, source, stack)
                for group in _groups(slice_.parts, route.pace.batch_limit):
                    if control.stop.is_set():
                        raise StoppedError
                    outcomes += _carry(group, route)
        except (TransferError, StoppedError) as error:
            outcomes += [_ended(error)] * (len(slice_.parts) - len(outcomes))
        return outcomes

    def read(self, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | TransferError]:
        """Serves the `source` of a mover on another machine."""
        try:
            with self._connections.borrow(processor, threading.Event()) as volume:
                return Reader(processor, volume)(ranges)
        except TransferError as fault:
            return [fault] * len(ranges)

    def survey(self, processor: Processor, request: Query) -> Listing:
        """Serves `expand`. A job file with a thousand transfers thus logs in once."""
        try:
            with self._connections.borrow(processor, threading.Event()) as volume:
                return list_volume(processor, volume, request)
        except TransferError as fault:
            raise InputError(str(fault)) from None

    def discard(self, job: Job, destination: Processor) -> None:
        """Removes what a cancelled or failed job has left. Raises a TransferError if it cannot."""
        transfer = _transfer(job)
        with (
            self._destination(destination, threading.Event()) as end,
            explained("remove the partial file of", destination, transfer.destination),
        ):
            end.discard(transfer)

    def close(self) -> None:
        self._connections.close()

    @contextmanager
    def _destination(self, processor: Processor, stop: threading.Event) -> Iterator[Destination]:
        with self._connections.borrow(processor, stop) as volume:
            destination = Destination(processor, volume)
            try:
                yield destination
            finally:
                destination.tidy(volume)
        if volume.posix and not volume.alive and not stop.is_set():  # If the files are done, no retry will tidy.
            with suppress(TransferError), self._connections.borrow(processor, stop) as volume:
                destination.tidy(volume)

    def _route(self, slice_: LiveSlice, control: Control, source: Source | None, stack: ExitStack) -> Route:
        if source is None:
            source = Reader(slice_.a, stack.enter_context(self._connections.borrow(slice_.a, control.stop)))
        else:
            source = partial(_read_remotely, source, slice_.a)
        destination = stack.enter_context(self._destination(slice_.b, control.stop))
        pace = Pace(min((end.max_rate for end in (slice_.a, slice_.b) if end.max_rate), default=None), control.stop)
        reporting = control if len(slice_.parts) == 1 else Control(control.stop)
        return Route(slice_.a, source, destination, pace, reporting, self._ledger)


def _read_remotely(source: Source, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | TransferError]:
    with explained("read", processor, ranges[0].path):
        return source(ranges)


def _transfer(job: Job) -> Transfer:
    assert job.transfer is not None
    return job.transfer


def _is_small(part: Part, limit: int) -> bool:
    transfer = _transfer(part.job)
    whole = part.start == 0 and part.end == part.total == transfer.size and not part.checkpoint
    return whole and not transfer.folder and transfer.size <= min(SMALL_FILE, limit)


def _groups(parts: Sequence[Part], limit: int) -> Iterator[list[Part]]:
    """Runs of small files with at most `limit` bytes in all, and each other part alone."""
    group: list[Part] = []
    room = 0
    for part in parts:
        small = _is_small(part, limit)
        if group and not (small and part.total <= room):
            yield group
            group = []
        room = (room if group else limit) - part.total if small else -1
        group.append(part)
    if group:
        yield group


def _carry(group: Sequence[Part], route: Route) -> list[Outcome]:
    if not _is_small(group[0], route.pace.batch_limit):
        return [_carry_alone(group[0], route)]
    results = copy_batch([_transfer(part.job) for part in group], route.source, route.destination, route.pace)
    return [
        _ended(result) if isinstance(result, TransferError | StoppedError) else result or _carry_alone(part, route)
        for part, result in zip(group, results, strict=True)
    ]


def _carry_alone(part: Part, route: Route) -> Outcome:
    transfer = _transfer(part.job)
    if transfer.unlisted:
        return Outcome("failed", error=f"{transfer.unlisted}, then run the copy again", retry=False)
    if not transfer.folder:
        return Stream(part, transfer, route).run()
    try:
        with explained("make", route.destination.processor, transfer.destination):
            route.destination.folder(transfer)
            route.destination.sync()
    except TransferError as fault:
        return _ended(fault)
    return Outcome("ok")


def _ended(error: TransferError | StoppedError) -> Outcome:
    return (
        Outcome("failed", error=str(error), retry=error.retry)
        if isinstance(error, TransferError)
        else Outcome("stopped")
    )
