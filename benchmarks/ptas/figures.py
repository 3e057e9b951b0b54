"""How soon large files are certified, and how the time of one pass grows."""

import gc
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import families
from benchmarks.solver.command import bisched_solve
from benchmarks.solver.markdown import heading, row
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request
from scheduler.semc.solver import solve

_EPSILON = 0.03


def certified(files: dict[str, Instance], seconds: float) -> None:
    """Through the command, start-up included."""
    heading("File", "Jobs", f"Ended by, at ε = {_EPSILON}", "Proved gap", "Rung", "Annealed pilots", "Time", "Memory")
    with tempfile.TemporaryDirectory() as folder:
        for name, instance in files.items():
            families.write_instance(instance, jobs := Path(folder, "jobs.csv"))
            solved = bisched_solve(jobs, "--algorithm", "ptas", "--epsilon", _EPSILON, "--time-limit", seconds)
            ended, rung, pilots = (solved.details[key] for key in ("ended_by", "rung", "annealed_pilots"))
            row(f"`{name}`", instance.edges, ended, f"{solved.gap:.2%}", rung, pilots, *solved.usage)


def scaling() -> None:
    """The least of three times for the first bound and one pass through the paper."""
    base, tenfold = (families.partial_ktree(np.random.default_rng(7), vertices, 2) for vertices in (3000, 30_000))
    jitter = np.random.default_rng(7).integers(10**6, size=base.edges)
    cases = {
        "3,000 processors": base,
        "30,000 processors": tenfold,
        "3,000, durations about 10⁶ times as long": base._replace(demand=base.demand * 10**6 + jitter),
    }
    times = [min(_one_pass(instance) for _ in range(3)) for instance in cases.values()]
    heading("Partial 2-tree", "Jobs", "One pass", "Ratio")
    for (name, instance), seconds in zip(cases.items(), times, strict=True):
        row(name, instance.edges, f"{seconds:.2f} s", f"{seconds / times[0]:.1f}")


def _one_pass(instance: Instance) -> float:
    gc.disable()  # As `scheduler.solve` does.
    began = time.process_time()
    solve(instance, "ptas", Request(effort=0))
    seconds = time.process_time() - began
    gc.enable()
    return seconds
