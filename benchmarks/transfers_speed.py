"""One large file beside a plain copy, and many tiny ones beside rsync. Times include start-up, adding and planning.

python -m benchmarks.transfers_speed large|tiny [--folder ON_THE_DISK_TO_TEST] [--repeats 3]
"""

import argparse
import os
import random
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from xxhash import xxh3_128

from tests.support.command import Command
from tests.support.transfers import configure

BLOCK = 4 << 20


def plain_copy(source: Path, target: Path) -> None:
    """The same duties in one simple loop: checksum, write, sync, read back and compare, rename."""
    sent, found = xxh3_128(), xxh3_128()
    with (source / "large").open("rb", 0) as reader, (target / "partial").open("w+b", 0) as writer:
        while block := reader.read(BLOCK):
            sent.update(block)
            writer.write(block)
        os.fsync(writer.fileno())
        writer.seek(0)
        while block := writer.read(BLOCK):
            found.update(block)
    assert sent.digest() == found.digest()
    (target / "partial").rename(target / "large")


def rsync(source: Path, target: Path) -> None:
    subprocess.run(["rsync", "-a", "--fsync", f"{source}/", target], check=True)


def bisched(source: Path, target: Path) -> int:
    """Returns the peak memory of `run`, in KiB."""
    configure(target.parent, {"a": {"url": str(source)}, "b": {"url": str(target)}})
    command = Command(target.parent)
    command("copy", "a:", "b:")
    run = command.start("run")
    _, run.returncode, usage = os.wait4(run.pid, 0)
    assert run.returncode == 0
    return usage.ru_maxrss


def race(source: Path, rival: Callable[[Path, Path], None], repeats: int) -> float:
    """Runs both by turns, prints their times, and returns bisched's median."""
    seconds: dict[Callable[[Path, Path], int | None], list[float]] = {rival: [], bisched: []}
    memory = 0
    for _ in range(repeats):
        for copier, times in seconds.items():
            target = Path(tempfile.mkdtemp(dir=source.parent), "target")
            target.mkdir()
            os.sync()
            began = time.perf_counter()
            memory = max(memory, copier(source, target) or 0)
            times.append(time.perf_counter() - began)
            subprocess.run(["diff", "-rq", source, target], check=True)
            if rival is plain_copy:  # Tiny files stay: ext4 is slow to use the inodes of files just removed.
                shutil.rmtree(target)
    theirs, ours = map(statistics.median, seconds.values())
    for copier, times in seconds.items():
        print(f"  {copier.__name__:11}", *(f"{each:6.2f} s" for each in times))
    print(f"  medians: {ours / theirs:.2f} times as long, {theirs / ours:.0%} of the speed; {memory >> 10} MiB at most")
    return ours


def large(folder: Path, sizes: list[int], repeats: int) -> None:
    (source := folder / "source").mkdir()
    noise = random.Random(0).randbytes(BLOCK)
    for gibibytes in sizes:
        with (source / "large").open("wb") as file:
            for number in range((gibibytes << 30) // BLOCK):
                file.write(number.to_bytes(8) + noise[8:])
        print(f"One file of {gibibytes} GiB", flush=True)
        race(source, plain_copy, repeats)


def tiny(folder: Path, counts: list[int], repeats: int) -> None:
    medians, noise = [], random.Random(0)
    for count in counts:
        source = folder / f"source{count}"
        for number in range(count):
            (source / str(number // 100)).mkdir(parents=True, exist_ok=True)
            (source / str(number // 100) / str(number)).write_bytes(noise.randbytes(4096))
        print(f"{count:,} files of 4 KiB, 100 to a folder", flush=True)
        medians.append(race(source, rsync, repeats))
    print(f"{counts[-1]:,} files take {medians[-1] / medians[0]:.1f} times as long as {counts[0]:,}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["large", "tiny"])
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--gibibytes", type=int, nargs="+", default=[1, 6])
    parser.add_argument("--files", type=int, nargs="+", default=[10_000, 100_000])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        if arguments.case == "large":
            large(Path(folder).resolve(), arguments.gibibytes, arguments.repeats)
        else:
            tiny(Path(folder).resolve(), arguments.files, arguments.repeats)


if __name__ == "__main__":
    main()
