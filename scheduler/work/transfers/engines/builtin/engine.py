"""The built-in engine: it carries out batches of transfers, between any two stores."""

import logging
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import partial

from scheduler.domain.processors import Processor
from scheduler.executor.slices import Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.launchers.login import Logins
from scheduler.work.transfers.engines.builtin.adaptive_lock import AdaptiveLock
from scheduler.work.transfers.engines.builtin.batches import MOST_FILES
from scheduler.work.transfers.engines.builtin.checksums import PausedSums
from scheduler.work.transfers.engines.builtin.context import TransferContext
from scheduler.work.transfers.engines.builtin.destination import Destination
from scheduler.work.transfers.engines.builtin.pacing import InflightWindow, RateLimiter
from scheduler.work.transfers.engines.builtin.pool import TransferPool
from scheduler.work.transfers.engines.builtin.source import Range, Source, VolumeSource, withholding
from scheduler.work.transfers.engines.tasks import Batch, BatchControl, Share, Task
from scheduler.work.transfers.errors import TransferError, explained, outcome_of
from scheduler.work.transfers.stores.connections import Connections
from scheduler.work.transfers.stores.volume import Chunk, Volume, raise_first

log = logging.getLogger(__name__)


class BuiltinEngine:
    """Copies between any two stores, from any thread. It keeps its connections until it is closed."""

    def __init__(self) -> None:
        self._own_logins = Logins()
        self._connections = Connections(self._own_logins)
        self._ledger = PausedSums()
        self.rates: dict[str, float | None] = {}  # By token, for slices whose dispatcher is on another machine.
        self._refused: dict[str, set[str]] = {}  # What each processor has been warned about.

    def share(self, logins: Logins) -> None:
        """From now on it logs in through these, which others use too, and which their owner closes."""
        self._connections.logins = logins

    def move(
        self,
        batch: Batch,
        control: BatchControl,
        source: Source | None = None,
        rate: Share = lambda: None,
    ) -> list[Outcome]:
        """One outcome for each task.

        A `source` stands in for processor `a`, if that is read on another machine. `rate` gives the slice's share of
        the caps, from moment to moment.
        """
        a, b, stop = batch.a, batch.b, control.stop
        try:
            with ExitStack() as stack:
                volumes = [] if source else [stack.enter_context(self.borrow(a, stop))]
                source = partial(_read_remotely, source, a) if source else VolumeSource(a, volumes[0])
                source = withholding(source, [task.transfer for task in batch.tasks])
                volumes.append(target := stack.enter_context(self.borrow(b, stop)))
                limiter, window = RateLimiter(rate, stop), InflightWindow(sum(end.round_trip for end in volumes))
                far = [volume.width for volume in volumes if volume.remote]
                destination, turns = _destination(b, target, a.name), AdaptiveLock(wanted=not far)
                context = TransferContext(a, source, destination, limiter, window, turns, control, self._ledger)
                most = 1 if far else MOST_FILES  # Files that wait for round trips each have a thread.
                outcomes = TransferPool(batch.tasks, context, min(far, default=target.width), most).run()
        except (TransferError, StoppedError) as error:
            return [outcome_of(error)] * len(batch.tasks)
        self._warn(b, outcomes, destination.syncs_folders)
        return outcomes

    def read(self, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | TransferError]:
        """Serves the `source` of an engine on another machine."""
        try:
            with self.borrow(processor) as volume:
                return VolumeSource(processor, volume)(ranges)
        except TransferError as fault:
            return [fault] * len(ranges)

    def discard(self, batch: Batch) -> None:
        """Removes the partial files of its tasks. Raises a TransferError if it cannot."""

        def discard(task: Task) -> None:
            with explained("remove the partial file of", batch.b, task.transfer.destination):
                destination.discard(task.transfer)

        with self.borrow(batch.b) as volume:
            destination = _destination(batch.b, volume, batch.a.name)
            raise_first(volume.each_read(discard, batch.tasks))
            destination.settle()

    def borrow(self, processor: Processor, stop: threading.Event | None = None) -> AbstractContextManager[Volume]:
        """Raises a TransferError if the store cannot be reached."""
        return self._connections.borrow(processor, stop or threading.Event())

    def close(self) -> None:
        self._connections.close()
        self._own_logins.close()

    def _warn(self, processor: Processor, outcomes: Sequence[Outcome], syncs_folders: bool) -> None:
        refused = {what for outcome in outcomes for what in (outcome.result or {}).get("not_kept", ())}
        known = self._refused.setdefault(processor.name, set())
        new, lines = sorted(refused - known), []
        if new:
            again = "; without their times, files are copied again each time" if "times" in new else ""
            lines.append(f"does not let us keep {' or '.join(new)}, so files arrive without{again}")
        if not syncs_folders and "syncs" not in known:
            lines.append("does not let us sync folders, so a power cut may lose the newest files")
        known.update(refused, () if syncs_folders else ["syncs"])
        if lines:
            log.warning("%s %s", processor.name, "; it also ".join(lines))


def _destination(processor: Processor, volume: Volume, origin: str) -> Destination:
    if not volume.flat:
        return Destination(processor, volume, origin)
    from scheduler.work.transfers.engines.builtin.bucket import Bucket
    from scheduler.work.transfers.stores.s3.volume import S3Volume

    assert isinstance(volume, S3Volume)
    return Bucket(processor, volume, origin)


def _read_remotely(source: Source, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | TransferError]:
    with explained("read", processor, ranges[0].path):
        return source(ranges)
