"""A folder of this machine."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from scheduler.work.transfers.faults import changed
from scheduler.work.transfers.volume import Chunk, Entry, Volume, kind_of, require_file

_EAGER_WRITE = 1 << 18


def _entry(status: os.stat_result) -> Entry:
    mode = status.st_mode
    return Entry(kind_of(mode), status.st_size, status.st_mtime_ns, stat.S_IMODE(mode), status.st_ctime_ns)


def _read(descriptor: int, offset: int, length: int) -> bytes:
    data = os.pread(descriptor, length, offset)
    while len(data) < length and (more := os.pread(descriptor, length - len(data), offset + len(data))):
        data += more
    return data


@contextmanager
def _if_supported() -> Iterator[None]:
    """FAT and many network mounts keep no modes, or cannot sync a folder."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EPERM):
            raise


class LocalFile:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def write(self, offset: int, data: bytes) -> None:
        view, written = memoryview(data), 0
        while written < len(data):
            written += os.pwrite(self._descriptor, view[written:], offset + written)
        if written >= _EAGER_WRITE and hasattr(os, "posix_fadvise"):
            # On Linux this starts the write to disk without waiting for it, which leaves the next sync little to do.
            os.posix_fadvise(self._descriptor, offset, written, os.POSIX_FADV_DONTNEED)

    def read(self, offset: int, length: int) -> bytes:
        return _read(self._descriptor, offset, length)

    def set_attributes(self, mode: int | None, modified: int | None) -> None:
        if mode is not None:
            with _if_supported():
                os.fchmod(self._descriptor, mode)
        if modified is not None:
            with _if_supported():
                os.utime(self._descriptor, ns=(modified, modified))

    def sync(self) -> None:
        os.fsync(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)


class LocalVolume(Volume):
    remote = False

    def __init__(self, root: str) -> None:
        super().__init__(root, width=8)

    def stat(self, path: str) -> Entry | None:
        try:
            return _entry(os.lstat(path))
        except FileNotFoundError:
            return None

    def entries(self, folder: str) -> dict[str, Entry]:
        entries = {}
        with os.scandir(folder) as listing:
            for item in listing:
                with suppress(FileNotFoundError):
                    entries[item.name] = _entry(item.stat(follow_symlinks=False))
        return entries

    def real_path(self, path: str) -> str:
        return os.path.realpath(path, strict=True)

    def read(self, path: str, offset: int, length: int) -> Chunk:
        before = require_file(_entry(os.lstat(path)))
        # The flags guard against a link or a pipe that has taken the file's place since.
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            data = _read(descriptor, offset, length)
            after = _entry(os.fstat(descriptor))
        finally:
            os.close(descriptor)
        if after != before:
            raise changed()
        return Chunk(after, data)

    def open(self, path: str, new_mode: int | None) -> LocalFile:
        create = 0 if new_mode is None else os.O_CREAT | os.O_EXCL
        return LocalFile(os.open(path, os.O_RDWR | os.O_NOFOLLOW | create, new_mode or 0))

    def rename(self, old: str, new: str) -> None:
        os.replace(old, new)

    def remove(self, path: str) -> None:
        os.unlink(path)

    def set_mode(self, path: str, mode: int) -> None:
        with _if_supported():
            os.chmod(path, mode)

    def make_folder(self, path: str, mode: int) -> None:
        os.mkdir(path, mode)

    def remove_folder(self, path: str) -> None:
        os.rmdir(path)

    def sync_folder(self, path: str) -> None:
        with suppress(PermissionError), _if_supported():  # A drop box can be written, but not opened.
            descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
