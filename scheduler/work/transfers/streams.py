"""Copies a range of one file, chunk by chunk, with checkpoints. Reading, writing, verifying and syncing overlap."""

import posixpath
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress

from scheduler.domain.work import Transfer
from scheduler.executor.slices import Outcome, Part, Progress
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.checkpoints import Checkpoints
from scheduler.work.transfers.checksums import Checksum
from scheduler.work.transfers.faults import TransferError, changed, explained, mismatch, outcome_of
from scheduler.work.transfers.pace import MAX_CHUNK, Stride
from scheduler.work.transfers.partials import Partial
from scheduler.work.transfers.passage import Passage, arrived
from scheduler.work.transfers.source import may_have_grown, read_one
from scheduler.work.transfers.volume import Chunk, Entry

_SLOW_TO_VERIFY = 8 * MAX_CHUNK
_MOST_READS = 16  # Of one file at once.


class LargeFile:
    """One attempt at one part.

    Only bytes of one version of the source ever enter a partial file, and none is cut off. So what a frozen writer
    still adds when it wakes is what stands there already.
    """

    _entry: Entry
    _latency: float

    def __init__(self, part: Part, transfer: Transfer, passage: Passage, report: Callable[[Progress], None]) -> None:
        self._part, self._transfer, self._passage, self._tell = part, transfer, passage, report
        self._destination = passage.destination
        self._partial: Partial | None = None
        self._grown = False
        self._chunk = 0  # The length of the last that was written.
        self._sent, self._checked = Checksum(), Checksum()
        self._progress = Progress(part.start, part.total, part.checkpoint)  # The last that is durable.

    def run(self) -> Outcome:
        try:
            return self._copy()
        except (TransferError, StoppedError) as error:
            self._leave(keep=isinstance(error, StoppedError) or not error.restart)
            return outcome_of(error, self._progress)
        finally:
            if self._partial:
                with suppress(Exception):  # The connection may be gone. What counts has been synced.
                    self._partial.close()

    def _copy(self) -> Outcome:
        part, transfer, passage, destination = self._part, self._transfer, self._passage, self._destination
        asked = time.monotonic()
        self._entry = self._read(0, 0).entry
        self._latency = min(time.monotonic() - asked, 0.3) + destination.volume.round_trip
        with passage.writing(transfer):
            final = destination.prepare(transfer)
        if name := (part.checkpoint or {}).get("partial"):
            destination.recall(final, name)
        if outcome := passage.spare(transfer, final, self._entry, self._source_checksum):
            return outcome
        with passage.writing(transfer):
            partial = self._resume(final)
        partial, entry = partial or self._begin(final), self._entry
        passage.control.reached()

        last = part.end == part.total or not destination.volume.posix
        end = entry.size if last else min(entry.size, self._sent.length + part.end - part.start)
        self._send(partial, end)
        if end < entry.size:
            self._checkpoint(partial)
            return Outcome("ok", self._progress)
        if entry.size - self._checked.length > _SLOW_TO_VERIFY or self._grown:
            self._report(self._saving(partial)())
        if self._grown and self._source_checksum() != self._sent.digest:  # It was not only appended to.
            self._fail_as_changed()
        self._verify(partial, self._sent)
        with passage.writing(transfer):
            refused = partial.seal(entry, archive=transfer.archive)
            destination.sync(partial)
            destination.publish(partial)
        passage.ledger.take(partial.lineage)
        return arrived(entry.size, {"xxh128": self._sent.digest}, refused)

    def _begin(self, final: str) -> Partial:
        part, entry = self._part, self._entry
        self._progress = Progress(0, entry.size)
        with self._passage.writing(self._transfer):
            self._partial = self._destination.begin(final, entry, archive=self._transfer.archive)
        if part.checkpoint and part.checkpoint.get("source", entry.version) != entry.version:
            self._fail_as_changed()  # It counts as a failure, or a busy file would start again for ever.
        if entry.size > 2 * part.total + MAX_CHUNK:
            raise StoppedError  # It has outgrown its place in the plan.
        return self._partial

    def _resume(self, final: str) -> Partial | None:
        """The partial file, if its first bytes are still those that the checkpoint describes."""
        checkpoint, ledger = self._part.checkpoint, self._passage.ledger
        if not checkpoint or "lineage" not in checkpoint or not self._go_back_to(checkpoint["source"]):
            return None
        length, archive = checkpoint["length"], self._transfer.archive
        partial = self._destination.take_over(final, checkpoint["lineage"], length, self._entry, archive=archive)
        if partial is None:
            return None
        self._partial, (sent, checked, version) = partial, ledger.take(partial.lineage)
        if checked.length > length or version not in (None, partial.found_as):
            checked = Checksum()
        if sent.digest != checkpoint["xxh128"]:  # Another process wrote it.
            try:
                self._catch_up(partial, checked, length)
            except (StoppedError, TransferError):
                ledger.keep(partial.lineage, sent, checked)
                raise
            if checked.digest != checkpoint["xxh128"]:
                self._destination.abandon(partial)
                return None
            sent = checked.copy()
        self._sent, self._checked = sent, checked
        ledger.keep(partial.lineage, sent, checked)
        return partial

    def _go_back_to(self, version: str) -> bool:
        """Whether the source still holds that version: as a whole or, if it may grow, as its first bytes."""
        size, modified, touched, etag = (None if field == "None" else field for field in version.split("/", 3))
        if version != self._entry.version and may_have_grown(self._passage.origin, int(size or 0), self._entry):
            times = {"modified": modified and int(modified), "touched": touched and int(touched)}
            self._entry, self._grown = self._entry._replace(size=int(size or 0), etag=etag, **times), True  # type: ignore[arg-type]
        return version == self._entry.version

    def _send(self, partial: Partial, end: int) -> None:
        passage = self._passage
        # An object can be read only when it is whole.
        verifies = self._destination.volume.posix and end == self._entry.size
        with (
            closing(Checkpoints(self._report)) as checkpoints,
            closing(self._chunks(end)) as chunks,
            ThreadPoolExecutor(1, "verify") as verifier,
        ):
            verifying: Future[None] | None = None
            for data in chunks:
                with passage.writing(self._transfer):
                    partial.write(self._sent.length, data)
                self._sent.add(data)
                self._chunk = len(data)
                passage.flight.note(len(data))
                if verifying:
                    verifying.result()
                verifying = verifier.submit(self._verify, partial, self._sent.copy()) if verifies else None
                checkpoints.attend(lambda: self._saving(partial))
            if verifying:
                verifying.result()

    def _report(self, progress: Progress) -> None:
        self._progress = progress
        self._tell(progress)

    def _chunks(self, end: int) -> Generator[bytes, None, None]:
        offset, stride, pace = self._sent.length, Stride(self._latency), self._passage.pace
        ahead: deque[Future[Chunk]] = deque()
        most = min(1 + self._passage.origin.streams, _MOST_READS)
        with ThreadPoolExecutor(most, "read-ahead") as threads:
            while offset < end or ahead:
                while offset < end and len(ahead) < most:
                    length = min(stride.length, pace.chunk_limit, end - offset)
                    ahead.append(threads.submit(self._read, offset, length))
                    offset += length
                entry, data = ahead.popleft().result()
                if entry.version != self._entry.version:
                    if not may_have_grown(self._passage.origin, self._entry.size, entry):
                        self._entry = entry
                        self._fail_as_changed()
                    self._grown = True
                pace.admit(len(data))
                yield data
                stride.advance(len(data))

    def _read(self, offset: int, length: int) -> Chunk:
        return read_one(self._passage.source, self._transfer.source, offset, length)

    def _source_checksum(self) -> str:
        return self._passage.checksum(self._transfer.source, self._entry.size)

    def _verify(self, partial: Partial, sent: Checksum) -> None:
        if not self._destination.reads_back:
            return
        checked = self._checked.copy()  # A checkpoint may look at it meanwhile.
        with self._passage.writing(self._transfer):
            try:
                self._catch_up(partial, checked, sent.length)
            finally:
                self._checked = checked
            if checked.digest != sent.digest:
                raise mismatch()

    def _catch_up(self, partial: Partial, checksum: Checksum, end: int) -> None:
        """Reads back what the checksum lacks. Where that is not allowed, the source stands in for the partial file."""
        stride = Stride(self._latency)
        while (left := end - checksum.length) > 0:
            length = min(left, max(stride.length, self._chunk))
            if self._destination.reads_back:
                data = partial.opened.read(checksum.length, length)
            else:
                data = self._read(checksum.length, length).data
            if not data:
                raise mismatch()
            checksum.add(data)
            stride.advance(len(data))
            if checksum.length < end and self._passage.control.stop.is_set():
                raise StoppedError

    def _saving(self, partial: Partial) -> Callable[[], Progress]:
        """Notes what has been written by now, and returns a call that makes it durable."""
        sent, checked, entry = self._sent.copy(), self._checked, self._entry

        def save() -> Progress:
            if not self._destination.volume.posix:
                return Progress(0, entry.size)
            with self._passage.writing(self._transfer):
                partial.sync()
                version = self._destination.require_owned(partial, entry)
            self._passage.ledger.keep(partial.lineage, sent, checked, version)
            state = {"source": entry.version, "lineage": partial.lineage, "length": sent.length, "xxh128": sent.digest}
            return Progress(sent.length, entry.size, state | {"partial": posixpath.basename(partial.path)})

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
            self._passage.ledger.take(self._partial.lineage)
            self._progress = Progress(0, self._entry.size)

    def _fail_as_changed(self) -> None:
        with explained("read", self._passage.origin, self._transfer.source):
            raise changed()
