"""A folder of this machine."""

import errno
import os
import stat
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from scheduler.work.transfers.stores import acls
from scheduler.work.transfers.stores.volume import (
    PERMISSIONS,
    Attributes,
    Chunk,
    Entry,
    File,
    Volume,
    require_file,
    sort_of,
)

REFUSALS = errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EPERM, errno.EACCES  # Of what a copy can do without.
_EAGER_WRITE = 1 << 18


def _entry(status: os.stat_result) -> Entry:
    mode, size = status.st_mode, status.st_size
    linked = status.st_nlink > 1 and stat.S_ISREG(mode)
    return Entry(
        sort_of(mode),
        size,
        status.st_mtime_ns,
        stat.S_IMODE(mode),
        status.st_ctime_ns,
        owner=(status.st_uid, status.st_gid),
        inode=f"{status.st_dev}:{status.st_ino}" if linked else None,
        dense=status.st_blocks * 512 >= size,
    )


def _read(descriptor: int, offset: int, length: int) -> bytes:
    data = os.pread(descriptor, length, offset)
    while len(data) < length and (more := os.pread(descriptor, length - len(data), offset + len(data))):
        data += more
    return data


def _permitted(action: Callable[..., None], *arguments: Any, **options: Any) -> bool:
    """FAT and many network mounts keep no modes, or cannot sync a folder."""
    try:
        action(*arguments, **options)
    except OSError as error:
        if error.errno not in REFUSALS:
            raise
        return False
    return True


def _set_attributes(place: int | str, attributes: Attributes, follow: bool = True) -> list[str]:
    (mode, modified, owner), refused = attributes, []
    if owner and not _permitted(os.chown, place, *owner, follow_symlinks=follow):
        _permitted(os.chown, place, -1, owner[1], follow_symlinks=follow)
        refused.append("owners")
    if mode is not None and not _permitted(os.chmod, place, mode & PERMISSIONS if refused else mode):
        refused.append("modes")
    if modified is not None and not _permitted(os.utime, place, ns=(modified, modified), follow_symlinks=follow):
        refused.append("times")
    return refused


class LocalFile(File):
    """An open file of this machine."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def write(self, offset: int, data: bytes) -> None:
        view, written = memoryview(data), 0
        while written < len(data):
            written += os.pwrite(self._descriptor, view[written:], offset + written)
        if written >= _EAGER_WRITE and hasattr(os, "posix_fadvise"):
            # On Linux this starts the write to disk without waiting for it, which leaves the next sync little to do.
            os.posix_fadvise(self._descriptor, offset, written, os.POSIX_FADV_DONTNEED)

    def extend(self, size: int) -> bool:
        return _permitted(os.ftruncate, self._descriptor, size)

    def read(self, offset: int, length: int) -> bytes:
        return _read(self._descriptor, offset, length)

    def set_attributes(self, attributes: Attributes) -> list[str]:
        return _set_attributes(self._descriptor, attributes)

    def sync(self) -> None:
        os.fsync(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)


class LocalVolume(Volume):
    """A folder of this machine as a store."""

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

    def read(self, path: str, offset: int, length: int) -> tuple[Entry, Chunk]:
        before = require_file(_entry(os.lstat(path)))
        # The flags guard against a link or a pipe that has taken the file's place since.
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            data = _read(descriptor, offset, length)
            return before, Chunk(_entry(os.fstat(descriptor)), data)
        finally:
            os.close(descriptor)

    def open(self, path: str, new_mode: int | None) -> LocalFile:
        create = 0 if new_mode is None else os.O_CREAT | os.O_EXCL
        return LocalFile(os.open(path, os.O_RDWR | os.O_NOFOLLOW | create, new_mode or 0))

    def rename(self, old: str, new: str) -> None:
        os.replace(old, new)

    def remove(self, path: str) -> None:
        os.unlink(path)

    def make_folder(self, path: str, mode: int) -> None:
        os.mkdir(path, mode)

    def remove_folder(self, path: str) -> None:
        os.rmdir(path)

    def sync_folder(self, path: str) -> bool:
        with suppress(PermissionError):  # A drop box can be written, but not opened.
            descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
            try:
                return _permitted(os.fsync, descriptor)
            finally:
                os.close(descriptor)
        return True

    def set_attributes(self, path: str, attributes: Attributes, *, link: bool = False) -> list[str]:
        return _set_attributes(path, attributes, follow=not link)

    def sets_owners(self) -> bool:
        return os.geteuid() == 0

    def acls(self, paths: Sequence[str]) -> dict[str, int]:
        return acls.find_here(paths)

    def read_link(self, path: str) -> str:
        return os.readlink(path)

    def make_link(self, target: str, path: str, *, hard: bool = False) -> None:
        (os.link if hard else os.symlink)(target, path)
