"""Programs that are hard to end, and ways to see whether they have."""

import os
import re
import time
from contextlib import suppress
from pathlib import Path

import psutil

from scheduler.launchers import guardian

# Each kind of child gets away from one way of finding it. All note their ids in the file $0.
_FAMILY = """
    note() { "$@" sh -c 'echo $$ >>"$0"; exec sleep 300' "$0" </dev/null >/dev/null 2>&1 & }
    note env
    (note setsid)
    (note env -i)
    echo $$ >>"$0"
    until [ "$(wc -l <"$0")" -eq 4 ]; do sleep 0.02; done
"""


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


class Family:
    """A shell with a plain child, an orphan in another session, and an orphan with an empty environment."""

    def __init__(self, file):
        self.file = file
        self._members = []

    def words(self, then="wait", first=""):
        return ["sh", "-c", first + _FAMILY + then, str(self.file)]

    def await_birth(self):
        eventually(lambda: self.file.exists() and len(self.file.read_text().split()) == 4)
        for pid in self.file.read_text().split():
            with suppress(psutil.NoSuchProcess):
                self._members.append(psutil.Process(int(pid)))

    def living(self):
        return [member for member in self._members if lives(member)]

    def stopped(self):
        return [member for member in self.living() if member.status() == psutil.STATUS_STOPPED]

    def bury(self):
        for member in self.living():
            with suppress(psutil.NoSuchProcess):
                member.kill()


def lives(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def guardians(pid):
    """Those of a dispatcher or a Dask worker."""
    found = []
    for child in psutil.Process(pid).children():
        with suppress(psutil.NoSuchProcess):
            if guardian.__name__ in child.cmdline():
                found.append(child)
    return found


def holds_a_pidfd(process):
    """Whether a guardian has been told of a program that may earn a receipt."""
    with suppress(OSError):
        return any("pidfd" in os.readlink(link) for link in Path(f"/proc/{process.pid}/fd").iterdir())
    return False


def tells_an_orphans_status():
    return tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) >= (6, 15)
