"""Any other fsspec store, taken to hold whole objects: no links, no modes, and no write at an offset.

It uses only those methods of fsspec that take a name as it is. The others read `[`, `*` and `?` as patterns.
"""

import errno
import posixpath
from contextlib import suppress
from datetime import datetime
from typing import Any

from fsspec import AbstractFileSystem

from scheduler.work.transfers.faults import TransferError, changed, os_error
from scheduler.work.transfers.volume import SECOND, Chunk, Entry, Kind, Volume, require_file

_TIMES = ("mtime", "LastModified", "last_modified", "updated", "created")
_TAGS = ("ETag", "etag", "generation", "CRC", "modify", "Last-Modified")
_KINDS: dict[str, Kind] = {"file": "file", "directory": "folder", "link": "link"}


def _nanoseconds(value: object) -> int | None:
    if isinstance(value, str):
        with suppress(ValueError):
            value = datetime.fromisoformat(value)
    if isinstance(value, datetime):
        value = value.timestamp()
    return int(value * SECOND) if isinstance(value, int | float) else None


def _entry(info: dict[str, Any]) -> Entry:
    kind = "link" if info.get("islink") else _KINDS.get(info["type"], "special")
    if kind == "file" and info.get("size") is None:
        raise TransferError("the store does not tell its size; fetch it by other means", retry=False)
    modified = next((_nanoseconds(info[name]) for name in _TIMES if name in info), None)
    etag = next((str(info[name]) for name in _TAGS if name in info), None)
    return Entry(kind, int(info.get("size") or 0), modified, etag=etag)


class ObjectFile:
    """Written in order, and closed by the first read."""

    def __init__(self, filesystem: AbstractFileSystem, path: str) -> None:
        self._filesystem = filesystem
        self._path = path
        self._stream = filesystem.open(path, "wb")
        self._open = True

    def write(self, offset: int, data: bytes) -> None:
        self._stream.write(data)

    def read(self, offset: int, length: int) -> bytes:
        self.close()
        return bytes(self._filesystem.cat_file(self._path, start=offset, end=offset + length))

    def set_attributes(self, mode: int | None, modified: int | None) -> None:
        """The store keeps neither."""

    def sync(self) -> None:
        self.close()

    def close(self) -> None:
        if self._open:
            self._open = False
            self._stream.close()


class ObjectVolume(Volume):
    posix = False

    def __init__(self, filesystem: AbstractFileSystem, root: str) -> None:
        super().__init__(root, width=8 if filesystem.async_impl else 1)  # The others may not be safe for threads.
        self._filesystem = filesystem

    @property
    def alive(self) -> bool:
        """fsspec cannot tell. Its asynchronous stores reconnect by themselves, and the rest are opened afresh."""
        return bool(self._filesystem.async_impl)

    def stat(self, path: str) -> Entry | None:
        self._filesystem.invalidate_cache()
        try:
            return _entry(self._filesystem.info(path))
        except FileNotFoundError:
            return None

    def entries(self, folder: str) -> dict[str, Entry]:
        self._filesystem.invalidate_cache()
        try:
            listing = self._filesystem.ls(folder, detail=True)
        except FileNotFoundError:
            return {}
        named = {posixpath.basename(info["name"].rstrip("/")): info for info in listing if info["name"] != f"{folder}/"}
        return {name: _entry(info) for name, info in named.items() if name not in ("", ".", "..")}

    def real_path(self, path: str) -> str:
        if (entry := self.stat(path)) and entry.kind == "link":
            raise TransferError("it is a link, and the store cannot tell where to; name its target", retry=False)
        return path

    def read(self, path: str, offset: int, length: int) -> Chunk:
        before = self.stat(path)
        if before is None:
            raise os_error(errno.ENOENT)
        end = min(offset + length, require_file(before).size)
        data = bytes(self._filesystem.cat_file(path, start=offset, end=end)) if end > offset else b""
        if self.stat(path) != before:
            raise changed()
        if len(data) > length:
            raise TransferError("the store cannot send a part of a file; fetch it by other means", retry=False)
        return Chunk(before, data)

    def open(self, path: str, new_mode: int | None) -> ObjectFile:
        return ObjectFile(self._filesystem, path)

    def rename(self, old: str, new: str) -> None:
        if type(self._filesystem).mv is AbstractFileSystem.mv:
            self._filesystem.cp_file(old, new)
            self._filesystem.rm_file(old)
        else:
            self._filesystem.mv(old, new)

    def remove(self, path: str) -> None:
        self._filesystem.rm_file(path)

    def set_mode(self, path: str, mode: int) -> None:
        """The store keeps none."""

    def make_folder(self, path: str, mode: int) -> None:
        self._filesystem.mkdir(path)

    def remove_folder(self, path: str) -> None:
        if self.stat(path) and not self.entries(path):
            self._filesystem.rmdir(path)

    def sync_folder(self, path: str) -> None:
        """A stored object is as durable as the store makes it."""
