"""The dispatcher's memory while a command prints more and more.

python -m benchmarks.output [--largest 1000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scheduler import Job, Scheduler

RUN = [sys.executable, "-m", "scheduler", "run", "--quiet"]


def measure(megabytes: int) -> tuple[float, float, float]:
    """In MB: the peak of the process, what `logs` shows, and the database."""
    with tempfile.TemporaryDirectory() as folder, Scheduler(database=(file := Path(folder, "db"))) as scheduler:
        command = f"yes 'a line of about the usual length for the log of some program' | head -c {megabytes}000000"
        scheduler.add([Job(id="flood", a="p", b="q", duration=600, command=command, shell=True)])
        process = subprocess.Popen(RUN, env={**os.environ, "BISCHED_DATABASE": str(file)})
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        assert status == 0, status
        kept = sum(len(text) for _, text in scheduler.logs("flood"))
        return usage.ru_maxrss * 1024 / 1e6, kept / 1e6, file.stat().st_size / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--largest", type=int, default=1000, help="in MB")
    largest = parser.parse_args().largest
    print("| Printed | Peak memory of `run` | Kept | Database |\n| --- | --- | --- | --- |")
    for megabytes in (0, largest // 100, largest // 10, largest):
        print(f"| {megabytes:,} MB | " + " | ".join(f"{size:.0f} MB" for size in measure(megabytes)) + " |")


if __name__ == "__main__":
    main()
