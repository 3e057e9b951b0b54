"""Running checksums, which outlive a slice so that the next need not read the file again."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from xxhash import xxh3_128

from scheduler.work.transfers.engines.builtin.pacing import ChunkSizer

_REMEMBERED = 10_000


@dataclass(slots=True)
class Checksum:
    """XXH128 of the first `length` bytes of a file."""

    length: int = 0
    _state: xxh3_128 = field(default_factory=xxh3_128)

    def add(self, data: bytes) -> None:
        self._state.update(data)
        self.length += len(data)

    def copy(self) -> "Checksum":
        return Checksum(self.length, self._state.copy())

    @property
    def digest(self) -> str:
        return self._state.hexdigest()


class Sums(NamedTuple):
    """The checksums of what was sent and of what was read back, and the partial file's version at that moment."""

    sent: Checksum
    checked: Checksum
    version: str | None = None


class PausedSums:
    """The running checksums of each paused file, by its lineage."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._files: dict[str, Sums] = {}

    def keep(self, lineage: str, sent: Checksum, checked: Checksum, version: str | None = None) -> None:
        with self._lock:
            self._files[lineage] = Sums(sent.copy(), checked.copy(), version)
            if len(self._files) > _REMEMBERED:
                del self._files[next(iter(self._files))]

    def take(self, lineage: str) -> Sums:
        with self._lock:
            return self._files.pop(lineage, Sums(Checksum(), Checksum()))


def checksum_of(read: Callable[[int, int], bytes], size: int) -> str:
    """Of the first `size` bytes that `read(offset, length)` gives, or of all if there are fewer."""
    checksum, sizer = Checksum(), ChunkSizer()
    while checksum.length < size and (
        data := read(checksum.length, min(max(sizer.length, 1 << 19), size - checksum.length))
    ):
        checksum.add(data)
        sizer.advance(len(data))
    return checksum.digest
