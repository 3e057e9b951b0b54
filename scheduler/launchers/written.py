"""How many bytes a running program has sent or written. Linux counts that, so the program need not be asked."""

import glob
import re
import time
from contextlib import suppress
from pathlib import Path

import psutil

_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 1.0


class Looks:
    """When to count again: soon at first, so that a short run is measured too."""

    def __init__(self) -> None:
        self._pause = _FIRST_PAUSE
        self._next = time.monotonic() + self._pause

    def is_due(self) -> bool:
        if time.monotonic() < self._next:
            return False
        self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
        self._next = time.monotonic() + self._pause
        return True


def bytes_written(pid: int) -> int:
    """By the busiest process of a tree, since the same data may pass through several."""
    with suppress(psutil.Error):
        return max(map(_of_process, [pid, *(child.pid for child in psutil.Process(pid).children(recursive=True))]))
    return 0


def _of_process(pid: int) -> int:
    """By thread, since a process's own count includes the children that it has reaped."""
    total = 0
    for file in glob.glob(f"/proc/{pid}/task/*/io"):
        with suppress(OSError):
            total += sum(map(int, re.findall(r"wchar: (\d+)", Path(file).read_text())))
    return total
