"""A folder on an SFTP server.

sshfs makes the connection. Its file methods cut a name at `?`, cannot sync, and may rename by copying, so the
requests go to asyncssh's client.
"""

import asyncio
import errno
import os
import stat
import time
from collections.abc import Awaitable
from concurrent.futures import wait
from contextlib import suppress
from typing import TypeVar
from urllib.parse import unquote, urlsplit

import asyncssh
from sshfs import SSHFileSystem

from scheduler.domain.errors import InputError
from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import StoppedError
from scheduler.launchers.login import connect_options, login_refusal
from scheduler.work.transfers.faults import TransferError, changed, os_error
from scheduler.work.transfers.volume import SECOND, Chunk, Entry, Volume, kind_of, require_file

Reply = TypeVar("Reply")

_GRACE = 2  # Seconds of silence that a stopped slice still waits out, to end on a checkpoint.
_NEARLY_FULL = 1 << 20
_ERRNOS = {
    asyncssh.FX_NO_SUCH_FILE: errno.ENOENT,
    asyncssh.FX_NO_SUCH_PATH: errno.ENOENT,
    asyncssh.FX_PERMISSION_DENIED: errno.EACCES,
    asyncssh.FX_NO_SPACE_ON_FILESYSTEM: errno.ENOSPC,
    asyncssh.FX_QUOTA_EXCEEDED: errno.EDQUOT,
    asyncssh.FX_OP_UNSUPPORTED: errno.ENOTSUP,
}


def _entry(attributes: asyncssh.SFTPAttrs) -> Entry:
    mode = attributes.permissions or 0
    modified = None if attributes.mtime is None else attributes.mtime * SECOND
    return Entry(kind_of(mode), attributes.size or 0, modified, stat.S_IMODE(mode))


def _connect(processor: Processor, url: str) -> tuple[SSHFileSystem, str]:
    """The file system and its root."""
    try:
        parts = urlsplit(url.replace("?", "%3F").replace("#", "%23"))
        login = {
            "port": parts.port,
            "username": unquote(parts.username or ""),
            "password": unquote(parts.password or ""),
        }
    except ValueError:
        parts = urlsplit("")
    if not parts.hostname:
        raise InputError("its url is malformed; write sftp://user@host:port/root, and percent-encode a password")
    options = connect_options(processor) | {name: value for name, value in login.items() if value} | processor.options
    try:
        filesystem = SSHFileSystem(parts.hostname, skip_instance_cache=True, **options)
    except Exception as error:
        if refusal := login_refusal(error.__cause__ or error) or login_refusal(error):
            raise TransferError(refusal, retry=False) from None
        if isinstance(error, OSError) and error.filename:
            raise TransferError(
                f"{error.filename}: {error.strerror}; check known_hosts and identity_file", retry=False
            ) from None
        if isinstance(error, ConnectionRefusedError):
            raise os_error(errno.ECONNREFUSED) from None
        raise TransferError(f"the connection failed ({str(error) or 'no answer in time'})") from None
    root = unquote(parts.path)
    return filesystem, "." + root[2:] if f"{root}/".startswith("/~/") else root or "."


