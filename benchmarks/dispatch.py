"""How fast the dispatcher turns slices over on SQLite, and how long a re-plan of many stored jobs takes.

python -m benchmarks.dispatch [--against CHECKOUT]

With another checkout of bisched, the two take turns, and each figure is the median of three runs.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from scheduler import Job, Scheduler, Settings

CASES = [("callable", 10_000, 100), ("callable", 10_000, 16), ("callable", 2000, 2), ("command", 2000, 16)]


def random_jobs(count, processors, longest, seed=0, **work):
    chance = random.Random(seed)
    pairs = (chance.sample(range(processors), 2) for _ in range(count))
    return [
        Job(id=f"{seed}-{n}", a=a, b=b, duration=chance.randint(1, longest), **work) for n, (a, b) in enumerate(pairs)
    ]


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


def measure(case, checkout):
    command = [sys.executable, "-P", __file__, "--case", str(case)]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(checkout)}))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--case", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        database = Path(name) / "bisched.db"
        if options.case is not None:
            kind, count, processors = CASES[options.case]
            work = {"call": lambda: None} if kind == "callable" else {"command": "true"}
            print(slices_a_second(database, random_jobs(count, processors, 1, **work)))
            return
        checkouts = [Path(__file__).parents[1], *([options.against.resolve()] if options.against else [])]
        print("| Slices | Processors | Slices a second | Of the other checkout's |\n| --- | --- | --- | --- |")
        for case, (kind, count, processors) in enumerate(CASES):
            runs = [[measure(case, checkout) for checkout in checkouts] for _ in range(3)]
            ours, *theirs = map(median, zip(*runs, strict=True))
            ratio = f"{ours / theirs[0]:.2f}" if theirs else ""
            print(f"| {count:,} no-op {kind}s | {processors} | {ours:,.0f} | {ratio} |", flush=True)
        seconds, plan = replan_seconds(database, 100_000)
        gap = plan.cost / plan.lower_bound - 1
        print(f"\nRe-plan of {plan.jobs:,} stored jobs: {seconds:.1f} s, proved within {gap:.1%}")


if __name__ == "__main__":
    main()
