"""Copies between real OpenSSH hosts on shaped links, beside rsync. It needs root, for the network namespaces.

python -m benchmarks.race [pairs server arrivals distant] [--seeds 1 2 3 4 5] [--at-once 1]

A folder counts from the moment at which it is asked for, start-up included, until its last file has its final name.
That moment is read afterwards from the file's ctime, and every byte is compared.
"""

import argparse
import filecmp
import os
import random
import statistics
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.race.courses import COURSES, Course
from benchmarks.race.entrants import Heat, bisched, rsync
from benchmarks.race.network import HERE, network

QUIET = 8  # Seconds after a start in which no other heat is prepared, since all machines share these processors.


class Result(NamedTuple):
    mean: float
    last: float  # From the first request.
    relayed: float  # Bytes over the link of HERE, for each one copied.


def run_heat(course: Course, entrant: Callable[[Heat], None], turn: threading.Lock) -> Result:
    turn.acquire()
    quiet = threading.Timer(QUIET, turn.release)
    try:
        with tempfile.TemporaryDirectory(prefix="race-") as name, network(Path(name), course.rates) as net:
            if course.round_trip:
                net.delay(1, course.round_trip)
            sources, targets = write_sources(Path(name), course)
            heat = Heat(course, net, net.introduce(), sources, targets)
            quiet.start()
            entrant(heat)
            ends = [arrival(sources / str(n), targets / str(n)) - heat.began for n in range(len(course.folders))]
            mean = statistics.mean(end - folder.arrival for end, folder in zip(ends, course.folders, strict=True))
            return Result(mean, max(ends), net.traffic(HERE) / sum(sum(folder.sizes) for folder in course.folders))
    finally:
        if quiet.ident is None:
            turn.release()


def write_sources(folder: Path, course: Course) -> tuple[Path, Path]:
    sources, targets = folder / "sources", folder / "targets"
    targets.mkdir()
    chance = random.Random(0)
    noise = memoryview(chance.randbytes(2 * max(max(each.sizes) for each in course.folders)))
    for number, each in enumerate(course.folders):
        (sources / str(number)).mkdir(parents=True)
        for index, size in enumerate(each.sizes):
            start = chance.randrange(len(noise) - size)
            (sources / str(number) / f"{index:04}.bin").write_bytes(noise[start : start + size])
    os.sync()
    return sources, targets


def arrival(source: Path, target: Path) -> float:
    names = sorted(os.listdir(source))
    assert sorted(os.listdir(target)) == names, f"{target} has the wrong names"
    assert filecmp.cmpfiles(source, target, names, shallow=False)[0] == names, f"{target} has the wrong bytes"
    return max((target / name).stat().st_ctime for name in names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("courses", nargs="*", metavar="COURSE", default=["pairs"], help=", ".join(COURSES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--at-once", type=int, default=1, help="heats at a time, each in a network of its own")
    arguments = parser.parse_args()
    if unknown := set(arguments.courses) - set(COURSES):
        parser.error(f"there is no course {min(unknown)}")
    print(
        "| Course | Seed | rsync, mean | bisched, mean | Ratio | rsync, last | bisched, last | Ratio | Through here |"
    )
    print("| --- " * 9 + "|")
    turn = threading.Lock()
    with ThreadPoolExecutor(arguments.at_once) as threads:
        heats = {
            (name, seed): [threads.submit(run_heat, COURSES[name](seed), each, turn) for each in (rsync, bisched)]
            for name in arguments.courses
            for seed in arguments.seeds
        }
        for (name, seed), futures in heats.items():
            theirs, ours = (future.result() for future in futures)
            cells = [f"{a:.1f} s | {b:.1f} s | {b / a:.2f}" for a, b in zip(theirs[:2], ours[:2], strict=True)]
            print(f"| {name} | {seed} | {' | '.join(cells)} | {ours.relayed:.2%} |", flush=True)


if __name__ == "__main__":
    main()
