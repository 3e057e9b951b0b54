"""The end that is read. It keeps no state, so it can be called from another machine."""

import errno
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.errors import TransferError, changed, explained, os_error
from scheduler.work.transfers.paths import clean, join
from scheduler.work.transfers.stores.root import Root
from scheduler.work.transfers.stores.volume import SECOND, Chunk, Entry, Volume

_CLOCK_SKEW = 60


class Range(NamedTuple):
    """Bytes of a file to read."""

    path: str
    offset: int
    length: int | None  # None asks only what stands there, which need not be a file.


# Returns fewer bytes than were asked for only at the end of a file.
Source = Callable[[Sequence[Range]], list[Chunk | TransferError]]


class VolumeSource:
    """The source that reads a volume."""

    def __init__(self, processor: Processor, volume: Volume) -> None:
        self._processor = processor
        self._volume = volume
        self._root = Root(volume)

    def __call__(self, ranges: Sequence[Range]) -> list[Chunk | TransferError]:
        began = time.time()
        results = self._volume.each_read(self._read, ranges)
        fresh = {
            index: (result.entry, delay)
            for index, result in enumerate(results)
            if isinstance(result, Chunk)
            and self._must_settle(ranges[index])
            and (delay := _unsettled(result.entry, began))
        }
        if fresh:
            self._volume.stop.wait(max(delay for _, delay in fresh.values()))
            again = self._volume.each_read(lambda index: self._read(ranges[index], fresh[index][0]), list(fresh))
            for index, result in zip(fresh, again, strict=True):
                results[index] = result
        chunks = [result for result in results if not isinstance(result, StoppedError)]
        if len(chunks) < len(results):
            raise StoppedError
        return chunks

    def _must_settle(self, part: Range) -> bool:
        return not part.offset and part.length is not None

    def _read(self, part: Range, expected: Entry | None = None) -> Chunk:
        with explained("read", self._processor, part.path):
            path = self._root.file(clean(self._processor.name, part.path))
            if part.length is None:
                return Chunk(self._look(path), b"")
            before, chunk = self._volume.read(path, part.offset, part.length)
            if chunk.entry.version != (expected or before).version:
                data = chunk.data[: max(0, before.size - part.offset)]
                grown = may_have_grown(self._processor, expected.size + 1 if expected else before.size, chunk.entry)
                if not grown or self._volume.read(path, part.offset, len(data))[1].data != data:
                    raise changed()
                chunk = Chunk(chunk.entry._replace(size=before.size), data)  # Its new times tell of the change.
            if len(chunk.data) != max(0, min(part.length, chunk.entry.size - part.offset)):
                raise changed()
            return chunk

    def _look(self, path: str) -> Entry:
        if (entry := self._volume.stat(path)) is None:
            raise os_error(errno.ENOENT)
        return entry._replace(target=self._volume.read_link(path)) if entry.kind == "link" else entry


def withholding(source: Source, transfers: Sequence[Transfer]) -> Source:
    """The source, whose modes lack the bits that these transfers withhold."""
    bits = {
        path: each.withheld
        for each in transfers
        if each.withheld
        for path in (each.source, *(join(each.tops[0], name) for name in each.hard_links))
    }

    def read(ranges: Sequence[Range]) -> list[Chunk | TransferError]:
        return [
            chunk._replace(entry=chunk.entry.without(bits.get(part.path, 0))) if isinstance(chunk, Chunk) else chunk
            for part, chunk in zip(ranges, source(ranges), strict=True)
        ]

    return read if bits else source


def may_have_grown(processor: Processor, size: int, now: Entry) -> bool:
    """Whether a change may be an append, as a second read must then show. An append moves the times before the size."""
    return processor.allow_growth and now.size >= size


def read_one(source: Source, path: str, offset: int = 0, length: int | None = None) -> Chunk:
    (chunk,) = source([Range(path, offset, length)])
    if isinstance(chunk, TransferError):
        raise chunk
    return chunk


def _unsettled(entry: Entry, now: float) -> float:
    """Seconds until the store's clock ticks. A second change within the tick of the first would leave no trace."""
    stamp = entry.touched or entry.modified
    if stamp is None or entry.etag:
        return 0
    tick = 0.02 if stamp % SECOND else 1.02
    age = now - stamp / SECOND
    return min(tick, tick - age) if -_CLOCK_SKEW < age < tick else 0
