"""Steady arrivals for two services on PostgreSQL and a Dask cluster, while services and workers are killed.

python -m benchmarks.soak [--minutes 10] [--seed 1] [--folder DIR]

It exits with 1 if a job is lost, a processor does two things at once, or memory grows.
"""

import argparse
import json
import random
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from itertools import pairwise
from pathlib import Path
from statistics import mean, median

import psutil

from scheduler import Job, Scheduler
from scheduler.domain.records import UNFINISHED, State
from scheduler.launchers.launcher import LaunchError
from tests.support.command import Command, until
from tests.support.dask import Cluster
from tests.support.postgres import postgres_server
from tests.support.programs import guardians, lives

PROCESSORS = [f"p{number}" for number in range(6)]
SPARED = PROCESSORS[0]  # This worker lives throughout, so that a leak would show.
SLOT = 0.1
ARRIVALS = 1.0  # Jobs a second.
KILL_EVERY = 6  # Seconds, on average, between chances of a kill.
RESPITE = 10  # Seconds after a kill without another.
SETTLED = 0.5  # From this part of the run on, the dispatching service is spared too.
LAST_JOBS = 120  # Seconds after the last arrival, by which every job must be done.
GROWTH = 0.05  # The most that a process may grow and count as flat.
WITNESS = [sys.executable, "-IS", str(Path(__file__).with_name("soak_witness.py"))]


