"""Runs `bisched solve` as a user would, and measures it from outside."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


class Solved(NamedTuple):
    cost: int
    bound: int
    first_come: int
    details: dict[str, object]
    seconds: float
    megabytes: float

    @property
    def gap(self) -> float:
        return self.cost / self.bound - 1

    @property
    def usage(self) -> tuple[str, str]:
        return f"{self.seconds:.1f} s", f"{self.megabytes:.0f} MiB"


def job_files(corpus: Path) -> list[Path]:
    return [path for path in sorted(corpus.resolve().glob("*.csv")) if path.read_text().startswith("id,a,b,duration")]


def bisched_solve(jobs: Path, *options: object, cache: Path | None = None) -> Solved:
    command = [sys.executable, "-m", "scheduler", "solve", jobs.resolve(), "--json", *map(str, options)]
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    with tempfile.TemporaryFile() as output:
        began = time.monotonic()
        child = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.monotonic() - began, os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        output.seek(0)
        # The jobs are dropped as they are read: a child's peak memory starts from that of its parent.
        plan = json.load(output, object_hook=lambda fields: None if "slices" in fields else fields)
    megabytes = usage.ru_maxrss / 1024
    return Solved(plan["cost"], plan["lower_bound"], plan["first_come_cost"], plan["details"], seconds, megabytes)
