"""Which programs have passed by themselves, so that they need not run again if their result never gets stored.

A receipt is a program's mark, on a line of a file of the machine that ran it. supervisor.sh keeps the same file.
"""

import fcntl
import os
import struct
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from scheduler.launchers.trees import mark

_FULL = 1_000_000  # Bytes, after which the file replaces the one before it.
_PIDFD_GET_INFO, _PIDFD_INFO_EXIT = 0xC040FF0B, 8  # From linux/pidfd.h, since Linux 6.15.
_PIDFD_INFO = struct.Struct("Q52xi")  # The mask, and the wait status.
_SEARCH = 'f=${XDG_STATE_HOME:-$HOME/.local/state}/bisched/passed; grep -hsF -e "$0" "$f" "$f.old"'


def note_passed(receipt: str) -> None:
    """An account with nowhere to write keeps no receipts."""
    file, older = _files()
    with suppress(OSError):
        if not os.path.exists(file):
            os.makedirs(os.path.dirname(file), exist_ok=True)
        with open(file, "ab", buffering=0, opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
            stream.write(f"{receipt}\n".encode())
            if stream.tell() > _FULL and os.path.getsize(file) > _FULL:  # Another writer may have been first.
                os.replace(file, older)


def has_passed(label: str) -> bool:
    for file in _files():
        with suppress(OSError):
            if mark(label).encode() in Path(file).read_bytes():
                return True
    return False


def search_words(labels: Iterable[str]) -> list[str]:
    """A program that prints the receipts that its machine has for any of the labels."""
    return ["sh", "-c", _SEARCH, "\n".join(map(mark, labels))]


def is_reaped_with_0(pidfd: int) -> bool:
    """Whether a process has exited with 0 and been reaped. An older kernel does not tell."""
    with suppress(OSError):
        mask, status = _PIDFD_INFO.unpack(fcntl.ioctl(pidfd, _PIDFD_GET_INFO, _PIDFD_INFO.pack(_PIDFD_INFO_EXIT, 0)))
        return bool(mask & _PIDFD_INFO_EXIT) and status == 0
    return False


def is_zombie_with_0(pid: int) -> bool:
    """Whether a process has exited with 0, and its parent, which may be frozen, has yet to reap it."""
    with suppress(OSError, IndexError):
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].split()
        state, threads, waiting, status = fields[0], fields[17], fields[32], fields[49]
        # To one who may not inspect the process, as after setuid, both the status and the flag for waiting read as 0.
        return (state, threads, status) == (b"Z", b"1", b"0") and waiting != b"0"
    return False


def _files() -> tuple[str, str]:
    folder = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return f"{folder}/bisched/passed", f"{folder}/bisched/passed.old"
