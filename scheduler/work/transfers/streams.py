"""Copies a range of one file, chunk by chunk, with checkpoints."""

from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass

from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.executor.slices import Control, Outcome, Part, Progress
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.checkpoints import Checkpoints
from scheduler.work.transfers.checksums import Checksum, Ledger
from scheduler.work.transfers.destination import Destination, Partial, mismatch
from scheduler.work.transfers.faults import TransferError, changed, explained
from scheduler.work.transfers.pace import MAX_CHUNK, Pace, Stride
from scheduler.work.transfers.source import Range, Source
from scheduler.work.transfers.volume import Chunk, Entry

_SLOW_TO_VERIFY = 8 * MAX_CHUNK


@dataclass(frozen=True, slots=True)
class Route:
    """What the parts of one slice share."""

    origin: Processor
    source: Source
    destination: Destination
    pace: Pace
    control: Control
    ledger: Ledger


class Stream:
    """One attempt at one part.

    Only bytes of one version of the source ever enter a partial file, and none is cut off. So what a frozen writer
    still adds when it wakes is what stands there already.
    """

    _entry: Entry

    def __init__(self, part: Part, transfer: Transfer, route: Route) -> None:
        self._part = part
        self._transfer = transfer
        self._route = route
        self._destination = route.destination
        self._partial: Partial | None = None
        self._sent, self._checked = Checksum(), Checksum()
        self._progress = Progress(part.start, part.total, part.checkpoint)  # The last that is durable.

    def run(self) -> Outcome:
        try:
            return self._copy()
        except StoppedError:
            self._leave(keep=True)
            return Outcome("stopped", self._progress)
        except TransferError as fault:
            self._leave(keep=not fault.restart)
            return Outcome("failed", self._progress, str(fault), fault.retry)
        finally:
            if self._partial:
                with suppress(Exception):  # The connection may be gone. What counts has been synced.
                    self._partial.close()

    def _copy(self) -> Outcome:
        part, destination = self._part, self._destination
        self._entry = entry = self._read(0, 0).entry
        with self._writing():
            final = destination.prepare(self._transfer)
            if destination.holds(final, entry):
                destination.sync()
                return Outcome("ok", Progress(entry.size, entry.size), result={"unchanged": True})
            partial = self._resume(final)
        if partial is None:
            self._progress = Progress(0, entry.size)
            with self._writing():
                partial = self._partial = destination.begin(final, entry)
            if part.checkpoint and part.checkpoint["source"] != entry.version:
                self._fail_as_changed()  # It counts as a failure, or a busy file would start again for ever.
            if entry.size > 2 * part.total + MAX_CHUNK:
                raise StoppedError  # It has outgrown its place in the plan.

        last = part.end == part.total or not destination.volume.posix
        end = entry.size if last else min(entry.size, self._sent.length + part.end - part.start)
        self._send(partial, end)
        if end < entry.size:
            self._checkpoint(partial)
            return Outcome("ok", self._progress)
        if entry.size > _SLOW_TO_VERIFY:
            self._report(self._saving(partial)())
        with self._writing():
            self._verify(partial)
            destination.publish(partial, entry)
            destination.sync()
        self._route.ledger.take(partial.lineage)
        return Outcome("ok", Progress(entry.size, entry.size), result={"xxh128": self._sent.digest})

    def _resume(self, final: str) -> Partial | None:
        """The partial file, if its first bytes are still those that the checkpoint describes."""
        checkpoint = self._part.checkpoint
        if not checkpoint or checkpoint["source"] != self._entry.version:
            return None
        partial = self._partial = self._destination.take_over(final, checkpoint["lineage"], checkpoint["length"])
        if partial is None:
            return None
        sent, checked = self._route.ledger.take(partial.lineage)
        if sent.digest != checkpoint["xxh128"]:  # Another process wrote it.
            checked = checked if checked.length <= checkpoint["length"] else Checksum()
            try:
                self._read_back(partial, checked, checkpoint["length"])
            except (StoppedError, TransferError):
                self._route.ledger.keep(partial.lineage, sent, checked)
                raise
            if checked.digest != checkpoint["xxh128"]:
                self._destination.abandon(partial)
                return None
            sent = checked.copy()
        self._sent, self._checked = sent, checked
        self._route.ledger.keep(partial.lineage, sent, checked)
        return partial

    def _send(self, partial: Partial, end: int) -> None:
        pace, volume = self._route.pace, self._destination.volume
        # Under a cap, reading back at the end would either break it or double the time.
        verify_now = pace.rate is not None and volume.remote and volume.posix
        with closing(Checkpoints(self._report)) as checkpoints, closing(self._chunks(end)) as chunks:
            for data in chunks:
                pace.admit(len(data))
                with self._writing():
                    partial.opened.write(self._sent.length, data)
                    self._sent.add(data)
                    if verify_now:
                        self._verify(partial)
                checkpoints.attend(lambda: self._saving(partial))

    def _report(self, progress: Progress) -> None:
        self._progress = progress
        self._route.control.report(progress, 0)

    def _chunks(self, end: int) -> Generator[bytes, None, None]:
        """Reads one chunk ahead of the writer."""
        offset, stride, pace = self._sent.length, Stride(), self._route.pace
        if offset == end:
            return
        with ThreadPoolExecutor(1, "read-ahead") as thread:
            ahead = thread.submit(self._read, offset, min(stride.length, pace.chunk_limit, end - offset))
            while offset < end:
                entry, data = ahead.result()
                if entry.version != self._entry.version:
                    self._entry = entry
                    self._fail_as_changed()
                offset += len(data)
                if offset < end:
                    ahead = thread.submit(self._read, offset, min(stride.length, pace.chunk_limit, end - offset))
                yield data
                stride.advance(len(data))

    def _read(self, offset: int, length: int) -> Chunk:
        (chunk,) = self._route.source([Range(self._transfer.source, offset, length)])
        if isinstance(chunk, TransferError):
            raise chunk
        return chunk

    def _verify(self, partial: Partial) -> None:
        self._read_back(partial, self._checked, self._sent.length)
        if self._checked.digest != self._sent.digest:
            raise mismatch()

    def _read_back(self, partial: Partial, checksum: Checksum, end: int) -> None:
        stride = Stride()
        while checksum.length < end:
            if not (data := partial.opened.read(checksum.length, min(stride.length, end - checksum.length))):
                raise mismatch()
            checksum.add(data)
            stride.advance(len(data))
            if checksum.length < end and self._route.control.stop.is_set():
                raise StoppedError

    def _saving(self, partial: Partial) -> Callable[[], Progress]:
        """Notes what has been written by now, and returns a call that makes it durable."""
        sent, checked, entry = self._sent.copy(), self._checked.copy(), self._entry

        def save() -> Progress:
            if not self._destination.volume.posix:
                return Progress(0, entry.size)
            with self._writing():
                partial.sync()
                self._destination.require_owned(partial, entry)
            self._route.ledger.keep(partial.lineage, sent, checked)
            state = {"source": entry.version, "lineage": partial.lineage, "length": sent.length, "xxh128": sent.digest}
            return Progress(sent.length, entry.size, state)

        return save

    def _checkpoint(self, partial: Partial) -> None:
        self._progress = self._saving(partial)()

    def _leave(self, *, keep: bool) -> None:
        """Saves what was written if it can be resumed, and else removes it."""
        if self._partial is None:
            return
        if keep and self._partial.file and self._sent.length:
            try:
                self._checkpoint(self._partial)
            except TransferError as fault:
                keep = not fault.restart
            except StoppedError:
                pass
        if not (keep and self._progress.checkpoint):
            self._destination.abandon(self._partial)
            self._route.ledger.take(self._partial.lineage)
            self._progress = Progress(0, self._entry.size)

    def _fail_as_changed(self) -> None:
        with explained("read", self._route.origin, self._transfer.source):
            raise changed()

    def _writing(self) -> AbstractContextManager[None]:
        return explained("write", self._destination.processor, self._transfer.destination)
