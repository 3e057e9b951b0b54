"""Measures `--algorithm ptas`: its plans, where their quality comes from, how its time grows, and its first run.

python -m benchmarks.ptas CORPUS [--only small|large|generated|sources|scaling|first]
"""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks import families
from scheduler.semc.bounds import split_bound
from scheduler.semc.first_fit import first_fit
from scheduler.semc.greedy import smith_order
from scheduler.semc.instance import Instance
from scheduler.semc.ptas import bounded_degree, programme, record, scheme
from scheduler.semc.ptas.tables import PENDANT
from scheduler.semc.request import Request
from scheduler.semc.solver import solve

LARGE = ("zoo-links", "backbone-planar", "delaunay-3k", "tree-2k", "partial3tree-2k", "backup-hubs")
GENERATED = ("backbone-600", "delaunay-800", "tree-2000", "partial-3-tree-1000", "backup-hubs-500")
SEED = 7
# A child's peak memory starts at that of its parent, so a small process stands between this one and the command.
METERED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print("", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Run(NamedTuple):
    plan: dict[str, Any]
    seconds: float
    megabytes: float
    messages: str


def command(jobs: Path, **environment: str) -> Run:
    """Runs the installed command on a file."""
    words = [str(Path(sys.executable).with_name("bisched")), "solve", str(jobs), "--algorithm", "ptas", "--json"]
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", METERED, *words], env=os.environ | environment, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    plan, kilobytes = done.stdout.rsplit(maxsplit=1)
    return Run(json.loads(plan), time.perf_counter() - began, int(kilobytes) / 1000, done.stderr.strip())


def column(path: Path, name: str) -> dict[str, int]:
    with path.open(newline="") as file:
        return {row["file"]: int(row[name]) for row in csv.DictReader(file)}


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def cost_of(instance: Instance, request: Request) -> int:
    return instance.cost(solve(instance, "ptas", request).colouring)


def small(corpus: Path, _: Path) -> None:
    optima = column(corpus / "small-optima.csv", "optimum")
    row("ε", "Worst cost / optimum", "Bound above optimum", "Certified", "By the top rung", "Searched", "Slowest")
    for epsilon in (0.5, 0.1, 0.0):
        request, worst, slowest, counts = Request(epsilon=epsilon), 0.0, 0.0, np.zeros(4, int)
        for name, optimum in optima.items():
            instance, began = families.read_instance(corpus / "small" / f"{name}.csv"), time.perf_counter()
            result = solve(instance, "ptas", request)
            cost, bound, details = instance.cost(result.colouring), result.bound, result.details
            worst, slowest = max(worst, cost / optimum), max(slowest, time.perf_counter() - began)
            counts += (
                bound > optimum,
                request.certifies(cost, bound),
                details["exhaustive"],
                details["searched_components"],
            )
        row(str(epsilon), worst, *counts, f"{slowest:.1f} s")


def compare(best: dict[Path, int]) -> None:
    row("File", "Cost / best", "Cost / bound", "Width", "Large / small / frequent", "Strips", "Time", "Memory")
    ratios = []
    for jobs, cost in best.items():
        plan, seconds, megabytes, _ = command(jobs)
        details = plan["details"]
        ratios.append(plan["cost"] / cost)
        kinds = " / ".join(str(details[f"{kind}_edges"]) for kind in ("large", "small", "frequent"))
        shape = details["width"], kinds, details["strips"]
        row(
            jobs.stem, ratios[-1], plan["cost"] / plan["lower_bound"], *shape, f"{seconds:.1f} s", f"{megabytes:.0f} MB"
        )
    row("Mean", statistics.mean(ratios))


def large(corpus: Path, _: Path) -> None:
    best = column(corpus / "reference.csv", "best_known")
    compare({corpus / f"{name}.csv": best[name] for name in LARGE})


def generated(_: Path, folder: Path) -> None:
    """The best cost here is that of `auto` with its whole default budget."""
    best = {}
    for name in GENERATED:
        instance = families.FAMILIES[name](np.random.default_rng(SEED))
        families.write_instance(instance, folder / f"{name}.csv")
        best[folder / f"{name}.csv"] = instance.cost(solve(instance, "auto", Request(epsilon=0)).colouring)
    compare(best)


def handicaps() -> dict[str, AbstractContextManager[Any]]:
    """Ways to take one part out of the algorithm."""
    choose, problem_of = programme.choose, programme._problem

    def the_pilot(instance, walk, offered, share, states, *_):
        return choose(instance, walk, offered, share, states, stop=lambda: True)

    def by_cost_so_far(*arguments):
        problem = problem_of(*arguments)
        return problem._replace(entry_weight=problem.entry_weight * (problem.entry_step == PENDANT))

    return {
        "Whole": nullcontext(),
        "No programme": patch.object(bounded_degree, "choose", the_pilot),
        "No ranking": patch.object(programme, "_problem", by_cost_so_far),
        "No compaction": patch.object(record, "compacted", lambda _, colouring: colouring),
    }


def sources(corpus: Path, _: Path) -> None:
    """Costs over the best known. The last four climb the first two rungs to their end."""
    best = column(corpus / "reference.csv", "best_known")
    row("File", "Shortest first", "Pilot", "One pass", "Compacted", *handicaps())
    for name in LARGE:
        instance = families.read_instance(corpus / f"{name}.csv")
        orders = smith_order(instance), np.argsort(split_bound(instance).finish, kind="stable")
        costs = [instance.cost(first_fit(instance, order)) for order in orders]
        costs += [stage.cost for stage in solve(instance, "ptas", Request(effort=0)).stages]
        for handicap in handicaps().values():
            with handicap, patch.object(scheme, "LADDER", scheme.LADDER[:2]):
                costs.append(cost_of(instance, Request(epsilon=0)))
        row(name, *(cost / best[name] for cost in costs))


def scaling(*_: Path) -> None:
    """The least of two times, with the default budget and with one pass through the paper alone."""
    base, tenfold = (families.partial_ktree(np.random.default_rng(SEED), vertices, 2) for vertices in (3000, 30_000))
    jitter = np.random.default_rng(SEED).integers(10**6, size=base.edges)
    cases = {
        "3,000 vertices": base,
        "30,000 vertices": tenfold,
        "Durations × 10⁶": base._replace(demand=base.demand * 10**6),
        "The same, with no common factor": base._replace(demand=base.demand * 10**6 + jitter),
    }

    def seconds(instance: Instance, request: Request) -> float:
        began = time.perf_counter()
        solve(instance, "ptas", request)
        return time.perf_counter() - began

    row("Partial 2-tree", "Jobs", "Default", "Ratio", "One pass", "Ratio")
    requests, baseline = (Request(), Request(effort=0)), None
    for name, instance in cases.items():
        times = [min(seconds(instance, request) for _ in range(2)) for request in requests]
        baseline = baseline or times
        cells = (
            cell for now, then in zip(times, baseline, strict=True) for cell in (f"{now:.2f} s", f"{now / then:.1f}")
        )
        row(name, instance.edges, *cells)


def first(corpus: Path, folder: Path) -> None:
    for cache in ("empty", "full"):
        run = command(corpus / "zoo-links.csv", NUMBA_CACHE_DIR=str(folder / "cache"))
        print(f"zoo-links, numba's cache {cache}: {run.seconds:.1f} s. It says: {run.messages or 'nothing'}")


def main() -> None:
    parts = {part.__name__: part for part in (small, large, generated, sources, scaling, first)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    options = parser.parse_args()
    cost_of(families.read_instance(options.corpus / "zoo-links.csv"), Request())  # Compiling is timed by itself.
    with tempfile.TemporaryDirectory() as folder:
        for name in options.only:
            print(f"\n{name}")
            parts[name](options.corpus, Path(folder))


if __name__ == "__main__":
    main()
