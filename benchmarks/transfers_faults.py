"""Kills the dispatcher, the mover or the server in the midst of a mirror, on each engine. A wrong byte is an error.

python -m benchmarks.transfers_faults [--kills 1000] [--seed 1] [--ways local ...] [--logs FOLDER]
"""

import argparse
import faulthandler
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from scheduler import Scheduler
from scheduler.cli import main as bisched
from scheduler.work.transfers.paths import STAGING
from tests.support.peers import Peer
from tests.support.relay import Relay
from tests.support.s3 import ENVIRONMENT, Moto
from tests.support.transfers import configure, put

# The ends that are not on this machine, the route, and the way's share of the kills.
WAYS = {
    "local": ("", "relay", 2),
    "sftp-up": ("b", "relay", 3),
    "sftp-down": ("a", "relay", 3),
    "rsync-up": ("b", "direct", 2),
    "rsync-down": ("a", "direct", 2),
    "rsync-across": ("ab", "direct", 4),
    "s3-up": ("b", "relay", 2),
    "s3-down": ("a", "relay", 2),
    "broadcast": ("abcd", "auto", 4),
}
COLUMNS = ("dispatcher", "mover", "server", "files", "stalls")
NAMES = ("plain", "a [1]?", "-dash", "日本語", "deep/er/file")
KILLS_A_ROUND = 8
STALL = 60  # Seconds without a change at the destination.

# A dispatcher is forked with its modules loaded, or the imports would take most of the time.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["__main__", "scheduler.api", "scheduler.work.transfers.engines.routing", "s3fs"])