class Soak:
    def __init__(self, folder: Path, stack: ExitStack, seed: int) -> None:
        self.folder = folder
        self.work, self.fate = random.Random(f"work {seed}"), random.Random(f"fate {seed}")
        self.cluster = stack.enter_context(Cluster(folder, PROCESSORS))
        database = stack.enter_context(postgres_server()).new_database()
        self.bisched = stack.enter_context(closing(Command(folder)))
        self.bisched.write("bisched.toml", self._configuration(database))
        self.scheduler = stack.enter_context(Scheduler(folder / "bisched.toml"))
        self.slots: dict[str, int] = {}  # Of each command.
        self.copies: list[tuple[Path, Path]] = []
        self._unsent: list[tuple[str, str, str]] = []
        self._last_kill = time.monotonic()
        self.kills = Counter[str]()
        self.stranded: set[psutil.Process] = set()
        stack.callback(lambda: [program.kill() for program in self.stranded if lives(program)])
        self.memory = defaultdict[str, list[tuple[float, float]]](list)  # (Part of the run, MB).
        self.services = [self._serve(), self._serve()]
        until(self._dispatching, "a service to dispatch")

    def run(self, seconds: float) -> None:
        events = [(moment, self._arrive) for moment in _poisson(self.work, 1 / ARRIVALS, seconds)]
        events += [(moment, self._kill) for moment in _poisson(self.fate, KILL_EVERY, seconds)]
        events += [(step * seconds / 200, self._weigh) for step in range(200)]
        began = time.monotonic()
        for moment, event in sorted(events, key=lambda item: item[0]):
            time.sleep(max(began + moment - time.monotonic(), 0))
            event(moment / seconds)
        deadline = time.monotonic() + LAST_JOBS
        while (self._unsent or self.scheduler.jobs(states=UNFINISHED)) and time.monotonic() < deadline:
            self._send_copies()
            time.sleep(1)

    def _configuration(self, database: str) -> str:
        # A slice that a kill cuts short uses up an attempt, and no job should fail for bad luck.
        lines = [f'database = "{database}"', f"slot = {SLOT}", "retries = 20", 'launcher = "dask"', "[dask]"]
        dask = self.cluster.settings().model_dump(mode="json")
        lines += (f"{name} = {json.dumps(value)}" for name, value in dask.items())
        for name in PROCESSORS:
            lines += (f"[processors.{name}]", f'url = "{self.folder / name}"', 'max_rate = "1 MB/s"')
        return "\n".join(lines)

    def _serve(self) -> subprocess.Popen[bytes]:
        return self.bisched.start("serve", "--cron", "*/10 * * * * *")

    def _dispatching(self) -> subprocess.Popen[bytes] | None:
        return next((service for service in self.services if "Dispatching" in service.log.read_text()), None)

    def _arrive(self, part: float) -> None:
        name, (a, b) = f"job{len(self.slots) + len(self.copies)}", self.work.sample(PROCESSORS, 2)
        slots = self.work.choices([1, 3, 8, 80], [8, 6, 4, 1])[0]
        if self.work.random() < 0.1:
            self.copies.append((self.folder / a / name, self.folder / b / name))
            self.copies[-1][0].write_bytes(self.work.randbytes(slots * 100_000))
            self._unsent.append((name, a, b))
        else:
            self.slots[name] = slots
            command = shlex.join([*WITNESS, str(self.folder), "{id}", "{a}", "{b}", "{start}", "{end}", str(SLOT)])
            self.scheduler.add([Job(id=name, a=a, b=b, duration=round(slots * SLOT, 3), command=command)])
        self._send_copies()

    def _send_copies(self) -> None:
        """A copy is listed on its workers, and so is refused while one is away. It waits here for them."""
        for name, a, b in list(self._unsent):
            if self.cluster.is_up(a) and self.cluster.is_up(b):
                with suppress(LaunchError):
                    self.scheduler.copy(f"{a}:{name}", f"{b}:{name}")
                    self._unsent.remove((name, a, b))

    def _kill(self, part: float) -> None:
        draw, names = self.fate.random(), self.fate.sample(PROCESSORS[1:], len(PROCESSORS) - 1)
        if not self._has_recovered():  # Else a slow machine would do nothing but start processes.
            return
        self._last_kill = time.monotonic()
        if draw < 0.5:
            self._kill_service(self._dispatching() if part < SETTLED else None)
        else:
            self._kill_worker(max(names, key=lambda name: len(self._programs(name))), with_guardian=draw < 0.75)

    def _has_recovered(self) -> bool:
        """Whether every process is back, and work is being done."""
        if time.monotonic() < self._last_kill + RESPITE:
            return False
        speaking = all(service.log.read_text() for service in self.services)
        return speaking and all(map(self.cluster.is_up, PROCESSORS)) and any(map(self._programs, PROCESSORS))

    def _kill_service(self, active: subprocess.Popen[bytes] | None) -> None:
        victim = active or next(service for service in self.services if service is not self._dispatching())
        victim.send_signal(signal.SIGSTOP)
        if active:
            self._strand(PROCESSORS)
        self.kills["dispatching services" if active else "standby services"] += 1
        victim.kill()
        victim.wait()
        self.services[self.services.index(victim)] = self._serve()

    def _kill_worker(self, name: str, with_guardian: bool) -> None:
        worker = self.cluster.processes[name]
        worker.send_signal(signal.SIGSTOP)  # Or it could replace its guardian.
        self._strand([name])
        doomed = guardians(worker.pid) if with_guardian else []
        for guardian in doomed:
            guardian.kill()
        self.kills["workers with their guardians" if doomed else "workers"] += 1
        self.cluster.kill(name)
        self.cluster.start(name, wait=False)

    def _programs(self, name: str) -> list[psutil.Process]:
        worker = self.cluster.processes[name].pid
        return [child for child in psutil.Process(worker).children() if lives(child) and child not in guardians(worker)]

    def _strand(self, names: list[str]) -> None:
        """Freezes the programs that are about to be orphaned. Now they hold their locks until bisched ends them."""
        for program in (program for name in names for program in self._programs(name)):
            with suppress(psutil.NoSuchProcess):
                program.suspend()
                self.stranded.add(program)

    def _weigh(self, part: float) -> None:
        processes = {
            "dispatching service": self._dispatching(),
            f"worker {SPARED}": self.cluster.processes[SPARED],
            "Dask's scheduler": self.cluster.processes["scheduler"],
        }
        for name, process in processes.items():
            if process:
                self.memory[name].append((part, psutil.Process(process.pid).memory_info().rss / 1e6))


def _poisson(draw: random.Random, gap: float, end: float) -> Iterator[float]:
    moment = 0.0
    while (moment := moment + draw.expovariate(1 / gap)) < end:
        yield moment


def read_journal(folder: Path) -> dict[str, list[tuple[str, int, int]]]:
    journal = defaultdict(list)
    for event, job, start, end in map(str.split, (folder / "journal").read_text().splitlines()):
        journal[event].append((job, int(start), int(end)))
    return journal


