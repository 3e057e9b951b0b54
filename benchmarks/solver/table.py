"""Each file under first-come-first-served, `greedy`, CP-SAT and `auto`."""

import tempfile
from pathlib import Path
from statistics import mean

from benchmarks.families import read_instance
from benchmarks.solver.command import bisched_solve
from benchmarks.solver.markdown import heading, row
from benchmarks.solver.rival import cp_sat
from scheduler.semc.first_fit import first_fit
from scheduler.semc.greedy import smith_order


def compare(paths: list[Path], seconds: float) -> None:
    """Costs over that of `auto` with the whole time. CP-SAT cannot break a job, so its match is the unbroken column."""
    short = seconds / 10
    rivals = "First come", "`greedy`", f"CP-SAT {seconds:g} s, unbroken"
    heading(
        "File", "Jobs", *rivals, f"`auto` {short:g} s, unbroken", f"`auto` {short:g} s", f"Proved gap at {seconds:g} s"
    )
    gaps, ratios = [], []
    for path in paths:
        instance = read_instance(path)
        with tempfile.TemporaryDirectory() as folder:
            runs = (_unbroken(path, Path(folder)), short), (path, short), (path, seconds)
            unbroken, quick, long = (bisched_solve(jobs, "--time-limit", limit, "--epsilon", 0) for jobs, limit in runs)
        rival, greedy = cp_sat(instance, seconds), instance.cost(first_fit(instance, smith_order(instance)))
        costs = long.first_come, greedy, rival, unbroken.cost, quick.cost
        cells = ("–" if cost is None else f"{cost / long.cost:.3f}" for cost in costs)
        row(f"`{path.stem}`", instance.edges, *cells, f"{long.gap:.2%}")
        gaps.append(long.gap)
        if rival:
            ratios.append((unbroken.cost / rival, quick.cost / rival))
    print(f"\nMean proved gap: {mean(gaps):.2%}.")
    for name, each in zip(
        ("Unbroken against unbroken", "Where ours may break jobs"), zip(*ratios, strict=True), strict=False
    ):
        print(f"{name}, our cost over CP-SAT's on {len(each)} files: mean {mean(each):.3f}, worst {max(each):.3f}.")


def _unbroken(path: Path, folder: Path) -> Path:
    header, *lines = path.read_text().splitlines()
    (folder / path.name).write_text("\n".join([f"{header},preemptible", *(f"{line},false" for line in lines)]))
    return folder / path.name
