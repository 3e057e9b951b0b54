"""What a transfer needs of a store. fsspec alone offers no sync, no write at an offset and no atomic rename."""

import stat
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Literal, NamedTuple, Protocol, TypeVar

from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.faults import TransferError

SECOND = 10**9

Kind = Literal["file", "folder", "link", "special"]
Item = TypeVar("Item")
Result = TypeVar("Result")

_KINDS: dict[int, Kind] = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "link"}


class Entry(NamedTuple):
    """What a store says of a name. Times are in nanoseconds, and None is what the store does not keep."""

    kind: Kind
    size: int
    modified: int | None = None
    mode: int | None = None
    touched: int | None = None  # The last change of any kind. Unlike `modified`, nobody can set it.
    etag: str | None = None

    @property
    def version(self) -> str:
        """Differs whenever the store can tell that the content does."""
        return f"{self.size}/{self.modified}/{self.touched}/{self.etag}"

    def matches(self, other: "Entry") -> bool:
        """Whether both are files of one size and time, to the precision that both keep."""
        if self.modified is None or other.modified is None:
            return False
        tick = 1000 if self.modified % SECOND and other.modified % SECOND else SECOND
        alike = self.kind == other.kind == "file" and self.size == other.size
        return alike and self.modified // tick == other.modified // tick


class Chunk(NamedTuple):
    """Bytes of a file, and the file as it was just after they were read."""

    entry: Entry
    data: bytes


def kind_of(mode: int) -> Kind:
    return _KINDS.get(stat.S_IFMT(mode), "special")


def require_file(entry: Entry) -> Entry:
    if entry.kind != "file":
        raise TransferError("it is no longer a regular file; run the copy again", retry=False)
    return entry


class File(Protocol):
    """A file that is open for writing."""

    def write(self, offset: int, data: bytes) -> None: ...

    def read(self, offset: int, length: int) -> bytes: ...

    def set_attributes(self, mode: int | None, modified: int | None) -> None: ...

    def sync(self) -> None: ...

    def close(self) -> None: ...


class Volume(ABC):
    """A connection to a processor's store. Paths are the store's own, and a link at the end of one is not followed."""

    posix = True  # It writes at an offset, and keeps folders, times and modes.
    remote = True

    def __init__(self, root: str, width: int) -> None:
        self.root = root
        self.stop = threading.Event()  # That of the slice which is using it.
        self._width = width
        self._threads = ThreadPoolExecutor(width, "transfer")

    def each(
        self, action: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result | TransferError | StoppedError]:
        """Acts on several items at once, so that they share their round trips and the disk's flushes."""
        results: dict[int, Result | TransferError | StoppedError] = {}
        queue = iter(range(len(items)))

        def work() -> None:
            for index in queue:
                try:
                    results[index] = StoppedError() if self.stop.is_set() else action(items[index])
                except (TransferError, StoppedError) as error:
                    results[index] = error

        others = [self._threads.submit(work) for _ in range(min(self._width, len(items)) - 1)]
        try:
            work()
        finally:
            wait(others)
        for other in others:
            other.result()
        return [results[index] for index in range(len(items))]

    @property
    def alive(self) -> bool:
        return True

    def close(self) -> None:
        self._threads.shutdown(wait=False)

    @abstractmethod
    def stat(self, path: str) -> Entry | None: ...

    @abstractmethod
    def entries(self, folder: str) -> dict[str, Entry]: ...

    @abstractmethod
    def real_path(self, path: str) -> str: ...

    @abstractmethod
    def read(self, path: str, offset: int, length: int) -> Chunk:
        """A read from offset 0 fails if the file changes meanwhile. After that, the caller compares versions."""

    @abstractmethod
    def open(self, path: str, new_mode: int | None) -> File:
        """Opens a file that exists or, given a mode, makes one that does not."""

    @abstractmethod
    def rename(self, old: str, new: str) -> None: ...

    @abstractmethod
    def remove(self, path: str) -> None: ...

    @abstractmethod
    def set_mode(self, path: str, mode: int) -> None: ...

    @abstractmethod
    def make_folder(self, path: str, mode: int) -> None: ...

    @abstractmethod
    def remove_folder(self, path: str) -> None:
        """Fails unless it is empty."""

    @abstractmethod
    def sync_folder(self, path: str) -> None: ...
