"""Mean completion time of real files among rate-capped processors, beside two ways of not planning.

python -m benchmarks.transfers_mix CORPUS [--file traffic-small] [--caps 4] [--seconds 30]

Each job of the corpus file becomes a file whose size is in proportion to its duration. bisched's times count from
the start of the `run` process. Its rivals are threads of this process, and pay for no start-up, database or checksum.
"""

import argparse
import csv
import itertools
import os
import random
import statistics
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from tests.support.command import Command
from tests.support.transfers import configure

BLOCK = 16 << 10


class File(NamedTuple):
    name: str
    a: str
    b: str
    size: int


class Caps:
    """Each processor's rate, shared by all that it sends and receives. Blocks take turns, so shares are fair."""

    def __init__(self, rates: dict[str, float]) -> None:
        self._rates = rates
        self._lock = threading.Lock()
        self._free = dict.fromkeys(rates, 0.0)

    def admit(self, file: File, length: int) -> None:
        with self._lock:
            now = time.monotonic()
            for end in (file.a, file.b):  # A late thread may make up a little, as in bisched.
                self._free[end] = max(self._free[end], now - 0.02) + length / self._rates[end]
            due = max(self._free[file.a], self._free[file.b])
        time.sleep(max(0, due - now))


def copy(folder: Path, file: File, caps: Caps) -> float:
    """Returns when it finished."""
    with (
        (folder / file.a / file.name).open("rb") as reader,
        (folder / file.b / f"{file.name}.rival").open("wb") as writer,
    ):
        while block := reader.read(BLOCK):
            caps.admit(file, len(block))
            writer.write(block)
        writer.flush()
        os.fsync(writer.fileno())
    return time.time()


def all_at_once(folder: Path, files: list[File], rates: dict[str, float]) -> list[float]:
    caps = Caps(rates)
    with ThreadPoolExecutor(len(files)) as threads:
        return list(threads.map(lambda file: copy(folder, file, caps), files))


def first_come_first_served(folder: Path, files: list[File], rates: dict[str, float]) -> list[float]:
    """Starts each file, in order, as soon as both its ends are free."""
    caps, waiting, finishes = Caps(rates), list(files), []
    running: dict[Future[float], File] = {}
    with ThreadPoolExecutor(len(rates)) as threads:
        while waiting or running:
            for file in list(waiting):
                if not any({file.a, file.b} & {other.a, other.b} for other in running.values()):
                    waiting.remove(file)
                    running[threads.submit(copy, folder, file, caps)] = file
            for ended in wait(running, return_when=FIRST_COMPLETED).done:
                del running[ended]
                finishes.append(ended.result())
    return finishes


def planned(folder: Path, files: list[File], rates: dict[str, float]) -> list[float]:
    configure(folder, {name: {"url": str(folder / name), "max_rate": rate} for name, rate in rates.items()})
    rows = [f"{file.a}:{file.name},{file.b}:{file.name}" for file in files]
    (folder / "jobs.csv").write_text("\n".join(["source,destination", *rows]))
    bisched = Command(folder)
    assert bisched.start("run", "jobs.csv").wait() == 0
    for file in files:
        assert (folder / file.a / file.name).read_bytes() == (folder / file.b / file.name).read_bytes()
    return [datetime.fromisoformat(job["finished_at"]).timestamp() for job in bisched.json("jobs")]


def workload(path: Path, caps: list[float], seconds: float) -> tuple[list[File], dict[str, float]]:
    """Scaled so that the busiest processor needs `seconds` at its cap."""
    with path.open() as table:
        rows = [(row["id"], row["a"], row["b"], int(row["duration"])) for row in csv.DictReader(table)]
    loads = Counter[str]()
    for _, a, b, duration in rows:
        loads.update({a: duration, b: duration})
    rates = {name: cap * 1e6 for name, cap in zip(sorted(loads), itertools.cycle(caps))}
    scale = seconds / max(load / rates[name] for name, load in loads.items())
    return [File(name, a, b, round(duration * scale)) for name, a, b, duration in rows], rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--file", default="traffic-small")
    parser.add_argument("--caps", type=float, nargs="+", default=[4], help="MB/s, dealt to the processors in turn")
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    files, rates = workload(arguments.corpus / f"{arguments.file}.csv", arguments.caps, arguments.seconds)
    sizes = sorted(file.size for file in files)
    print(f"{len(files)} files of {sizes[0]:,} to {sizes[-1]:,} bytes, {sum(sizes):,} in all; {len(rates)} processors")
    means = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name in rates:
            (folder / name).mkdir()
        for file in files:
            (folder / file.a / file.name).write_bytes(random.Random(file.name).randbytes(file.size))
        for policy in (first_come_first_served, all_at_once, planned):
            began = time.time()
            finishes = [finish - began for finish in policy(folder, files, rates)]
            means.append(statistics.mean(finishes))
            print(f"{policy.__name__:24} mean {means[-1]:6.2f} s, last {max(finishes):6.2f} s", flush=True)
    print(f"bisched's mean is {means[-1] / min(means[:-1]) - 1:+.0%} against the better rival")


if __name__ == "__main__":
    main()
