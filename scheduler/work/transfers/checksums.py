"""Running checksums, which outlive a slice so that the next need not read the file again."""

import threading
from dataclasses import dataclass, field

from xxhash import xxh3_128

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


class Ledger:
    """For each paused file, by its lineage: the checksums of what was sent and of what was read back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._files: dict[str, tuple[Checksum, Checksum]] = {}

    def keep(self, lineage: str, sent: Checksum, checked: Checksum) -> None:
        with self._lock:
            self._files[lineage] = sent.copy(), checked.copy()
            if len(self._files) > _REMEMBERED:
                del self._files[next(iter(self._files))]

    def take(self, lineage: str) -> tuple[Checksum, Checksum]:
        with self._lock:
            return self._files.pop(lineage, (Checksum(), Checksum()))
