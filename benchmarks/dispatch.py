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

CASES = [("callable", 10_000, 100), ("callable", 2000, 2), ("command", 2000, 16)]


def random_jobs(count, processors, longest, seed=0, **work):
    chance = random.Random(seed)
    pairs = (chance.sample(range(processors), 2) for _ in range(count))
    return [
        Job(id=f"{seed}-{n}", a=a, b=b, duration=chance.randint(1, longest), **work) for n, (a, b) in enumerate(pairs)
    ]


def slices_a_second(database, jobs):
    """Over the second half of the slices, with the quickest solver, so that no planning goes on beside them."""
    with Scheduler(Settings(database=str(database), algorithm="greedy")) as scheduler:
        assert scheduler.run(jobs).done == len(jobs)
        assert scheduler.plans(), "planning failed"
        ends = sorted(each.ended_at for each in scheduler.slices())[len(jobs) // 2 :]
    return len(ends) / (ends[-1] - ends[0]).total_seconds()


def run_seconds(database, jobs):
    """To store, plan and run them, with the default solver."""
    with Scheduler(Settings(database=str(database))) as scheduler:
        began = time.perf_counter()
        assert scheduler.run(jobs).done == len(jobs)
        return time.perf_counter() - began


FIGURES = {each.__name__: each for each in (slices_a_second, run_seconds)}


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


def measure(case, figure, checkouts):
    """Ours, and its ratio to the other checkout's."""
    command = [sys.executable, "-P", __file__, "--case", str(case), "--figure", figure]
    environments = [os.environ | {"PYTHONPATH": str(checkout)} for checkout in checkouts]
    runs = [[float(subprocess.check_output(command, env=each)) for each in environments] for _ in range(3)]
    ours, *theirs = map(median, zip(*runs, strict=True))
    return ours, f"{ours / theirs[0]:.2f}" if theirs else ""


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--case", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--figure", choices=FIGURES, help=argparse.SUPPRESS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        database = Path(name) / "bisched.db"
        if options.case is not None:
            kind, count, processors = CASES[options.case]
            work = {"call": lambda: None} if kind == "callable" else {"command": "true"}
            print(FIGURES[options.figure](database, random_jobs(count, processors, 1, **work)))
            return
        checkouts = [Path(__file__).parents[1], *([options.against.resolve()] if options.against else [])]
        print("| Slices | Processors | Slices a second | Of the other's | The whole run | Of the other's |")
        print("| --- " * 6 + "|")
        for case, (kind, count, processors) in enumerate(CASES):
            (rate, ratio), (seconds, times) = (measure(case, figure, checkouts) for figure in FIGURES)
            cells = f"{rate:,.0f} | {ratio} | {seconds:.1f} s | {times}"
            print(f"| {count:,} no-op {kind}s | {processors} | {cells} |", flush=True)
        seconds, plan = replan_seconds(database, 100_000)
        gap = plan.cost / plan.lower_bound - 1
        print(f"\nRe-plan of {plan.jobs:,} stored jobs: {seconds:.1f} s, proved within {gap:.1%}")


if __name__ == "__main__":
    main()
