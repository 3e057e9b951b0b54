"""A bucket as the end that is written.

An upload shows only when it is complete, so it goes straight to its key. The store checks each request's MD5 before it
takes the bytes, so nothing is read back. A writer that was only frozen finds its multipart upload aborted.
"""

import base64
import errno
import hashlib
import mimetypes
import posixpath
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from decimal import Decimal
from email.header import Header
from typing import Any

from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.work.transfers.engines.builtin.destination import Destination
from scheduler.work.transfers.engines.builtin.partials import PartialFile
from scheduler.work.transfers.errors import TransferError, os_error
from scheduler.work.transfers.paths import clean, join
from scheduler.work.transfers.stores.s3.client import Answer, Client
from scheduler.work.transfers.stores.s3.volume import MTIME, S3Volume, key_of
from scheduler.work.transfers.stores.volume import SECOND, Entry, File

_LEAST_PART, _MOST_PARTS, _IN_FLIGHT = 8 << 20, 10_000, 64 << 20
_PACKED = {"gzip": "application/gzip", "bzip2": "application/x-bzip2", "xz": "application/x-xz"}


def part_size(size: int) -> int:
    """In whole MiB.

    >>> part_size(10**9) >> 20, part_size(5 << 40) >> 20
    (8, 525)
    """
    return max(_LEAST_PART, -(-size // (_MOST_PARTS << 20)) << 20)


def _headers(key: str, source: Entry, configured: dict[str, Any]) -> dict[str, Any]:
    """Those of the source, or else a type by the name. What the processor's options set wins."""
    # A type such as that of a.tar.gz holds only once the file is unpacked.
    guess, packing = mimetypes.guess_type(f"/{key}", strict=False)
    guess = _PACKED.get(packing) if packing else guess
    headers: dict[str, Any] = ({"ContentType": guess} if guess else {}) | (source.headers or {})
    own = {} if source.modified is None else {MTIME: f"{Decimal(source.modified) / SECOND:f}"}
    theirs = headers.get("Metadata", {}).items()  # Some stores give raw text where S3 wants RFC 2047.
    metadata = {name: text if text.isascii() else Header(text, "utf-8", 8192).encode() for name, text in theirs}
    metadata |= configured.get("Metadata", {}) | own
    return {name: value for name, value in headers.items() if name not in configured} | {"Metadata": metadata}


class Upload(File):
    """An object that is written in order. `sync` completes it, and `close` without that aborts it."""

    def __init__(self, client: Client, key: str, source: Entry) -> None:
        self._client, self._key, self._size, self._part_size = client, key, source.size, part_size(source.size)
        self._headers = _headers(key, source, client.defaults)
        self._buffer = bytearray()
        self._upload: dict[str, str] = {}
        self._parts: list[dict[str, Any]] = []
        self._sending: deque[Future[Answer]] = deque()

    def write(self, offset: int, data: bytes) -> None:
        self._buffer += data
        while self._size > self._part_size and len(self._buffer) >= self._part_size:
            self._send_part()

    def read(self, offset: int, length: int) -> bytes:
        raise os_error(errno.ENOTSUP)

    def sync(self) -> None:
        if not self._upload:
            self._client.answer(self._send("put_object", Key=self._key, **self._headers), long=True)
            return
        if self._buffer:
            self._send_part()
        self._collect(0)
        request = self._client.start(
            "complete_multipart_upload", MultipartUpload={"Parts": self._parts}, **self._upload
        )
        self._client.answer(request, patient=True)
        self._upload = {}

    def close(self) -> None:
        for request in self._sending:
            request.cancel()
        if self._upload:
            self._client.ask("abort_multipart_upload", **self._upload)

    def _send_part(self) -> None:
        if not self._upload:
            begun = self._client.ask("create_multipart_upload", Key=self._key, **self._headers)
            self._upload = {"Key": self._key, "UploadId": begun["UploadId"]}
        self._collect(max(0, _IN_FLIGHT // self._part_size - 1))
        number = len(self._parts) + len(self._sending) + 1
        self._sending.append(self._send("upload_part", PartNumber=number, **self._upload))

    def _send(self, method: str, **parameters: Any) -> "Future[Answer]":
        body = bytes(memoryview(self._buffer)[: self._part_size])
        del self._buffer[: self._part_size]
        digest = base64.b64encode(hashlib.md5(body, usedforsecurity=False).digest()).decode()
        return self._client.start(method, Body=body, ContentMD5=digest, **parameters)

    def _collect(self, most: int) -> None:
        while len(self._sending) > most:
            etag = self._client.answer(self._sending[0], long=True)["ETag"]
            self._sending.popleft()
            self._parts.append({"PartNumber": len(self._parts) + 1, "ETag": etag})


class Bucket(Destination):
    """A destination that takes each file as an upload to its final key."""

    volume: S3Volume

    def __init__(self, processor: Processor, volume: S3Volume, origin: str) -> None:
        super().__init__(processor, volume, origin)
        self.reads_back = False
        self._uploads: dict[str, list[tuple[str, str]]] = {}  # The unfinished ones in each folder, when first seen.

    def prepare(self, transfer: Transfer) -> str:
        final = key_of(join(self.volume.root, clean(self.processor.name, transfer.destination)))
        with self._turn(folder := posixpath.dirname(final)):
            if folder not in self._uploads:
                self._uploads[folder] = self._unfinished(folder)
        return final

    def begin(self, final: str, source: Entry, *, archive: bool = False) -> PartialFile:
        self._sweep(final)
        return PartialFile(final, final, "", Upload(self.volume.client, final, source))

    def sync(self, partial: PartialFile) -> None:
        partial.opened.sync()

    def publish(self, partial: PartialFile) -> None:
        partial.close()

    def abandon(self, partial: PartialFile) -> None:
        with suppress(Exception):
            partial.close()

    def discard(self, transfer: Transfer) -> None:
        if not transfer.folder:
            self._sweep(self.prepare(transfer))

    def _stat(self, path: str) -> Entry | None:
        return self.volume.head(path)

    def _sweep(self, final: str) -> None:
        for key, upload in self._uploads[posixpath.dirname(final)]:
            if key == final:
                with suppress(FileNotFoundError):
                    self.volume.client.ask("abort_multipart_upload", Key=key, UploadId=upload)

    def _unfinished(self, folder: str) -> list[tuple[str, str]]:
        uploads, parameters = list[tuple[str, str]](), {"Prefix": f"{folder}/" if folder else "", "Delimiter": "/"}
        try:
            while True:
                page = self.volume.client.ask("list_multipart_uploads", **parameters)
                uploads += ((upload["Key"], upload["UploadId"]) for upload in page.get("Uploads", ()))
                if not page.get("IsTruncated"):
                    break
                parameters |= {"KeyMarker": page["NextKeyMarker"], "UploadIdMarker": page["NextUploadIdMarker"]}
        except (OSError, TransferError) as error:  # A policy may deny it, and some stores cannot.
            if isinstance(error, TransferError) and error.lost:
                raise
        return uploads