def dispatch(folder: Path) -> None:
    os.chdir(folder)
    log = os.open("run.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(log, stream)
    faulthandler.register(signal.SIGURG)
    sys.argv = ["bisched", "run", "--wait", "-v"]
    bisched()


class Folder:
    def __init__(self, root: Path) -> None:
        self._root = root
        root.mkdir()

    def fill(self, files: dict[str, bytes], seed: int) -> None:
        shutil.rmtree(self._root)
        for name, data in files.items():
            put(self._root / name, data, seed)

    def files(self) -> dict[str, bytes]:
        """Those under final names."""
        found = {}
        for name in self._sizes():
            with suppress(FileNotFoundError):
                found |= {} if STAGING in name else {name: (self._root / name).read_bytes()}
        return found

    def strays(self) -> list[object]:
        return [*self._root.rglob(STAGING)]

    def pulse(self) -> object:
        return self._sizes()

    def _sizes(self) -> dict[str, tuple[int, int]]:
        sizes = {}
        for folder, _, names in os.walk(self._root):
            for path in (f"{folder}/{name}" for name in names):
                with suppress(FileNotFoundError):
                    status = os.stat(path)
                    sizes[path.removeprefix(f"{self._root}/")] = status.st_size, status.st_mtime_ns
        return sizes


class Bucket:
    def __init__(self, moto: Moto, relay: Relay) -> None:
        self._moto, self.name, self._passed = moto, moto.new_bucket(), 0
        relay.on_traffic = self._count

    def fill(self, files: dict[str, bytes], seed: int) -> None:
        for key in self._moto.keys(self.name):
            self._moto.client.delete_object(Bucket=self.name, Key=key)
        for key, data in files.items():
            self._moto.client.put_object(Bucket=self.name, Key=key, Body=data, Metadata={"mtime": str(10**9 + seed)})

    def files(self) -> dict[str, bytes]:
        found = {}
        for key in self._moto.keys(self.name):
            with suppress(self._moto.client.exceptions.NoSuchKey):
                found[key] = self._moto.get(self.name, key)
        return found

    def strays(self) -> list[object]:
        return self._moto.uploads(self.name)

    def pulse(self) -> object:
        return self._passed // 20_000

    def _count(self, length: int) -> None:
        self._passed += length


class Trial:
    """One way, with a database and servers of its own."""

    def __init__(self, way: str, folder: Path, stack: ExitStack, seed: int, logs: Path) -> None:
        self.counts = Counter[str]()
        self._way, self._folder, self._logs, self._random = way, folder, logs, random.Random(f"{way}{seed}")
        self._hosts: list[Peer] = []
        self._relay: Relay | None = None
        self._run: multiprocessing.process.BaseProcess | None = None
        # An object of several parts starts again after each kill, so its cap is higher.
        self._rate, self._largest = (30 << 20, 20 << 20) if way == "s3-up" else (3 << 20, 6 << 20)
        (far, route, _), tables = WAYS[way], {}
        self._ends: dict[str, Folder | Bucket] = {}
        for end in sorted({*"ab", *far}):
            self._ends[end], table = Folder(folder / end), {"url": str(folder / end)}
            if end in far and way.startswith("s3"):
                moto = stack.enter_context(Moto(folder))
                self._relay = stack.enter_context(Relay(moto.port))
                bucket = self._ends[end] = Bucket(moto, self._relay)
                table = moto.table(bucket.name, self._relay.port)
            elif end in far:
                quick = ["KexAlgorithms curve25519-sha256"]
                self._hosts.append(stack.enter_context(Peer(folder / f"host-{end}", config=quick)))
                table = self._hosts[-1].table(folder / end)
            tables[end] = table | {"max_rate": self._rate, "duplex": True}
        for near, far_host in itertools.combinations(self._hosts, 2):
            far_host.admits(near)
        self._targets = {name: end for name, end in self._ends.items() if name != "a"}
        self._victims = ["dispatcher", *["server"] * bool(far), *["mover"] * bool(self._hosts)]
        configure(folder, tables, route=route, retries=100, backoff=0, database=f"sqlite:///{folder}/bisched.db")
        stack.callback(self._kill_dispatcher)

    def endure(self, kills: int) -> None:
        while left := kills - sum(self.counts[victim] for victim in self._victims):
            self._round(min(left, KILLS_A_ROUND))

    def _round(self, kills: int) -> None:
        """New files go over the last round's, of which some are to be deleted."""
        draw, targets = self._random, self._targets.values()
        sizes = [0, 1, *(draw.randrange(80_000) for _ in range(30)), 400_000, 1_500_000, self._largest]
        new = {f"{NAMES[n % len(NAMES)]}{n + draw.randrange(2) * 100}": draw.randbytes(s) for n, s in enumerate(sizes)}
        old, log = self._ends["b"].files(), self._folder / "run.log"
        self._ends["a"].fill(new, draw.randrange(10**8))
        self.counts["files"] += len(new)
        log.write_text("")
        with Scheduler(self._folder / "bisched.toml") as scheduler:
            scheduler.copy(
                "a:", f"{','.join(self._targets)}:", delete=True, archive=not self._relay and draw.random() < 0.5
            )
        try:
            while self._advances():
                time.sleep(draw.random() ** 2 * 0.4)
                if kills and self._strike(victim := draw.choice(self._victims)):
                    kills -= 1
                    self.counts[victim] += 1
                    for target in targets:
                        self._inspect(target, old, new)
            for target in targets:
                assert target.files() == new, "a file is wrong, missing or not deleted"
                assert target.strays() == [], f"something stray is left: {target.strays()}"
            assert "Traceback" not in log.read_text(errors="replace")
        except AssertionError:
            self._keep_log("failure")
            raise

    def _inspect(self, target: Folder | Bucket, old: dict[str, bytes], new: dict[str, bytes]) -> None:
        found = target.files()
        for name, data in found.items():
            assert data in (new.get(name), old.get(name)), f"{name} is neither version"
        if old.keys() - found.keys():
            assert new.items() <= target.files().items(), "something was deleted before the rest had arrived"

    def _advances(self) -> bool:
        """Waits for a change at the destination. Returns False once a dispatcher has done all."""
        before, deadline = self._pulse(), time.monotonic() + STALL
        if self._run is None:
            self._run = PROCESSES.Process(target=dispatch, args=(self._folder,))
            self._run.start()
        while self._run.exitcode is None:
            if self._pulse() != before:
                return True
            if time.monotonic() > deadline:
                self.counts["stalls"] += 1
                psutil.Process(self._run.pid).send_signal(signal.SIGURG)  # It writes each thread's stack to its log.
                time.sleep(1)
                self._keep_log(f"stall{self.counts['stalls']}")
                self._kill_dispatcher()
                return self._advances()
            time.sleep(0.03)
        status, self._run = self._run.exitcode, None
        assert status == 0, f"the dispatcher exited with {status}"
        return False

    def _pulse(self) -> object:
        return [target.pulse() for target in self._targets.values()]

    def _strike(self, victim: str) -> bool:
        """Returns whether there was anything to kill."""
        if self._run is None or self._run.exitcode is not None:
            return False
        with (self._folder / "run.log").open("a") as log:
            print(time.strftime("%T"), "the benchmark kills the", victim, file=log)
        if victim == "dispatcher":
            return self._kill_dispatcher()
        if self._relay:  # moto would forget its buckets.
            return self._relay.drop()
        if victim == "server":
            (host := self._random.choice(self._hosts)).stop()
            host.start()
            return True
        with suppress(psutil.NoSuchProcess):
            tops = [psutil.Process(self._run.pid), *(psutil.Process(host._process.pid) for host in self._hosts)]
            names = {"rsync": ["rsync"], "broadcast": ["ssh", "tar", "tail", "head"]}.get(
                self._way.split("-")[0], ["ssh"]
            )
            if movers := [child for top in tops for child in top.children(recursive=True) if child.name() in names]:
                self._random.choice(movers).kill()
                return True
        return False

    def _kill_dispatcher(self) -> bool:
        run, self._run = self._run, None
        if run:
            run.kill()
            run.join()
        return run is not None and run.exitcode == -signal.SIGKILL

    def _keep_log(self, name: str) -> None:
        self._logs.mkdir(parents=True, exist_ok=True)
        print("Kept", shutil.copy(self._folder / "run.log", self._logs / f"{self._way}-{name}.log"), file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1200, help="over all ways, of which those chosen get their share")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=list(WAYS))
    parser.add_argument("--logs", type=Path, default=Path("stalls"), help="where the log of a stall or failure is kept")
    arguments = parser.parse_args()
    os.environ.update(ENVIRONMENT)
    print("| Way | Dispatcher killed | Mover killed | Server killed | Files | Stalls |\n" + "| --- " * 6 + "|")
    for way in arguments.ways:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            trial = Trial(way, Path(folder), stack, arguments.seed, arguments.logs)
            trial.endure(-(-arguments.kills * WAYS[way][2] // sum(share for *_, share in WAYS.values())))
        print(f"| {way} |", *(f"{trial.counts[column]:,} |" for column in COLUMNS), flush=True)
    print("\nEvery byte arrived, nothing was deleted early, and nothing stray is left.")


if __name__ == "__main__":
    main()
