"""The built-in engine: it carries out transfer slices, between any two stores."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import partial

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.launchers.login import Logins
from scheduler.work.transfers.batches import MOST_FILES
from scheduler.work.transfers.checksums import PausedSums
from scheduler.work.transfers.connections import Connections
from scheduler.work.transfers.crossing import Crossing
from scheduler.work.transfers.destination import Destination
from scheduler.work.transfers.faults import TransferError, explained, outcome_of
from scheduler.work.transfers.pace import Flight, Pace
from scheduler.work.transfers.passage import Passage
from scheduler.work.transfers.source import Range, Source, VolumeSource
from scheduler.work.transfers.survey import Inventory, Query, list_volume
from scheduler.work.transfers.turns import Turns
from scheduler.work.transfers.volume import Chunk, Volume

log = logging.getLogger(__name__)


class Mover:
    """Safe for threads. It keeps its connections until it is closed."""

    def __init__(self) -> None:
        self._own_logins = Logins()
        self._connections = Connections(self._own_logins)
        self._ledger = PausedSums()
        self._refused: set[tuple[str, str]] = set()

    def share(self, logins: Logins) -> None:
        """From now on it logs in through these, which others use too, and which their owner closes."""
        self._connections.logins = logins

    def move(
        self,
        slice_: LiveSlice,
        control: Control,
        source: Source | None = None,
        rate: Callable[[], float | None] | None = None,
    ) -> list[Outcome]:
        """One outcome for each part.

        A `source` stands in for processor `a`, if that is read on another machine. `rate` gives the slice's share of
        the caps, from moment to moment; without it, the slice has the lower of its ends' caps to itself.
        """
        a, b, stop = slice_.a, slice_.b, control.stop
        cap = min((end.max_rate for end in (a, b) if end.max_rate), default=None)
        try:
            with ExitStack() as stack:
                volumes = [] if source else [stack.enter_context(self.borrow(a, stop))]
                source = partial(_read_remotely, source, a) if source else VolumeSource(a, volumes[0])
                volumes.append(target := stack.enter_context(self.borrow(b, stop)))
                pace, flight = Pace(rate or (lambda: cap), stop), Flight(sum(end.round_trip for end in volumes))
                far = [volume.width for volume in volumes if volume.remote]
                destination, turns = _destination(b, target), Turns(wanted=not far)
                passage = Passage(a, source, destination, pace, flight, turns, control, self._ledger)
                batch = 1 if far else MOST_FILES  # Files that wait for round trips each have a thread.
                outcomes = Crossing(slice_.parts, passage, min(far, default=target.width), batch).run()
        except (TransferError, StoppedError) as error:
            return [outcome_of(error)] * len(slice_.parts)
        self._warn(b, outcomes)
        return outcomes

    def read(self, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | TransferError]:
        """Serves the `source` of a mover on another machine."""
        try:
            with self.borrow(processor) as volume:
                return VolumeSource(processor, volume)(ranges)
        except TransferError as fault:
            return [fault] * len(ranges)

    def survey(self, processor: Processor, request: Query) -> Inventory:
        """Serves `expand`. A job file with a thousand transfers thus logs in once."""
        try:
            with self._connections.share(processor) as volume:
                return list_volume(processor, volume, request)
        except TransferError as fault:
            raise InputError(str(fault)) from None

    def discard(self, job: Job, processor: Processor) -> None:
        """Removes what a cancelled or failed job has left. Raises a TransferError if it cannot."""
        assert job.transfer is not None
        with self.borrow(processor) as volume:
            destination = _destination(processor, volume)
            with explained("remove the partial file of", processor, job.transfer.destination):
                destination.discard(job.transfer)
            destination.settle()

    def borrow(self, processor: Processor, stop: threading.Event | None = None) -> AbstractContextManager[Volume]:
        """Raises a TransferError if the store cannot be reached."""
        return self._connections.borrow(processor, stop or threading.Event())

    def close(self) -> None:
        self._connections.close()
        self._own_logins.close()

    def _warn(self, processor: Processor, outcomes: Sequence[Outcome]) -> None:
        refused = {
            (processor.name, what) for outcome in outcomes for what in (outcome.result or {}).get("not_kept", ())
        }
        if new := sorted(what for _, what in refused - self._refused):
            self._refused |= refused
            again = "; without their times, files are copied again each time" if "times" in new else ""
            log.warning(
                "%s does not let us keep %s, so files arrive without%s", processor.name, " or ".join(new), again
            )


def _destination(processor: Processor, volume: Volume) -> Destination:
    if not volume.flat:
        return Destination(processor, volume)
    from scheduler.work.transfers.s3.bucket import Bucket
    from scheduler.work.transfers.s3.volume import S3Volume

    assert isinstance(volume, S3Volume)
    return Bucket(processor, volume)


def _read_remotely(source: Source, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | TransferError]:
    with explained("read", processor, ranges[0].path):
        return source(ranges)
