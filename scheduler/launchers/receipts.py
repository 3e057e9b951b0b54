"""Which programs have passed by themselves while no dispatcher was looking, so that they need not run again.

A receipt is a program's mark, on a line of a file. supervisor.sh keeps the same file on an SSH host.
"""

import os
from contextlib import suppress
from pathlib import Path

from scheduler.launchers.trees import mark


def note_if_passed(pid: int, receipt: str) -> None:
    """For a process that nobody has signalled. Linux shows its exit status until its frozen parent collects that."""
    with suppress(OSError, IndexError):
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].split()
        state, threads, waiting, status = fields[0], fields[17], fields[32], fields[49]
        # To one who may not inspect the process, as after setuid, both the status and the flag for waiting read as 0.
        if (state, threads, status) == (b"Z", b"1", b"0") and waiting != b"0":
            _file().parent.mkdir(parents=True, exist_ok=True)
            with _file().open("a") as file:
                file.write(f"{receipt}\n")


def has_passed(label: str) -> bool:
    with suppress(OSError):
        return mark(label).encode() in _file().read_bytes()
    return False


def _file() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "bisched/passed")
