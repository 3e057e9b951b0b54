"""Copies a range of one file, chunk by chunk, with checkpoints. Reading, writing, verifying and syncing overlap."""

import posixpath
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress

from scheduler.executor.slices import Json, Outcome, Progress
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.engines.builtin.checkpoints import Checkpoints
from scheduler.work.transfers.engines.builtin.checksums import Checksum
from scheduler.work.transfers.engines.builtin.context import TransferContext, arrived
from scheduler.work.transfers.engines.builtin.pacing import MAX_CHUNK, ChunkSizer
from scheduler.work.transfers.engines.builtin.partials import PartialFile
from scheduler.work.transfers.engines.builtin.source import may_have_grown, read_one
from scheduler.work.transfers.engines.tasks import Task
from scheduler.work.transfers.errors import TransferError, changed, explained, mismatch, outcome_of
from scheduler.work.transfers.stores.volume import Chunk, Entry

_SLOW_TO_VERIFY = 8 * MAX_CHUNK
_APPENDING = 0.05  # Seconds.
_MOST_READS = 16  # Of one file at once.


class LargeFile:
    """One attempt at a file that goes in chunks.

    Only bytes of one version of the source ever enter a partial file, and none is cut off. So what a frozen writer
    still adds when it wakes is what stands there already.
    """

    _entry: Entry
    _latency: float

    def __init__(self, task: Task, context: TransferContext, report: Callable[[Progress], None]) -> None:
        self._task, self._transfer, self._context, self._tell = task, task.transfer, context, report
        self._destination = context.destination
        self._partial: PartialFile | None = None
        self._grown = False
        self._chunk = 0  # The length of the last that was written.
        self._sent, self._checked = Checksum(), Checksum()
        self._progress = Progress(task.start, task.total, task.checkpoint)  # The last that is durable.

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
        task, transfer, context, destination = self._task, self._transfer, self._context, self._destination
        asked = time.monotonic()
        self._entry = self._read(0, 0).entry
        self._latency = min(time.monotonic() - asked, 0.3) + destination.volume.round_trip
        with context.writing(transfer):
            final = destination.prepare(transfer)
        if name := (task.checkpoint or {}).get("partial"):
            destination.recall(final, name)
        if outcome := context.spare(transfer, final, self._entry, self._source_checksum):
            return outcome
        with context.writing(transfer):
            partial = self._resume(final)
        partial, entry = partial or self._begin(final), self._entry
        context.control.reached()

        last = task.end == task.total or not destination.volume.posix
        end = entry.size if last else min(entry.size, self._sent.length + task.end - task.start)
        self._send(partial, end)
        if end < entry.size:
            self._checkpoint(partial)
            return Outcome("ok", self._progress)
        if entry.size - self._checked.length > _SLOW_TO_VERIFY or self._grown:
            self._report(self._saving(partial)())
        if self._grown and self._source_checksum() != self._sent.digest:  # It was not only appended to.
            self._fail_as_changed()
        self._verify(partial, self._sent)
        with context.writing(transfer):
            refused = partial.seal(entry, archive=transfer.archive)
            destination.sync(partial)
            destination.publish(partial)
        context.ledger.take(partial.lineage)
        return arrived(entry.size, {"xxh128": self._sent.digest} | ({"grown": True} if self._grown else {}), refused)

    def _begin(self, final: str) -> PartialFile:
        entry = self._entry
        self._progress = Progress(0, entry.size)
        with self._context.writing(self._transfer):
            self._partial = self._destination.begin(final, entry, archive=self._transfer.archive)
        if entry.size != self._task.total:
            self._tell(self._progress)
        return self._partial

    def _resume(self, final: str) -> PartialFile | None:
        """The partial file, if its first bytes are still those that the checkpoint describes."""
        checkpoint, ledger = self._task.checkpoint, self._context.ledger
        if not checkpoint or "lineage" not in checkpoint or not self._source_begins_as(checkpoint):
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

    def _source_begins_as(self, checkpoint: Json) -> bool:
        """Whether the source is the version that the checkpoint describes, or has only grown since."""
        version, context = checkpoint["source"], self._context
        if version == self._entry.version:
            return True
        grown = may_have_grown(context.origin, int(version.partition("/")[0]) + 1, self._entry)
        return grown and context.checksum(self._transfer.source, checkpoint["length"]) == checkpoint["xxh128"]

    def _send(self, partial: PartialFile, end: int) -> None:
        context = self._context
        # An object can be read only when it is whole.
        verifies = self._destination.volume.posix and end == self._entry.size
        verifying: Future[None] | None = None
        try:
            with (
                closing(Checkpoints(self._report)) as checkpoints,
                closing(self._chunks(end)) as chunks,
                ThreadPoolExecutor(1, "verify") as verifier,
            ):
                for data in chunks:
                    with context.writing(self._transfer):
                        partial.write(self._sent.length, data)
                    self._sent.add(data)
                    self._chunk = len(data)
                    context.window.note(len(data))
                    if verifying:
                        verifying.result()
                    verifying = verifier.submit(self._verify, partial, self._sent.copy()) if verifies else None
                    checkpoints.attend(lambda: self._saving(partial))
                if verifying:
                    verifying.result()
        except (TransferError, StoppedError):
            # A spoilt partial file must not be kept, and may be the cause: rclone refuses writes once it is read.
            if verifying and isinstance(fault := verifying.exception(), TransferError) and fault.restart:
                raise fault from None
            raise

    def _report(self, progress: Progress) -> None:
        self._progress = progress
        self._tell(progress)

    def _chunks(self, end: int) -> Generator[bytes, None, None]:
        offset, sizer, limiter = self._sent.length, ChunkSizer(self._latency), self._context.limiter
        ahead: deque[Future[Chunk]] = deque()
        most = min(1 + self._context.origin.streams, _MOST_READS)
        with ThreadPoolExecutor(most, "read-ahead") as threads:
            while offset < end or ahead:
                while offset < end and len(ahead) < most:
                    length = min(sizer.length, limiter.chunk_limit, end - offset)
                    ahead.append(threads.submit(self._read, offset, length))
                    offset += length
                entry, data = ahead.popleft().result()
                if entry.version != self._entry.version:
                    self._require_growth(entry)
                # It was asked for under the cap of that moment, which may have been far higher.
                step = len(data) if len(data) <= 2 * limiter.chunk_limit else limiter.chunk_limit
                for start in range(0, len(data), max(step, 1)):
                    limiter.admit(len(piece := data[start : start + step]))
                    yield piece
                sizer.advance(len(data))

    def _require_growth(self, entry: Entry) -> None:
        """For a source that has changed. An append moves the times a moment before the size."""
        if entry.size == self._entry.size:
            time.sleep(_APPENDING)
            entry = read_one(self._context.source, self._transfer.source).entry
        if not may_have_grown(self._context.origin, self._entry.size + 1, entry):
            self._entry = entry
            self._fail_as_changed()
        self._grown = True

    def _read(self, offset: int, length: int) -> Chunk:
        return read_one(self._context.source, self._transfer.source, offset, length)

    def _source_checksum(self) -> str:
        return self._context.checksum(self._transfer.source, self._entry.size)

    def _verify(self, partial: PartialFile, sent: Checksum) -> None:
        if not self._destination.reads_back:
            return
        checked = self._checked.copy()  # A checkpoint may look at it meanwhile.
        with self._context.writing(self._transfer):
            try:
                self._catch_up(partial, checked, sent.length)
            finally:
                self._checked = checked
            if checked.digest != sent.digest:
                raise mismatch()

    def _catch_up(self, partial: PartialFile, checksum: Checksum, end: int) -> None:
        """Reads back what the checksum lacks. Where that is not allowed, the source stands in for the partial file."""
        sizer = ChunkSizer(self._latency)
        while (left := end - checksum.length) > 0:
            length = min(left, max(sizer.length, self._chunk))
            if self._destination.reads_back:
                data = partial.opened.read(checksum.length, length)
            else:
                data = self._read(checksum.length, length).data
            if not data:
                raise mismatch()
            checksum.add(data)
            sizer.advance(len(data))
            if checksum.length < end and self._context.control.stop.is_set():
                raise StoppedError

    def _saving(self, partial: PartialFile) -> Callable[[], Progress]:
        """Notes what has been written by now, and returns a call that makes it durable."""
        sent, checked, entry = self._sent.copy(), self._checked, self._entry

        def save() -> Progress:
            if not self._destination.volume.posix:
                return Progress(0, entry.size)
            with self._context.writing(self._transfer):
                partial.sync()
                version = self._destination.require_owned(partial, entry)
            self._context.ledger.keep(partial.lineage, sent, checked, version)
            state = {"source": entry.version, "lineage": partial.lineage, "length": sent.length, "xxh128": sent.digest}
            return Progress(sent.length, entry.size, state | {"partial": posixpath.basename(partial.path)})

        return save

    def _checkpoint(self, partial: PartialFile) -> None:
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
            self._context.ledger.take(self._partial.lineage)
            self._progress = Progress(0, self._entry.size)

    def _fail_as_changed(self) -> None:
        with explained("read", self._context.origin, self._transfer.source):
            raise changed()