class SftpVolume(Volume):
    def __init__(self, processor: Processor, url: str) -> None:
        self._filesystem, root = _connect(processor, url)
        super().__init__(root, width=32)
        self._stall_timeout = processor.stall_timeout
        self._heard = time.monotonic()
        self._loss: str | None = None
        try:
            self._client: asyncssh.SFTPClient = self.ask(
                self._filesystem.client.start_sftp_client(path_errors="surrogateescape")
            )
        except BaseException:
            self.close()
            raise

    def ask(self, request: Awaitable[Reply]) -> Reply:
        """Waits for a reply, for as long as the server shows signs of life."""
        asked = time.monotonic()
        reply = asyncio.run_coroutine_threadsafe(self._translated(request), self._filesystem.loop)
        while not wait([reply], 0.1).done:
            silence = time.monotonic() - max(asked, self._heard)
            if self._loss or silence > (_GRACE if self.stop.is_set() else self._stall_timeout):
                self._drop(f"no answer for {silence:.0f} s")
                reply.cancel()
                break
        if self._loss and (reply.cancelled() or reply.exception()):
            raise StoppedError if self.stop.is_set() else TransferError(f"the connection was lost ({self._loss})")
        return reply.result()

    async def _translated(self, request: Awaitable[Reply]) -> Reply:
        try:
            return await request
        except (asyncssh.Error, OSError) as error:
            lost = isinstance(error, asyncssh.SFTPConnectionLost | asyncssh.SFTPNoConnection)
            if lost or not isinstance(error, asyncssh.SFTPError):
                self._drop(str(error))
                raise
            raise await self._refusal(error) from None
        finally:
            self._heard = time.monotonic()

    async def _refusal(self, error: asyncssh.SFTPError) -> OSError:
        """Version 3 of the protocol has no code for a full disk, and OpenSSH says only "Failure"."""
        if error.code in _ERRNOS:
            return os_error(_ERRNOS[error.code])
        if "no space" in error.reason.lower():
            return os_error(errno.ENOSPC)
        if error.reason != "Failure":
            return OSError(errno.EIO, error.reason)
        with suppress(asyncssh.Error, OSError):
            disk = await self._client.statvfs(self.root)
            if disk.blocks and disk.bavail * disk.frsize < _NEARLY_FULL:
                return os_error(errno.ENOSPC)
        return OSError(errno.EIO, "the server refused and gave no reason; check its free space, quota and log")

    def _drop(self, reason: str) -> None:
        self._loss = self._loss or reason
        self._filesystem.loop.call_soon_threadsafe(self._filesystem.client.abort)

    @property
    def alive(self) -> bool:
        return not self._loss and not self._filesystem.client.is_closed()

    def close(self) -> None:
        self._filesystem.loop.call_soon_threadsafe(self._filesystem.client.close)
        super().close()

    def stat(self, path: str) -> Entry | None:
        try:
            return _entry(self.ask(self._client.lstat(path)))
        except FileNotFoundError:
            return None

    def entries(self, folder: str) -> dict[str, Entry]:
        async def scan() -> dict[str, Entry]:
            entries = {}
            async for item in self._client.scandir(os.fsencode(folder)):
                self._heard = time.monotonic()
                name = os.fsdecode(item.filename)
                if name not in ("", ".", "..") and "/" not in name:  # A server could send any name.
                    entries[name] = _entry(item.attrs)
            return entries

        return self.ask(scan())

    def real_path(self, path: str) -> str:
        real = os.fsdecode(self.ask(self._client.realpath(path)))
        self.ask(self._client.lstat(real))  # Most servers resolve a name that is not there.
        return real

    def read(self, path: str, offset: int, length: int) -> Chunk:
        async def fetch() -> tuple[Entry | None, Chunk]:
            before = None if offset else require_file(_entry(await self._client.lstat(path)))
            async with self._client.open(path, "rb") as file:
                data: bytes = await file.read(length, offset) if length else b""
                return before, Chunk(_entry(await file.stat()), data)

        before, chunk = self.ask(fetch())
        if before and before != chunk.entry:
            raise changed()
        return chunk

    def open(self, path: str, new_mode: int | None) -> "SftpFile":
        flags = asyncssh.FXF_READ | asyncssh.FXF_WRITE
        if new_mode is not None:
            flags |= asyncssh.FXF_CREAT | asyncssh.FXF_EXCL
        attributes = asyncssh.SFTPAttrs(permissions=new_mode)
        return SftpFile(self, self.ask(self._client.open(path, flags, attributes, encoding=None)))

    def rename(self, old: str, new: str) -> None:
        try:
            self.ask(self._client.posix_rename(old, new))
        except OSError as error:
            if error.errno != errno.ENOTSUP:
                raise
            # The plain rename does not replace. For a moment the name is then absent, but it is never partial.
            self.ask(self._client.lstat(old))
            with suppress(FileNotFoundError):
                self.remove(new)
            self.ask(self._client.rename(old, new))

    def remove(self, path: str) -> None:
        self.ask(self._client.remove(path))

    def set_mode(self, path: str, mode: int) -> None:
        self.ask(_if_supported(self._client.chmod(path, mode)))

    def make_folder(self, path: str, mode: int) -> None:
        self.ask(self._client.mkdir(path, asyncssh.SFTPAttrs(permissions=mode)))

    def remove_folder(self, path: str) -> None:
        self.ask(self._client.rmdir(path))

    def sync_folder(self, path: str) -> None:
        async def sync() -> None:
            # The protocol has no such request, but OpenSSH will open a folder as a file and sync that.
            with suppress(asyncssh.SFTPFailure, asyncssh.SFTPPermissionDenied, asyncssh.SFTPNoSuchFile):
                async with self._client.open(path, "rb") as folder:
                    await folder.fsync()

        self.ask(_if_supported(sync()))


async def _if_supported(request: Awaitable[None]) -> None:
    with suppress(asyncssh.SFTPOpUnsupported):
        await request


class SftpFile:
    def __init__(self, volume: SftpVolume, file: asyncssh.SFTPClientFile) -> None:
        self._ask = volume.ask
        self._file = file

    def write(self, offset: int, data: bytes) -> None:
        self._ask(self._file.write(data, offset))

    def read(self, offset: int, length: int) -> bytes:
        reply: Awaitable[bytes] = self._file.read(length, offset)
        return self._ask(reply)

    def set_attributes(self, mode: int | None, modified: int | None) -> None:
        seconds = None if modified is None else min(max(modified // SECOND, 0), 2**32 - 1)
        attributes = asyncssh.SFTPAttrs(permissions=mode, atime=seconds, mtime=seconds)
        self._ask(_if_supported(self._file.setstat(attributes)))

    def sync(self) -> None:
        self._ask(_if_supported(self._file.fsync()))

    def close(self) -> None:
        self._ask(self._file.close())
