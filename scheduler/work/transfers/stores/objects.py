"""Any other fsspec store, taken to hold whole objects: no links, no modes, and no write at an offset.

It uses only those methods of fsspec that take a name as it is. The others read `[`, `*` and `?` as patterns.
"""

import errno
import threading
from contextlib import suppress
from datetime import datetime
from typing import Any

from fsspec import AbstractFileSystem

from scheduler.work.transfers.errors import TransferError, is_loss, os_error
from scheduler.work.transfers.stores.volume import SECOND, Chunk, Entry, File, Sort, Volume, require_file

_TIMES = ("mtime", "LastModified", "last_modified", "updated", "created")
_TAGS = ("ETag", "etag", "generation", "CRC", "modify", "Last-Modified")
_KINDS: dict[str, Sort] = {"file": "file", "directory": "folder", "link": "link"}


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
    return Entry(kind, int(info.get("size") or 0), modified, etag=etag, dated=False)


def _require_answer(error: FileNotFoundError) -> None:
    """Some stores, such as HTTP, call a file missing when they could not even ask for it."""
    if is_loss(cause := error.__cause__) or getattr(cause, "status", None) in (502, 503, 504):
        raise TransferError(f"the connection failed ({cause})", lost=True)


class ObjectFile(File):
    """An object that is written in order, and closed by the first read."""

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

    def sync(self) -> None:
        self.close()

    def close(self) -> None:
        if self._open:
            self._open = False
            self._stream.close()


class ObjectVolume(Volume):
    """An fsspec file system as a store."""

    posix = False

    def __init__(self, filesystem: AbstractFileSystem, root: str) -> None:
        super().__init__(root, width=8 if filesystem.async_impl else 1)  # The others may not be safe for threads.
        self._filesystem = filesystem
        self._reading = threading.Semaphore(self.width)

    @property
    def alive(self) -> bool:
        """fsspec cannot tell. Its asynchronous stores reconnect by themselves, and the rest are opened afresh."""
        return bool(self._filesystem.async_impl)

    def stat(self, path: str) -> Entry | None:
        self._filesystem.invalidate_cache()
        try:
            return _entry(self._filesystem.info(self._plain(path)))
        except FileNotFoundError as error:
            _require_answer(error)
            return None

    def entries(self, folder: str) -> dict[str, Entry]:
        self._filesystem.invalidate_cache()
        try:
            listing = self._filesystem.ls(self._plain(folder), detail=True)
        except FileNotFoundError as error:
            _require_answer(error)
            return {}
        entries, prefix = dict[str, Entry](), f"{folder.strip('/')}/".lstrip("/")
        for info in listing:
            path, entry = info["name"].lstrip("/"), _entry(info)
            name = path[len(prefix) :] if path.startswith(prefix) else path.rstrip("/").rpartition("/")[2]
            if path.rstrip("/") == prefix.rstrip("/") and len(path) <= len(prefix) and not entry.size:
                continue  # The folder itself, or an object that marks it.
            name = name.removesuffix("/") if entry.kind == "folder" else name
            if (twin := entries.get(name)) and twin.kind != entry.kind:
                entries[f"{name}\0"], entry = (entry, twin) if twin.kind == "folder" else (twin, entry)
            entries[name] = entry
        return entries

    def real_path(self, path: str) -> str:
        if (entry := self.stat(path)) and entry.kind == "link":
            raise TransferError("it is a link, and the store cannot tell where to; name its target", retry=False)
        return path

    def read(self, path: str, offset: int, length: int) -> tuple[Entry, Chunk]:
        with self._reading:
            if (before := self.stat(path)) is None:
                raise os_error(errno.ENOENT)
            end = min(offset + length, require_file(before).size)
            data = bytes(self._filesystem.cat_file(path, start=offset, end=end)) if end > offset else b""
            if (after := self.stat(path)) is None:
                raise os_error(errno.ENOENT)
        if len(data) > length:
            raise TransferError("the store cannot send a part of a file; fetch it by other means", retry=False)
        return before, Chunk(after, data)

    def open(self, path: str, new_mode: int | None) -> ObjectFile:
        return ObjectFile(self._filesystem, self._plain(path))

    def rename(self, old: str, new: str) -> None:
        if type(self._filesystem).mv is AbstractFileSystem.mv:
            self._filesystem.cp_file(old, self._plain(new))
            self._filesystem.rm_file(old)
        else:
            self._filesystem.mv(old, self._plain(new))

    def remove(self, path: str) -> None:
        self._filesystem.rm_file(self._plain(path))

    def make_folder(self, path: str, mode: int) -> None:
        if self._filesystem.async_impl and "/" not in path.strip("/"):  # There, mkdir would create a bucket.
            raise TransferError(f"there is no bucket {path!r}; check its name, or create it", retry=False)
        self._filesystem.mkdir(self._plain(path))

    def remove_folder(self, path: str) -> None:
        if self.stat(path) and not self.entries(path):
            self._filesystem.rmdir(path)

    def _plain(self, path: str) -> str:
        """Refuses a path that the library would take for another, as it does with `?` or `#` in some stores."""
        read = [self._filesystem._strip_protocol(path)]
        if split := getattr(self._filesystem, "split_path", None):
            read.append("/".join(split(path)[:2]))
        if any(each.strip("/") != path.strip("/") for each in read):
            raise TransferError("the store's library would read this name as another; rename it", retry=False)
        return path
