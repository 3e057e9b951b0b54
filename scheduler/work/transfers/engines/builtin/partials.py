"""A file that is being written."""

from collections.abc import Iterator
from dataclasses import dataclass

from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.stores.volume import Attributes, Entry, File

_HOLE, _LONG_HOLE = bytes(4 << 10), bytes(128 << 10)


@dataclass(slots=True)
class PartialFile:
    """A file under its temporary name. The lineage names its content's history, and stays when it is taken over."""

    path: str
    final: str
    lineage: str
    file: File | None
    sparse_size: int | None = None  # Its size when whole, if runs of zeros are to be holes.
    found_as: str | None = None  # Its version when it was taken over.
    _extended: bool = False

    @property
    def opened(self) -> File:
        assert self.file is not None
        return self.file

    def write(self, offset: int, data: bytes) -> None:
        if self.sparse_size is not None and not self._extended and _HOLE in data:
            self._extended = self.opened.extend(self.sparse_size)
            self.sparse_size = self.sparse_size if self._extended else None
        if self._extended:
            self.opened.write_runs([(offset + start, data[start:end]) for start, end in filled(data)])
        else:
            self.opened.write(offset, data)

    def seal(self, source: Entry, *, archive: bool) -> list[str]:
        """Gives a whole file its source's attributes. Returns what the store refused."""
        return self.opened.set_attributes(Attributes.of(source, archive))

    def sync(self) -> None:
        self.opened.flush()
        try:
            self.opened.sync()
        except OSError as error:  # The kernel may have dropped the pages, and would not say so twice.
            raise TransferError(
                f"it could not be synced ({error.strerror or error}); check the disk", restart=True
            ) from None

    def close(self) -> None:
        file, self.file = self.file, None
        if file:
            file.close()


def filled(data: bytes) -> Iterator[tuple[int, int]]:
    """The ranges between the runs of zeros that are long enough to be holes.

    >>> list(filled(b"ab" + bytes(9000) + b"c" + bytes(5000)))
    [(0, 2), (9002, 9003)]
    """
    start = 0
    while (hole := data.find(_HOLE, start)) >= 0:
        if hole > start:
            yield start, hole
        start = hole
        for zeros in (_LONG_HOLE, _HOLE):
            while data.startswith(zeros, start):
                start += len(zeros)
        tail = data[start : start + len(_HOLE)]
        start += len(tail) - len(tail.lstrip(b"\0"))
    if start < len(data):
        yield start, len(data)
