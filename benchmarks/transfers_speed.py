"""`bisched copy --run` beside rsync on this machine's disk and over OpenSSH, and beside rclone on moto's S3.

python -m benchmarks.transfers_speed [large small unchanged lone objects ssh million] [--folder ON_THE_DISK_TO_TEST]

Start-up is included. `ssh` needs root, for the network namespaces.
"""

import argparse
import os
import random
import shutil
import sqlite3
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil

from benchmarks.race.network import HERE, network
from scheduler.store.database import Database
from tests.support.command import PROGRAM
from tests.support.relay import Relay
from tests.support.s3 import ENVIRONMENT, KEY, Moto
from tests.support.transfers import configure, contents

BLOCK = 4 << 20
ROUND_TRIP = 0.03  # Seconds, to the object store.

Copier = Callable[[Path], object]  # It is given a new folder to work in.


def fill(folder: Path, count: int, size: int) -> Path:
    """A hundred files to a folder."""
    noise = random.Random(0).randbytes(min(size, BLOCK))
    for number in range(count):
        (inner := folder / str(number // 100)).mkdir(parents=True, exist_ok=True)
        with (inner / str(number)).open("wb") as file:
            for start in range(0, size, BLOCK):
                file.write(((number + start).to_bytes(8) + noise[8:])[: size - start])
    return folder


def rsync(source: Path, target: Path) -> None:
    subprocess.run(["rsync", "-a", "--fsync", f"{source}/", target], check=True)


def bisched(folder: Path, source: object, target: object) -> None:
    subprocess.run([PROGRAM, "copy", str(source), str(target), "--run", "--quiet"], cwd=folder, check=True)


class Bench:
    def __init__(self, folder: Path, scale: float, repeats: int) -> None:
        self._folder, self._scale, self._repeats = folder, scale, repeats

    def large(self) -> Iterator[str]:
        size = self._scaled(1 << 30)
        yield self._beside_rsync(f"One file of {size >> 20:,} MiB", fill(self._folder / "source", 1, size), keep=False)

    def small(self) -> Iterator[str]:
        count = self._scaled(10_000)
        # The copies stay, as ext4 is slow to use the inodes of files just removed.
        yield self._beside_rsync(f"{count:,} files of 4 KiB", fill(self._folder / "source", count, 4096), keep=True)

    def unchanged(self) -> Iterator[str]:
        count, target = self._scaled(100_000), self._folder / "target"
        shutil.copytree(source := fill(self._folder / "source", count, 0), target)
        copiers = (lambda _: rsync(source, target)), (lambda folder: bisched(folder, source, target))
        yield self._race(f"An unchanged tree of {count:,} files", "rsync", copiers, lambda _: None)

    def lone(self) -> Iterator[str]:
        """One line behind `exec`, with a new database each time, beside the bare line. Both find nothing to change."""
        for count in (2, self._scaled(100_000)):
            shutil.copytree(source := fill(self._folder / f"source{count}", count, 0), target := f"{source}.copy")
            line = ["rsync", "-a", f"{source}/", target]
            copiers = [partial(_run_in, [*prefix, *line]) for prefix in ([], [PROGRAM, "exec"])]
            yield self._race(f"`exec rsync` on {count:,} files", "rsync", copiers, lambda _: None, 3)

    def objects(self) -> Iterator[str]:
        os.environ.update(ENVIRONMENT)
        with Moto(self._folder) as moto, Relay(moto.port, ROUND_TRIP) as relay:
            for count, size in ((self._scaled(500), 64 << 10), (1, self._scaled(128 << 20))):
                what = f"{count:,} files of {size >> 10} KiB" if count > 1 else f"One file of {size >> 20} MiB"
                yield from self._beside_rclone(what, fill(self._folder / f"source{size}", count, size), moto, relay)

    def ssh(self) -> Iterator[str]:
        """To a host in a network namespace, over a link with no limit. The traffic is that link's, both ways."""
        count, source = self._scaled(100_000), self._folder / "source"
        fill(source, count, 1000)
        with network(self._folder, [None, None]) as net:
            home, traffic, mirrors = net.introduce(), {"rsync": [], "bisched": []}, {}
            programs = {
                "rsync": ["rsync", "-a", "--fsync", "-e", f"ssh -F {home}/.ssh/config"],
                "bisched": [PROGRAM, "copy", "--archive", "--run", "--quiet"],
            }

            def copier(name: str, again: bool) -> Copier:
                def copy(folder: Path) -> None:
                    mirrors[name] = mirrors[name] if again else folder
                    words = [*net.inside(HERE), *programs[name], f"{source}/", f"h1:{mirrors[name]}/target"]
                    subprocess.run(words, cwd=mirrors[name], env=os.environ | {"HOME": str(home)}, check=True)

                return copy

            def check(folder: Path) -> None:
                subprocess.run(["diff", "-rq", source, folder / "target"], check=True)

            def note_traffic(folder: Path) -> None:
                nonlocal counted
                counted, before = net.traffic(HERE), counted
                min(traffic.values(), key=len).append(counted - before)

            what = f"{count:,} files of 1 kB over SSH"
            yield self._race(what, "rsync", [copier(name, False) for name in programs], check)
            empty, first, counted = _database_size(None), _database_size(mirrors["bisched"]), net.traffic(HERE)
            yield self._race("The same, unchanged", "rsync", [copier(name, True) for name in programs], note_traffic, 3)
            theirs, ours = map(statistics.median, traffic.values())
            yield f"| Its traffic | rsync | {theirs / 1e6:.2f} MB | {ours / 1e6:.2f} MB | {ours / theirs:.2f} |"
            nightly = (_database_size(mirrors["bisched"]) - first) / len(traffic["bisched"])
            yield f"| The database | | | {(first - empty) / count:.0f} B a file; {nightly:,.0f} B a night | |"

    def million(self) -> Iterator[str]:
        """The memory is the most that the command and its children held together."""
        count, target = self._scaled(1_000_000), self._folder / "target"
        source = fill(self._folder / "source", count, 0)
        with tempfile.TemporaryDirectory() as home:
            for what in ("copied", "found unchanged"):
                peak, process = 0, psutil.Popen([PROGRAM, "copy", source, target, "--run", "--quiet"], cwd=home)
                while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                    peak = max(peak, sum(map(_memory, [process, *process.children(recursive=True)])))
                    time.sleep(0.5)
                assert ended[1] == 0
                assert sum(len(names) for *_, names in os.walk(target)) == count
                yield f"| {count:,} empty files, {what} | | | {max(peak >> 20, ended[2].ru_maxrss >> 10):,} MiB | |"

    def _beside_rsync(self, what: str, source: Path, keep: bool) -> str:
        def check(folder: Path) -> None:
            subprocess.run(["diff", "-rq", source, folder / "target"], check=True)
            if not keep:
                shutil.rmtree(folder)

        copiers = (lambda at: rsync(source, at / "target")), (lambda at: bisched(at, source, at / "target"))
        return self._race(what, "rsync", copiers, check)

    def _beside_rclone(self, what: str, source: Path, moto: Moto, relay: Relay) -> Iterator[str]:
        """rclone gets as many files and parts in flight as we have."""
        bucket, files = moto.new_bucket(), {name: data for name, data in contents(source).items() if data is not None}
        store = moto.table(bucket, relay.port)
        flags = [f"--s3-endpoint={store['options']['endpoint_url']}", "--s3-provider=Other", "--s3-no-check-bucket"]
        flags += [f"--s3-access-key-id={KEY}", f"--s3-secret-access-key={KEY}", f"--config={os.devnull}", "--quiet"]
        flags += ["--transfers=32", "--checkers=32", "--s3-upload-concurrency=8", "--s3-upload-cutoff=8M"]
        environment = {name: value for name, value in os.environ.items() if name != "AWS_CA_BUNDLE"}  # It refuses one.

        def rclone(*ends: object) -> None:
            subprocess.run(["rclone", "copy", *flags, *map(str, ends)], check=True, env=environment)

        def ours(folder: Path, *ends: object) -> None:
            configure(folder, {"store": store})
            bisched(folder, *ends)

        def uploaded(folder: Path) -> None:
            assert all(moto.get(bucket, f"{folder.name}/{name}") == data for name, data in files.items())
            tops.append(folder.name)

        def downloaded(folder: Path) -> None:
            assert contents(folder / "target") == contents(source)

        tops: list[str] = []
        up = (lambda at: rclone(source, f":s3:{bucket}/{at.name}")), (lambda at: ours(at, source, f"store:{at.name}"))
        yield self._race(f"{what}, to S3", "rclone", up, uploaded)
        down = (
            lambda at: rclone(f":s3:{bucket}/{tops[-1]}", at / "target"),
            lambda at: ours(at, f"store:{tops[-1]}", at / "target"),
        )
        yield self._race(f"{what}, from S3", "rclone", down, downloaded)

    def _race(
        self, what: str, rival: str, copiers: Sequence[Copier], check: Callable[[Path], None], times_more: int = 1
    ) -> str:
        """Runs the rival and ours by turns, and gives the medians."""
        seconds: list[list[float]] = [[], []]
        for _ in range(self._repeats * times_more):
            for copier, times in zip(copiers, seconds, strict=True):
                folder = Path(tempfile.mkdtemp(dir=self._folder))
                subprocess.run(["sync", "-f", folder], check=True)
                began = time.perf_counter()
                copier(folder)
                times.append(time.perf_counter() - began)
                check(folder)
        theirs, ours = map(statistics.median, seconds)
        return f"| {what} | {rival} | {theirs:.2f} s | {ours:.2f} s | {ours / theirs:.2f} |"

    def _scaled(self, number: int) -> int:
        return max(2, int(number * self._scale))


def _run_in(words: Sequence[object], folder: Path) -> None:
    subprocess.run(list(map(str, words)), cwd=folder, check=True)


def _database_size(folder: Path | None) -> int:
    """The bytes of its pages that are in use; with no folder, those of a new database."""
    with tempfile.TemporaryDirectory() as new:
        Database(file := f"{folder or new}/bisched.db").close()
        with closing(sqlite3.connect(file)) as database:
            return int(database.execute("SELECT sum(pgsize - unused) FROM dbstat").fetchone()[0])


def _memory(process: psutil.Process) -> int:
    try:
        return int(process.memory_info().rss)
    except psutil.NoSuchProcess:
        return 0


def main() -> None:
    cases = ["large", "small", "unchanged", "lone", "objects", "ssh", "million"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(cases)}; by default all but the last")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1, help="of the sizes and counts")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"there is no case {min(unknown)}")
    print("| Case | Rival | Its time | bisched | Times as long |\n" + "| --- " * 5 + "|")
    for case in arguments.cases or cases[:-1]:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            for row in getattr(Bench(Path(folder).resolve(), arguments.scale, arguments.repeats), case)():
                print(row, flush=True)


if __name__ == "__main__":
    main()
