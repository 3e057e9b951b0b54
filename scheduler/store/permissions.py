"""Who may use the files of an SQLite database. They hold commands and their output, and so perhaps passwords."""

import os
import stat
import threading
from contextlib import suppress
from pathlib import Path

_SHARED_FOLDER = stat.S_ISGID | stat.S_IWGRP
_CREATING = threading.Lock()  # Closing a file drops the locks that another thread's SQLite may just have taken on it.


def create_private(file: Path) -> bool:
    """Makes a missing file, closed to others except the group of a shared folder. Returns whether it was missing."""
    with _CREATING, suppress(OSError):  # SQLite reports a file that cannot be made.
        shared = file.parent.stat().st_mode & _SHARED_FOLDER == _SHARED_FOLDER
        file.touch(0o660 if shared else 0o600, exist_ok=False)
        return True
    return False


def copy_access(file: Path, *companions: Path) -> None:
    """Gives files that lie beside the database its group and mode, as far as this account may."""
    for companion in companions:
        with suppress(OSError):
            wanted, found = file.stat(), companion.lstat()
            if found.st_mode != wanted.st_mode and stat.S_ISREG(found.st_mode):
                companion.chmod(stat.S_IMODE(wanted.st_mode))
            if found.st_gid != wanted.st_gid:
                os.lchown(companion, -1, wanted.st_gid)


def wal_files(file: Path) -> list[Path]:
    """SQLite makes these two for whoever connects first, and the last connection that may write removes them."""
    return [Path(f"{file}-wal"), Path(f"{file}-shm")]


def is_read_only(file: Path) -> bool:
    return os.path.exists(file) and not os.access(file, os.W_OK, effective_ids=True)


def remove_own_wal_files(file: Path) -> None:
    """For an account that may only read the database. Files that it has made would lock every writer out."""
    wal, shm = wal_files(file)
    with suppress(OSError):
        if wal.stat().st_uid == os.geteuid() != file.stat().st_uid and not wal.stat().st_size:
            wal.unlink()
            shm.unlink()
