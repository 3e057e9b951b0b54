"""The packets of SFTP version 3 (draft-ietf-secsh-filexfer-02), with the extensions in OpenSSH's PROTOCOL file."""

import errno
import os
import stat
import struct
from enum import IntEnum, IntFlag

from scheduler.work.transfers.errors import os_error
from scheduler.work.transfers.stores.volume import SECOND, Entry, Owner, sort_of

LONGEST_PACKET = 1 << 20
UNEXPLAINED = errno.EREMOTE  # The status "Failure", which is all that OpenSSH says of a full disk.

_SIZE, _OWNER, _MODE, _TIMES, _EXTENDED = 1, 2, 4, 8, 0x80000000
_OK, _END = 0, 1
_ERRNOS = {2: errno.ENOENT, 3: errno.EACCES, 8: errno.ENOTSUP, 10: errno.ENOENT, 14: errno.ENOSPC, 15: errno.EDQUOT}
_NUMBER, _PAIR, _LONG = struct.Struct(">I"), struct.Struct(">II"), struct.Struct(">Q")


class Ask(IntEnum):
    """The types of SFTP request."""

    INIT = 1
    OPEN = 3
    CLOSE = 4
    READ = 5
    WRITE = 6
    LSTAT = 7
    FSTAT = 8
    SETSTAT = 9
    FSETSTAT = 10
    OPENDIR = 11
    READDIR = 12
    REMOVE = 13
    MKDIR = 14
    RMDIR = 15
    REALPATH = 16
    RENAME = 18
    READLINK = 19
    SYMLINK = 20
    EXTENDED = 200


class Opening(IntFlag):
    """The flags with which SFTP opens a file."""

    READ = 1
    WRITE = 2
    NEW = 8 | 32  # Create, and fail if it exists.


VERSION, STATUS = 2, 101
number, long = _NUMBER.pack, _LONG.pack


def text(value: str | bytes) -> bytes:
    data = os.fsencode(value)
    return number(len(data)) + data


def attributes(
    *, size: int | None = None, owner: Owner | None = None, mode: int | None = None, seconds: int | None = None
) -> bytes:
    fields = {
        _SIZE: b"" if size is None else long(size),
        _OWNER: b"" if owner is None else _PAIR.pack(*owner),
        _MODE: b"" if mode is None else number(mode),
        _TIMES: b"" if seconds is None else _PAIR.pack(seconds, seconds),
    }
    return number(sum(flag for flag, field in fields.items() if field)) + b"".join(fields.values())


class Packet:
    """A reply, read field by field."""

    __slots__ = ("_at", "_data", "sort")

    def __init__(self, data: bytes) -> None:
        self.sort, self._data, self._at = data[0], data, 5  # After the number of its request.

    def __bool__(self) -> bool:
        """False for a bare status: success, or the end of a file or folder."""
        return self.sort != STATUS

    @property
    def exhausted(self) -> bool:
        return self._at >= len(self._data)

    def number(self) -> int:
        self._at += 4
        value: int = _NUMBER.unpack_from(self._data, self._at - 4)[0]
        return value

    def long(self) -> int:
        self._at += 8
        value: int = _LONG.unpack_from(self._data, self._at - 8)[0]
        return value

    def text(self) -> bytes:
        length = self.number()
        self._at += length
        return self._data[self._at - length : self._at]

    def entry(self, inode: str | None = None) -> Entry:
        flags = self.number()
        size = self.long() if flags & _SIZE else 0
        owner = (self.number(), self.number()) if flags & _OWNER else None
        mode = self.number() if flags & _MODE else 0
        modified = (self.long() & 0xFFFFFFFF) * SECOND if flags & _TIMES else None  # After the time of access.
        for _ in range(2 * self.number() if flags & _EXTENDED else 0):
            self.text()
        kind = sort_of(mode)
        return Entry(
            kind, size, modified, stat.S_IMODE(mode), None, None, True, owner, inode if kind == "file" else None
        )

    def names(self) -> list[tuple[str, Entry]]:
        names = []
        for _ in range(self.number()):
            name, line = os.fsdecode(self.text()), self.text().split(None, 2)
            # The line is as `ls -l` prints it, with the number of the file's names in second place.
            linked = len(line) == 3 and line[1].isdigit() and int(line[1]) > 1
            names.append((name, self.entry("" if linked else None)))
        return names

    def fault(self) -> OSError | None:
        if self.sort != STATUS or (code := _NUMBER.unpack_from(self._data, 5)[0]) in (_OK, _END):
            return None
        reason = self._data[13 : 13 + int.from_bytes(self._data[9:13])].decode(errors="replace")
        if code in _ERRNOS or "no space" in reason.lower():
            return os_error(_ERRNOS.get(code, errno.ENOSPC))
        if reason == "Bad message":  # How OpenSSH passes on ENAMETOOLONG and EINVAL.
            return OSError(errno.EINVAL, "the server cannot take that name; it may be too long")
        if reason in ("", "Failure"):
            return OSError(UNEXPLAINED, "the server refused and gave no reason; check its free space, quota and log")
        return OSError(errno.EIO, reason)
