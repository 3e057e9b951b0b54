"""The largest files, and the first answer after an install."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.families import all_pairs, random_pairs, write_instance
from benchmarks.solver.command import bisched_solve
from benchmarks.solver.markdown import heading, row

_EXAMPLE = Path(__file__).parents[2] / "config" / "jobs.csv"


def large_files(jobs: int, seed: int) -> None:
    cases = {
        "All pairs among 512 processors": all_pairs(512),
        "Jobs of 1 to 100 slots, ten on each processor": random_pairs(np.random.default_rng(seed), jobs, jobs // 5),
    }
    heading("Default settings", "Jobs", "Time", "Memory", "Proved gap")
    with tempfile.TemporaryDirectory() as folder:
        for name, instance in cases.items():
            write_instance(instance, path := Path(folder, "jobs.csv"))
            solved = bisched_solve(path)
            row(name, f"{instance.edges:,}", *solved.usage, f"{solved.gap:.2%}")


def first_answer() -> None:
    """The least of five times, taken in turn."""
    imports, answers = map(min, zip(*((_importing(), _answering()) for _ in range(5)), strict=True))
    heading("With numba's cache empty", "Time", "Ratio")
    row("Importing numpy, pydantic, networkx, typer and rich", f"{imports:.2f} s", "1.0")
    row("`bisched solve config/jobs.csv`", f"{answers:.2f} s", f"{answers / imports:.1f}")


def _importing() -> float:
    began = time.monotonic()
    subprocess.run([sys.executable, "-c", "import numpy, pydantic, networkx, typer, rich"], check=True)
    return time.monotonic() - began


def _answering() -> float:
    with tempfile.TemporaryDirectory() as cache:
        return bisched_solve(_EXAMPLE, cache=Path(cache)).seconds
