"""The dispatcher's memory while a command prints more and more, on each launcher.

python -m benchmarks.output [--largest 1000]
"""

import argparse
import os
import re
import tempfile
import time
from contextlib import closing
from pathlib import Path

from scheduler import Job, Scheduler, Settings
from tests.support.command import Command
from tests.support.dask import Cluster
from tests.support.launchers import configure, on_dask, over_ssh
from tests.support.openssh import Sshd

FLOOD = "yes 'a line of about the usual length for the log of some program' | head -c {}"


def measure(settings: Settings, megabytes: int) -> tuple[float, float]:
    """In MB: the peak of the process, and what `logs` shows."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Command(Path(folder))) as bisched,
        Scheduler(database=Path(folder, "bisched.db")) as scheduler,
    ):
        configure(bisched, settings)
        command = FLOOD.format(megabytes * 10**6)
        scheduler.add([Job(id="flood", a="alpha", b="beta", duration=600, command=command, shell=True)])
        run, peak = bisched.start("run"), 0
        # The peak that `wait4` gives would count this process too, from before the child's `exec`.
        while run.poll() is None:
            if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{run.pid}/status").read_text()):
                peak = int(found[1])
            time.sleep(0.02)
        assert run.returncode == 0, run.log.read_text()
        return peak * 1024 / 1e6, sum(len(text) for _, text in scheduler.logs("flood")) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--largest", type=int, default=1000, help="in MB")
    largest = parser.parse_args().largest
    print("| Printed | Kept | `local` | `ssh` | `dask` |\n| ---:" + " | ---:" * 4 + " |")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = folder
        with Cluster(folder, ["alpha"]) as cluster, Sshd(Path(folder, "ssh")) as server:
            for megabytes in (0, largest // 10, largest):
                launchers = Settings(), over_ssh(server), on_dask(cluster)
                peaks, kept = zip(*(measure(settings, megabytes) for settings in launchers), strict=True)
                print("| " + " | ".join(f"{size:,.0f} MB" for size in (megabytes, min(kept), *peaks)) + " |")


if __name__ == "__main__":
    main()
