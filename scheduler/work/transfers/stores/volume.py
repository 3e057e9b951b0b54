"""What a transfer needs of a store. fsspec alone offers no sync, no write at an offset and no atomic rename."""

import errno
import stat
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple, TypeVar

from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.errors import TransferError, os_error

SECOND = 10**9
PERMISSIONS = 0o777  # A set-ID bit goes only with the owner, or it would come to mean another user.
GRACE = 2  # Seconds of silence that a stopped slice still waits out, to end on a checkpoint.

Sort = Literal["file", "folder", "link", "special"]
Owner = tuple[int, int]  # The numbers of a user and a group.
Item = TypeVar("Item")
Result = TypeVar("Result")

_SORTS: dict[int, Sort] = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "link"}


class Entry(NamedTuple):
    """What a store says of a name. Times are in nanoseconds, and None is what the store does not tell."""

    kind: Sort
    size: int
    modified: int | None = None
    mode: int | None = None
    touched: int | None = None  # The last change of any kind. Unlike `modified`, nobody can set it.
    etag: str | None = None
    dated: bool = True  # False if `modified` is only the time at which the store was given the file.
    owner: Owner | None = None
    inode: str | None = None  # Only for a file with several names. Empty if the store has not told which it is.
    dense: bool = False  # Known to have no holes.
    target: str | None = None  # Of a link.
    headers: dict[str, Any] | None = None  # Of an object, as S3's requests name them.

    @property
    def version(self) -> str:
        """Differs whenever the store can tell that the content does."""
        return f"{self.size}/{self.modified}/{self.touched}/{self.etag}"

    def without(self, permissions: int) -> "Entry":
        return self._replace(mode=self.mode & ~permissions) if permissions and self.mode else self

    def matches(self, other: "Entry") -> bool:
        """Whether both are files of one size and time."""
        return self.kind == other.kind == "file" and self.size == other.size and self.is_as_old_as(other)

    def is_as_old_as(self, other: "Entry") -> bool:
        """To the precision that both keep."""
        if self.modified is None or other.modified is None:
            return False
        tick = 1000 if self.modified % SECOND and other.modified % SECOND else SECOND
        return self.modified // tick == other.modified // tick


class Attributes(NamedTuple):
    """What to give a file. None leaves it as it is."""

    mode: int | None = None
    modified: int | None = None
    owner: Owner | None = None

    @classmethod
    def of(cls, source: Entry, archive: bool) -> "Attributes":
        owner = source.owner if archive else None
        mode = source.mode if owner or source.mode is None else source.mode & PERMISSIONS
        return cls(None if source.kind == "link" else mode, source.modified, owner)


class Chunk(NamedTuple):
    """Bytes of a file, and the file as it was just after they were read."""

    entry: Entry
    data: bytes


def sort_of(mode: int) -> Sort:
    return _SORTS.get(stat.S_IFMT(mode), "special")


def require_file(entry: Entry) -> Entry:
    if entry.kind != "file":
        raise TransferError("it is no longer a regular file", missing=True)
    return entry


