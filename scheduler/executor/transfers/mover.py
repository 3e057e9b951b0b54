"""Carries out transfer tasks."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.executor.interfaces import Control, Outcome, Piece, Task
from scheduler.executor.transfers.batches import copy_batch
from scheduler.executor.transfers.checksums import Ledger
from scheduler.executor.transfers.connections import Connections
from scheduler.executor.transfers.destination import Destination
from scheduler.executor.transfers.faults import Fault, Stopped, explained
from scheduler.executor.transfers.pace import Pace
from scheduler.executor.transfers.source import Range, Reader, Source
from scheduler.executor.transfers.streams import Route, Stream
from scheduler.executor.transfers.survey import Listing, Request, list_volume
from scheduler.executor.transfers.volume import Chunk

SMALL_FILE = 256 << 10


class Mover:
    """Safe for threads. It keeps its connections until it is closed."""

    def __init__(self) -> None:
        self._connections = Connections()
        self._ledger = Ledger()

    def move(self, task: Task, control: Control, source: Source | None = None) -> list[Outcome]:
        """One outcome for each piece. A `source` stands in for processor `a`, if that is read on another machine."""
        outcomes: list[Outcome] = []
        try:
            with ExitStack() as stack:
                route = self._route(task, control, source, stack)
                for group in _groups(task.pieces, route.pace.batch_limit):
                    if control.stop.is_set():
                        raise Stopped
                    outcomes += _carry(group, route)
        except (Fault, Stopped) as error:
            outcomes += [_ended(error)] * (len(task.pieces) - len(outcomes))
        return outcomes

    def read(self, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | Fault]:
        """Serves the `source` of a mover on another machine."""
        try:
            with self._connections.borrow(processor, threading.Event()) as volume:
                return Reader(processor, volume)(ranges)
        except Fault as fault:
            return [fault] * len(ranges)

    def survey(self, processor: Processor, request: Request) -> Listing:
        """Serves `expand`. A job file with a thousand transfers thus logs in once."""
        try:
            with self._connections.borrow(processor, threading.Event()) as volume:
                return list_volume(processor, volume, request)
        except Fault as fault:
            raise InputError(str(fault)) from None

    def discard(self, job: Job, destination: Processor) -> None:
        """Removes what a cancelled or failed job has left. Raises a Fault if it cannot."""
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
            with suppress(Fault), self._connections.borrow(processor, stop) as volume:
                destination.tidy(volume)

    def _route(self, task: Task, control: Control, source: Source | None, stack: ExitStack) -> Route:
        if source is None:
            source = Reader(task.a, stack.enter_context(self._connections.borrow(task.a, control.stop)))
        else:
            source = partial(_read_remotely, source, task.a)
        destination = stack.enter_context(self._destination(task.b, control.stop))
        pace = Pace(min((end.max_rate for end in (task.a, task.b) if end.max_rate), default=None), control.stop)
        reporting = control if len(task.pieces) == 1 else Control(control.stop)
        return Route(task.a, source, destination, pace, reporting, self._ledger)


def _read_remotely(source: Source, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | Fault]:
    with explained("read", processor, ranges[0].path):
        return source(ranges)


def _transfer(job: Job) -> Transfer:
    assert job.transfer is not None
    return job.transfer


def _is_small(piece: Piece, limit: int) -> bool:
    transfer = _transfer(piece.job)
    whole = piece.start == 0 and piece.end == piece.total == transfer.size and not piece.checkpoint
    return whole and not transfer.folder and transfer.size <= min(SMALL_FILE, limit)


def _groups(pieces: Sequence[Piece], limit: int) -> Iterator[list[Piece]]:
    """Runs of small files with at most `limit` bytes in all, and each other piece alone."""
    group: list[Piece] = []
    room = 0
    for piece in pieces:
        small = _is_small(piece, limit)
        if group and not (small and piece.total <= room):
            yield group
            group = []
        room = (room if group else limit) - piece.total if small else -1
        group.append(piece)
    if group:
        yield group


def _carry(group: Sequence[Piece], route: Route) -> list[Outcome]:
    if not _is_small(group[0], route.pace.batch_limit):
        return [_carry_alone(group[0], route)]
    results = copy_batch([_transfer(piece.job) for piece in group], route.source, route.destination, route.pace)
    return [
        _ended(result) if isinstance(result, Fault | Stopped) else result or _carry_alone(piece, route)
        for piece, result in zip(group, results, strict=True)
    ]


def _carry_alone(piece: Piece, route: Route) -> Outcome:
    transfer = _transfer(piece.job)
    if transfer.unlisted:
        return Outcome("failed", error=f"{transfer.unlisted}, then run the copy again", retry=False)
    if not transfer.folder:
        return Stream(piece, transfer, route).run()
    try:
        with explained("make", route.destination.processor, transfer.destination):
            route.destination.folder(transfer)
            route.destination.sync()
    except Fault as fault:
        return _ended(fault)
    return Outcome("ok")


def _ended(error: Fault | Stopped) -> Outcome:
    return Outcome("failed", error=str(error), retry=error.retry) if isinstance(error, Fault) else Outcome("stopped")
