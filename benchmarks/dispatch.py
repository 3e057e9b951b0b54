"""How fast the dispatcher turns slices over on SQLite, and how long a re-plan of many stored jobs takes.

python -m benchmarks.dispatch
"""

import random
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from scheduler import Job, Scheduler, Settings


def random_jobs(count, processors, longest, seed=0, **work):
    chance = random.Random(seed)
    pairs = (chance.sample(range(processors), 2) for _ in range(count))
    return [
        Job(id=f"{seed}-{n}", a=a, b=b, duration=chance.randint(1, longest), **work) for n, (a, b) in enumerate(pairs)
    ]


def bare_commits_a_second(folder, count=2000):
    """What the disk allows: one row a commit, as durable as the dispatcher's."""
    with closing(sqlite3.connect(folder / "bare.db", isolation_level=None)) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE t (n)")
        began = time.perf_counter()
        for number in range(count):
            connection.execute("INSERT INTO t VALUES (?)", (number,))
        return count / (time.perf_counter() - began)


def slices_a_second(database, jobs):
    """From the first slice's start to the last one's end."""
    with Scheduler(Settings(database=str(database))) as scheduler:
        assert scheduler.run(jobs).done == len(jobs)
        assert scheduler.plans(), "planning failed"
        slices = scheduler.slices()
    return len(slices) / (max(each.ended_at for each in slices) - slices[0].started_at).total_seconds()


def replan_seconds(database, count):
    """The whole of `bisched plan`, start-up included, after 1% more jobs have joined an earlier plan."""
    with Scheduler(Settings(database=str(database))) as scheduler:
        scheduler.add(random_jobs(count * 99 // 100, count // 5, 1000, command="work {start} {end}"))
        scheduler.plan()
        scheduler.add(random_jobs(count // 100, count // 5, 1000, seed=1, command="work {start} {end}"))
        began = time.perf_counter()
        command = [sys.executable, "-m", "scheduler", "plan"]
        subprocess.run(command, cwd=database.parent, check=True, capture_output=True)
        return time.perf_counter() - began, scheduler.plans()[-1]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bare = bare_commits_a_second(folder)
        print(f"Bare SQLite commits: {bare:,.0f} a second\n")
        print("| Slices | Processors | Slices a second | Of the bare commit rate |\n| --- | --- | --- | --- |")
        cases = [("callable", 20_000, 100), ("callable", 20_000, 16), ("callable", 5000, 2), ("command", 5000, 16)]
        for number, (kind, count, processors) in enumerate(cases):
            work = {"call": lambda: None} if kind == "callable" else {"command": "true"}
            rate = slices_a_second(folder / f"{number}.db", random_jobs(count, processors, 1, **work))
            print(f"| {count:,} no-op {kind}s | {processors} | {rate:,.0f} | {rate / bare:.2f} |", flush=True)
        seconds, plan = replan_seconds(folder / "bisched.db", 100_000)
        gap = plan.cost / plan.lower_bound - 1
        print(f"\nRe-plan of {plan.jobs:,} stored jobs: {seconds:.1f} s, proved within {gap:.1%}")


if __name__ == "__main__":
    main()
