"""What each launcher adds to a command, side by side on loopback, and what a flood of output costs in memory.

python -m benchmarks.launchers [--runs 51] [--megabytes 1000]
"""

import argparse
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from statistics import median

import psutil

from scheduler.domain.settings import Settings
from scheduler.executor.slices import Suspension
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import Exit, ProcessIO
from tests.support.dask import Cluster
from tests.support.launchers import on_dask, over_ssh
from tests.support.openssh import Sshd

Run = Callable[[list[str], ProcessIO, threading.Event], Exit]


def milliseconds(action: Callable[[], object], runs: int, between: Callable[[], object] = lambda: None) -> str:
    times = []
    for _ in range(runs):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
        between()
    return f"{1000 * median(times):.1f} ms"


def start(run: Run, runs: int) -> str:
    def once() -> None:
        assert run(["true"], ProcessIO(receipt=True), threading.Event()) == Exit(0)

    return milliseconds(once, runs)


def suspend(run: Run, runs: int) -> str:
    """From the request until a shell and its three children are known to stand still."""
    still, born, stop = threading.Semaphore(0), threading.Event(), threading.Event()
    suspension = Suspension(still.release)

    def halt() -> None:
        suspension.want(True)
        assert still.acquire(timeout=30)

    def go_on() -> None:
        suspension.want(False)
        time.sleep(0.02)

    with ThreadPoolExecutor(1) as thread:
        script = "sleep 600 & sleep 600 & sleep 600 & echo born; wait"
        thread.submit(run, ["sh", "-c", script], ProcessIO(stdout=lambda text: born.set(), suspension=suspension), stop)
        try:
            assert born.wait(30)
            return milliseconds(halt, runs, go_on)
        finally:
            stop.set()


def flood(run: Run, size: int, processes: list[psutil.Process]) -> list[str]:
    """The rate of the output, and the most that one of the processes grew meanwhile."""
    before = [process.memory_info().rss for process in processes]
    heard = growth = looked = 0

    def hear(text: str) -> None:
        nonlocal heard, growth, looked
        heard += len(text)
        if heard - looked > 10**6:
            looked = heard
            growth = max(growth, *(each.memory_info().rss - rss for each, rss in zip(processes, before, strict=True)))

    began = time.perf_counter()
    ending = run(["sh", "-c", f"yes a line of output | head -c {size}"], ProcessIO(stdout=hear), threading.Event())
    assert (ending.status, heard) == (0, size)
    return [f"{size / 1e6 / (time.perf_counter() - began):.0f} MB/s", f"{growth / 1e6:.0f} MB"]


def measure(settings: Settings, runs: int, size: int, processes: list[psutil.Process]) -> list[str]:
    with closing(open_launcher(settings)) as launcher:

        def run(words: list[str], io: ProcessIO, stop: threading.Event) -> Exit:
            return launcher.execute(settings.processor("alpha"), words, "benchmark", stop, io)

        return [f"`{settings.launcher}`", start(run, runs), suspend(run, runs), *flood(run, size, processes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=51)
    parser.add_argument("--megabytes", type=int, default=1000)
    options = parser.parse_args()
    print("| Launcher | Run `true` | Suspend a tree | Output | Growth in memory |\n| --- | --- | --- | --- | --- |")
    bare = milliseconds(lambda: subprocess.run(["true"], capture_output=True), options.runs)
    print(f"| `subprocess.run` | {bare} | | | |")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = folder
        with Cluster(folder, ["alpha"]) as cluster, Sshd(Path(folder, "ssh")) as server:
            processes = [psutil.Process(), psutil.Process(cluster.processes["alpha"].pid)]
            for settings in (Settings(), over_ssh(server), on_dask(cluster)):
                cells = measure(settings, options.runs, options.megabytes * 10**6, processes)
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