def require_working_witness() -> None:
    """Two witnesses side by side on one processor must see each other."""
    with tempfile.TemporaryDirectory() as folder:
        with subprocess.Popen([*WITNESS, folder, "first", "p", "q", "0", "1", "60"]) as first:
            until(lambda: Path(folder, "journal").exists() and read_journal(Path(folder))["began"])
            subprocess.run([*WITNESS, folder, "second", "q", "r", "0", "1", "0"], check=True)
            first.kill()
        assert read_journal(Path(folder))["overlap"] == [("second", 0, 1)]


def faults(soak: Soak) -> dict[str, int]:
    """Each of these must be zero."""
    journal, covered = read_journal(soak.folder), defaultdict(set)
    for job, start, end in journal["ended"]:
        covered[job].update(range(start, end))
    states = Counter(job.state for job in soak.scheduler.jobs())
    turns, finished = defaultdict(list), defaultdict(list)
    for piece in soak.scheduler.slices():
        if piece.outcome == "ok" and piece.job in soak.slots:
            finished[piece.job] += range(piece.start, piece.end)
        if piece.outcome != "lost":  # Nobody saw when those ended.
            for processor in (piece.a, piece.b):
                turns[processor].append((piece.started_at, piece.ended_at))
    return {
        "Commands with a slot that no program finished": sum(
            covered[job] != set(range(slots)) for job, slots in soak.slots.items()
        ),
        "Programs that found a processor's lock taken": len(journal["overlap"]),
        "Stranded programs that still live": sum(map(lives, soak.stranded)),
        "Copies missing or different": sum(
            not copy.exists() or copy.read_bytes() != source.read_bytes() for source, copy in soak.copies
        ),
        "Jobs not done in the database": len(soak.slots) + len(soak.copies) - states[State.DONE],
        "Commands whose stored slices do not tile their work": sum(
            finished[job] != list(range(slots)) for job, slots in soak.slots.items()
        ),
        # The small files of one batch share their times.
        "Stored slices that overlap on a processor": sum(
            later[0] < earlier[1] for spans in turns.values() for earlier, later in pairwise(sorted(set(spans)))
        ),
        "Services that ended by themselves": sum(service.poll() is not None for service in soak.services),
        "Tracebacks in the services' logs": sum(
            log.read_text().count("Traceback") for log in soak.folder.glob("log-*")
        ),
        "Processes that grew": sum(growth(samples) > GROWTH for samples in soak.memory.values()),
    }


def tenths(samples: list[tuple[float, float]]) -> list[float | None]:
    groups = [[size for part, size in samples if int(10 * part) == tenth] for tenth in range(10)]
    return [median(group) if group else None for group in groups]


def growth(samples: list[tuple[float, float]]) -> float:
    """From the seventh tenth, when the last service has warmed up, to the end."""
    first, *_, last = filter(None, tenths(samples)[int(10 * SETTLED) + 1 :])
    return last / first - 1


def report(soak: Soak) -> None:
    journal = read_journal(soak.folder)
    flow = [(job.finished_at - job.added_at).total_seconds() for job in soak.scheduler.jobs(states=[State.DONE])]
    print(f"Jobs: {len(soak.slots)} commands and {len(soak.copies)} copies; plans: {len(soak.scheduler.plans())}")
    print("Killed:", ", ".join(f"{count} {what}" for what, count in sorted(soak.kills.items())))
    print("Stored slices:", dict(Counter(piece.outcome for piece in soak.scheduler.slices())))
    print(f"Programs: {len(journal['began'])} began, {len(journal['ended'])} ended, {len(soak.stranded)} stranded")
    print(f"Flow time: median {median(flow):.1f} s, mean {mean(flow):.1f} s, longest {max(flow):.1f} s")
    print("Median resident MB in each tenth of the run:")
    for name, samples in soak.memory.items():
        sizes = "".join(f"{size:7.1f}" if size else "      -" for size in tenths(samples))
        print(f"  {name:20}{sizes}  {growth(samples):+.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="a new folder in which to keep the logs and the journal")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are stopped.
    require_working_witness()
    with ExitStack() as stack:
        folder = arguments.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()), "soak")
        folder.mkdir()
        soak = Soak(folder.resolve(), stack, arguments.seed)
        soak.run(60 * arguments.minutes)
        report(soak)
        found = faults(soak)
    for what, count in found.items():
        print(f"{what}: {count}")
    sys.exit(any(found.values()))


if __name__ == "__main__":
    main()
