"""A bucket, or a prefix in one. A path is a key."""

import errno
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

from scheduler.domain.errors import InputError
from scheduler.domain.processors import Processor
from scheduler.work.transfers.errors import TransferError, os_error
from scheduler.work.transfers.stores.s3.client import WIDTH, Answer, Client
from scheduler.work.transfers.stores.volume import SECOND, Chunk, Entry, File, Volume

MTIME = "mtime"  # The metadata that holds a file's own time, in seconds, as rclone writes it too.
_HEADERS = (
    "CacheControl",
    "ContentDisposition",
    "ContentEncoding",
    "ContentLanguage",
    "ContentType",
    "Expires",
    "Metadata",
)
_FOLDER = Entry("folder", 0)


def key_of(path: str) -> str:
    try:
        too_long = len(path.encode()) > 1024
    except UnicodeEncodeError:
        raise TransferError("a key must be UTF-8, and this name is not; rename the file", retry=False) from None
    if too_long:
        raise TransferError("a key has at most 1,024 bytes; shorten the path", retry=False)
    return path


def _entry(answer: Answer, size: int) -> Entry:
    headers = {name: answer[name] for name in _HEADERS if answer.get(name)}
    entry = Entry("file", size, etag=answer.get("ETag"), headers=headers or None)
    with suppress(KeyError, ArithmeticError, ValueError):
        return entry._replace(modified=int(Decimal(answer["Metadata"][MTIME]) * SECOND))
    return entry._replace(modified=int(answer["LastModified"].timestamp()) * SECOND, dated=False)


def _prefix(folder: str) -> str:
    return f"{key_of(folder)}/" if folder else ""


class S3Volume(Volume):
    """A bucket as a store."""

    posix = False
    flat = True

    def __init__(self, processor: Processor, url: str, stop: threading.Event) -> None:
        from s3fs import S3FileSystem

        address = url.partition("://")[2]
        # Only an access point's name, which holds slashes, needs s3fs to find where it ends.
        bucket = S3FileSystem().split_path(address)[0] if address.startswith("arn:") else address.partition("/")[0]
        if not bucket:
            raise InputError("its url names no bucket; write s3://bucket/root")
        super().__init__(address.removeprefix(bucket).strip("/"), WIDTH)
        self.stop = stop
        self.client = Client(processor, bucket, lambda: self.stop.is_set())
        asked = time.monotonic()
        with suppress(PermissionError):  # The keys may be good for a prefix alone.
            self.client.ask("head_bucket")
        self.round_trip = min(time.monotonic() - asked, 0.2)  # That request also paid for the handshakes.

    @property
    def alive(self) -> bool:
        return not self.client.lost

    def head(self, path: str) -> Entry | None:
        try:
            answer = self.client.ask("head_object", Key=key_of(path))
        except FileNotFoundError:
            return None
        return _entry(answer, answer["ContentLength"])

    def stat(self, path: str) -> Entry | None:
        """A name can be both an object and a folder. With a closing slash it is the folder."""
        if not path.strip("/"):
            return _FOLDER
        if not path.endswith("/") and (entry := self.head(path)):
            return entry
        # A page may be empty and yet not the last, as where a versioned bucket has many delete markers.
        pages = self._pages(Prefix=_prefix(path.removesuffix("/")), MaxKeys=1)
        return _FOLDER if any(page.get("Contents") for page in pages) else None

    def entries(self, folder: str) -> dict[str, Entry]:
        prefix, entries, folders = _prefix(folder), dict[str, Entry](), list[str]()
        for page in self._pages(Prefix=prefix, Delimiter="/"):
            entries.update(self._objects(page, prefix))
            folders += (common["Prefix"][len(prefix) : -1] for common in page.get("CommonPrefixes", ()))
        for name in folders:
            if name in ("", ".", ".."):  # No path leads there, so its keys are listed here, whole.
                for page in self._pages(Prefix=f"{prefix}{name}/"):
                    entries.update(self._objects(page, prefix))
            else:
                if name in entries:
                    entries[f"{name}\0"] = entries[name]
                entries[name] = _FOLDER
        return entries

    def real_path(self, path: str) -> str:
        return path

    def read(self, path: str, offset: int, length: int) -> tuple[Entry, Chunk]:
        """One request gives the bytes and their version."""
        try:
            if length:
                request = self.client.start(
                    "get_object", Key=key_of(path), Range=f"bytes={offset}-{offset + length - 1}"
                )
                answer = self.client.answer(request, long=True)
                size = int(answer.get("ContentRange", "").rpartition("/")[2] or answer["ContentLength"])
                chunk = Chunk(_entry(answer, size), answer["Body"])
                return chunk.entry, chunk
        except OSError as error:
            if error.errno != errno.ERANGE:
                raise
        if (entry := self.head(path)) is None:
            raise os_error(errno.ENOENT)
        return entry, Chunk(entry, b"")

    def open(self, path: str, new_mode: int | None) -> File:
        """An upload must know its size and time: see `Bucket`."""
        raise os_error(errno.ENOTSUP)

    def rename(self, old: str, new: str) -> None:
        raise os_error(errno.ENOTSUP)

    def remove(self, path: str) -> None:
        self.client.ask("delete_object", Key=key_of(path))

    def make_folder(self, path: str, mode: int) -> None:
        """A folder is only what its keys begin with."""

    def remove_folder(self, path: str) -> None:
        """Some tools mark a folder with an empty object."""
        if (marker := self.head(f"{path}/")) and not marker.size:
            self.remove(f"{path}/")

    def _pages(self, **parameters: object) -> Iterator[Answer]:
        while True:
            yield (page := self.client.ask("list_objects_v2", **parameters))
            if not page.get("IsTruncated"):
                return
            parameters.pop("MaxKeys", None)
            parameters["ContinuationToken"] = page["NextContinuationToken"]

    @staticmethod
    def _objects(page: Answer, prefix: str) -> Iterator[tuple[str, Entry]]:
        for item in page.get("Contents", ()):
            if item["Size"] or not item["Key"].endswith("/"):  # Else it only marks a folder.
                yield item["Key"][len(prefix) :], _entry(item, item["Size"])
