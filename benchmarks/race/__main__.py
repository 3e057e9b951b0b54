"""Copies between real OpenSSH hosts on shaped links, beside rsync. It needs root, for the network namespaces.

python -m benchmarks.race [pairs server arrivals distant] [--seeds 1 2 3 4 5] [--at-once 1] [--tries 1]

It uses the Debian packages openssh-server, rsync and iproute2, and for `distant` also vde2, iputils-ping and rclone.

A folder counts from the moment at which it is asked for, start-up included, until its last file has its final name.
That moment is read afterwards from the file's ctime, and every byte is compared.

On a virtual machine, the hypervisor may withhold the processors. "Stolen" is the share of the time for which it did, in
our heat and in rsync's.
"""

import argparse
import filecmp
import os
import random
import statistics
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.race.courses import COURSES, Course
from benchmarks.race.entrants import ENTRANTS, Heat, compile_solver
from benchmarks.race.network import HERE, network

QUIET = 20  # Seconds after a start in which no other heat is prepared, since all machines share these processors.
DISTURBED = 0.04  # A heat of which a larger share was stolen is run again, while there are tries.


class Result(NamedTuple):
    mean: float
    last: float  # From the first request.
    relayed: float  # Bytes over the link of HERE, for each one copied.
    stolen: float


def least_disturbed(tries: int, course: Course, entrant: Callable[[Heat], None], turn: threading.Lock) -> Result:
    """The times have no say in which one counts."""
    results = [run_heat(course, entrant, turn)]
    while len(results) < tries and results[-1].stolen > DISTURBED:
        results.append(run_heat(course, entrant, turn))
    return min(results, key=lambda result: result.stolen)


def run_heat(course: Course, entrant: Callable[[Heat], None], turn: threading.Lock) -> Result:
    with ExitStack() as stack:
        with turn:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="race-")))
            net = stack.enter_context(network(folder, course.rates))
            if course.round_trip:
                net.delay(1, course.round_trip)
            sources, targets = write_sources(folder, course)
            heat = Heat(course, net, net.introduce(), sources, targets)
            before = psutil.cpu_times().steal
            running = stack.enter_context(ThreadPoolExecutor(1)).submit(entrant, heat)
            wait([running], QUIET)
        running.result()
        stolen = (psutil.cpu_times().steal - before) / psutil.cpu_count() / (time.time() - heat.began)
        with turn, stack.pop_all():
            ends = [arrival(sources / str(n), targets / str(n)) - heat.began for n in range(len(course.folders))]
            mean = statistics.mean(end - each.arrival for end, each in zip(ends, course.folders, strict=True))
            relayed = net.traffic(HERE) / sum(sum(each.sizes) for each in course.folders)
            return Result(mean, max(ends), relayed, stolen)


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


def cells(ours: Result, theirs: Result) -> str:
    times = [
        f"{own:.1f} s | {other:.1f} s | {own / other:.2f}" for own, other in zip(ours[:2], theirs[:2], strict=True)
    ]
    return " | ".join([*times, f"{ours.relayed:.1%}", f"{ours.stolen:.0%}, {theirs.stolen:.0%}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("courses", nargs="*", metavar="COURSE", default=["pairs"], help=", ".join(COURSES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--at-once", type=int, default=1, help="heats at a time, each in a network of its own")
    parser.add_argument("--tries", type=int, default=1, help=f"for a heat of which over {DISTURBED:.0%}% was stolen")
    arguments = parser.parse_args()
    if unknown := set(arguments.courses) - set(COURSES):
        parser.error(f"there is no course {min(unknown)}")
    if os.getuid():
        parser.error("only root can make network namespaces")
    for name in arguments.courses:
        compile_solver(COURSES[name](1))
    print("| Course | Seed | Entrant | Mean | rsync's | Ratio | Last | rsync's | Ratio | Through here | Stolen |")
    print("| --- " * 11 + "|")
    turn = threading.Lock()
    with ThreadPoolExecutor(arguments.at_once) as threads:
        heats = {
            (name, seed, entrant): threads.submit(
                least_disturbed, arguments.tries, COURSES[name](seed), ENTRANTS[entrant], turn
            )
            for name in arguments.courses
            for seed in arguments.seeds
            for entrant in ("rsync", *COURSES[name](seed).entrants)
        }
        try:
            for (name, seed, entrant), heat in heats.items():
                if entrant != "rsync":
                    figures = cells(heat.result(), heats[name, seed, "rsync"].result())
                    print(f"| {name} | {seed} | {entrant} | {figures} |", flush=True)
        finally:
            threads.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