class File(ABC):
    """A file that is open for writing. One thread writes, while others may read and sync."""

    @abstractmethod
    def write(self, offset: int, data: bytes) -> None:
        """It may return before the store has answered. `flush`, or a later call, then raises any fault."""

    def write_runs(self, runs: Sequence[tuple[int, bytes]]) -> None:
        for offset, data in runs:
            self.write(offset, data)

    def flush(self) -> None:  # noqa: B027
        """Waits until the store has taken what was written."""

    def extend(self, size: int) -> bool:
        """Makes it so long, with a hole. Returns whether the store could."""
        return False

    @abstractmethod
    def read(self, offset: int, length: int) -> bytes: ...

    def set_attributes(self, attributes: Attributes) -> list[str]:
        """Returns what the store refused, of "owners", "modes" and "times". Some stores never keep any."""
        return []

    @abstractmethod
    def sync(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


class Volume(ABC):
    """A connection to a processor's store, safe for threads.

    Paths are the store's own, and a link at the end of one is not followed.
    """

    posix = True  # It writes at an offset, and keeps folders, links, times and modes.
    flat = False  # It has keys and no folders. Its listings lack the files' own times.
    remote = True
    round_trip = 0.0  # Seconds.

    def __init__(self, root: str, width: int) -> None:
        self.root = root
        self.width = width  # So many requests at once are of use.
        self.stop = threading.Event()  # That of the slice which is using it.
        self._threads = ThreadPoolExecutor(width, "transfer")

    def each(
        self, action: Callable[[Item], Result], items: Sequence[Item], *, despite_stop: bool = False
    ) -> list[Result | TransferError | StoppedError]:
        """Acts on several items at once, so that they share their round trips and the disk's flushes."""
        results: dict[int, Result | TransferError | StoppedError] = {}
        queue = iter(range(len(items)))

        def work() -> None:
            for index in queue:
                results[index] = self._try(action, items[index], despite_stop=despite_stop)

        others = [self._threads.submit(work) for _ in range(min(self.width, len(items)) - 1)]
        try:
            work()
        finally:
            for other in others:
                if not other.cancel():
                    other.result()
        return [results[index] for index in range(len(items))]

    def each_read(
        self, action: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result | TransferError | StoppedError]:
        """`each`, for brief reads. On this machine, threads would only contend for the interpreter."""
        return self.each(action, items) if self.remote else [self._try(action, item) for item in items]

    def _try(
        self, action: Callable[[Item], Result], item: Item, *, despite_stop: bool = False
    ) -> Result | TransferError | StoppedError:
        try:
            return StoppedError() if self.stop.is_set() and not despite_stop else action(item)
        except (TransferError, StoppedError) as error:
            return error

    @property
    def alive(self) -> bool:
        return True

    def close(self) -> None:
        self._threads.shutdown(wait=False)

    @abstractmethod
    def stat(self, path: str) -> Entry | None: ...

    @abstractmethod
    def entries(self, folder: str) -> dict[str, Entry]:
        """The names in a folder. An object store may give ones that no path can hold, with a slash or a NUL in them."""

    @abstractmethod
    def real_path(self, path: str) -> str: ...

    @abstractmethod
    def read(self, path: str, offset: int, length: int) -> tuple[Entry, Chunk]:
        """The file as it was before a read from offset 0, and the chunk. Later, the caller compares the versions."""

    @abstractmethod
    def open(self, path: str, new_mode: int | None) -> File:
        """Opens a file that exists or, given a mode, makes one that does not."""

    @abstractmethod
    def rename(self, old: str, new: str) -> None: ...

    @abstractmethod
    def remove(self, path: str) -> None: ...

    @abstractmethod
    def make_folder(self, path: str, mode: int) -> None: ...

    @abstractmethod
    def remove_folder(self, path: str) -> None:
        """Fails unless it is empty."""

    # What only a POSIX store does

    def sync_folder(self, path: str) -> bool:
        """Returns False if its disk refuses. Elsewhere, a stored object is as durable as the store makes it."""
        return True

    def set_attributes(self, path: str, attributes: Attributes, *, link: bool = False) -> list[str]:
        """As for a `File`."""
        return []

    def sets_owners(self) -> bool:
        """Whether this account can give files to others."""
        return False

    def inodes(self, folder: str) -> dict[str, str]:
        """For the files beneath a folder whose entries leave it open, by their paths from there; if it can tell."""
        return {}

    def acls(self, paths: Sequence[str]) -> dict[str, int]:
        """For each of these and each name in them that has an ACL, the permission bits that need it; if it can tell."""
        return {}

    def read_link(self, path: str) -> str:
        raise os_error(errno.ENOTSUP)

    def make_link(self, target: str, path: str, *, hard: bool = False) -> None:
        raise os_error(errno.ENOTSUP)


def raise_first(results: Sequence[object]) -> None:
    """For what `Volume.each` returns."""
    for result in results:
        if isinstance(result, TransferError | StoppedError):
            raise result
