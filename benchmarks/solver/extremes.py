"""The smallest files, the largest, and the first run after an install."""

import csv
import tempfile
import time
from pathlib import Path

import numpy as np

import scheduler
from benchmarks.families import all_pairs, random_pairs, write_instance
from benchmarks.solver.command import bisched_solve


def small_files(corpus: Path) -> bool:
    with (corpus / "small-optima.csv").open() as file:
        optima = {corpus / "small" / f"{name}.csv": int(optimum) for name, optimum in list(csv.reader(file))[1:]}
    found = proved = false = longest = 0
    for path, optimum in optima.items():
        began = time.monotonic()
        plan = scheduler.solve(path, epsilon=0, time_limit=5)
        longest = max(longest, time.monotonic() - began)
        found += plan.cost == optimum
        proved += plan.status == "optimal"
        false += plan.lower_bound > optimum
    print(f"Of {len(optima)} optima: {found} found, {proved} proved, {false} false bounds; at most {longest:.2f} s.")
    return found == len(optima) and proved >= 0.9 * len(optima) and not false


def large_files(seed: int) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        pairs, million = Path(folder, "pairs.csv"), Path(folder, "million.csv")
        write_instance(all_pairs(512), pairs)
        write_instance(random_pairs(np.random.default_rng(seed), 1_000_000, 200_000), million)
        _report("All pairs among 512", pairs)
        default = _report("1,000,000 jobs", million)
        limited = _report("1,000,000 jobs", million, "--time-limit", 50)
    return default.seconds <= 60 and default.megabytes <= 2048 and default.gap <= 0.15 and limited.seconds <= 54


def first_runs(corpus: Path) -> bool:
    jobs = corpus / "zoo-links.csv"
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as two:
        patient = _report("Empty cache", jobs, cache=Path(one))
        hurried = _report("Empty cache", jobs, "--time-limit", 1, cache=Path(two))
        _report("The run after that", jobs, cache=Path(two))
        _report("Full cache", jobs, cache=Path(two))
    return patient.seconds < 30 and hurried.seconds <= 5


def _report(name: str, jobs: Path, *options: object, cache: Path | None = None):
    solved = bisched_solve(jobs, *options, cache=cache)
    print(name, *options, f"| {solved.seconds:.1f} s | {solved.megabytes:.0f} MiB | gap {solved.gap:.2%}", flush=True)
    return solved
