"""Each file under two queues, CP-SAT, `greedy` and `auto`."""

import tempfile
from pathlib import Path
from statistics import mean

import numpy as np

from benchmarks.families import read_instance
from benchmarks.solver.command import bisched_solve
from benchmarks.solver.markdown import heading, row
from benchmarks.solver.rival import cp_sat
from scheduler.semc.construct.first_come import first_come_first_served
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model


def compare(paths: list[Path], seconds: float) -> None:
    """Costs over that of `auto` with the whole time. The rivals break no job, so their match is the unbroken column."""
    short = seconds / 10
    whole = "First come", "Shortest first", f"CP-SAT {seconds:g} s", f"`auto` {short:g} s, unbroken"
    heading("File", "Jobs", *whole, "`greedy`", f"`auto` {short:g} s", f"Proved gap at {seconds:g} s")
    proved, overruns, over_cp_sat, over_both = [], [], [], []
    for path in paths:
        instance = read_instance(path)
        with tempfile.TemporaryDirectory() as folder:
            runs = (_unbroken(path, Path(folder)), short), (path, short), (path, seconds)
            unbroken, quick, long = (bisched_solve(jobs, "--time-limit", limit, "--epsilon", 0) for jobs, limit in runs)
        rival, (queue, greedy) = cp_sat(instance, seconds), _shortest_first(instance)
        costs = long.first_come, queue, rival, unbroken.cost, greedy, quick.cost
        cells = ("–" if cost is None else f"{cost / long.cost:.3f}" for cost in costs)
        row(f"`{path.stem}`", f"{instance.edges:,}", *cells, f"{long.gap:.2%}")
        proved.append(long.gap)
        overruns += unbroken.seconds - short, quick.seconds - short, long.seconds - seconds
        over_cp_sat += [unbroken.cost / rival] if rival else []
        over_both.append(unbroken.cost / min(queue, rival or queue))
    print(
        f"\nMean proved gap: {mean(proved):.2%}. Longest overrun of a limit, start-up included: {max(overruns):.1f} s."
    )
    for name, ratios in {"CP-SAT": over_cp_sat, "the better of CP-SAT and shortest first": over_both}.items():
        if ratios:
            print(f"Unbroken, over {name}, on {len(ratios)} files: mean {mean(ratios):.3f}, worst {max(ratios):.3f}.")


def gaps(paths: list[Path], seconds: float) -> None:
    """The same without the short runs and CP-SAT."""
    heading("File", "Jobs", "First come", "Shortest first", "`greedy`", f"Proved gap at {seconds:g} s", "Time")
    proved = []
    for path in paths:
        instance, solved = read_instance(path), bisched_solve(path, "--time-limit", seconds, "--epsilon", 0)
        cells = (f"{cost / solved.cost:.3f}" for cost in (solved.first_come, *_shortest_first(instance)))
        row(f"`{path.stem}`", f"{instance.edges:,}", *cells, f"{solved.gap:.2%}", f"{solved.seconds:.1f} s")
        proved.append(solved.gap)
    print(f"\nMean proved gap: {mean(proved):.2%}.")


def _shortest_first(instance: Instance) -> tuple[int, int]:
    """The cost of a queue, which breaks no job, and that of first fit, which may."""
    order = np.argsort(instance.demand / instance.weight, kind="stable")
    ordered = instance.take(order)
    return ordered.cost(first_come_first_served(Model.of(ordered))), instance.cost(first_fit(instance, order))


def _unbroken(path: Path, folder: Path) -> Path:
    header, *lines = path.read_text().splitlines()
    (folder / path.name).write_text("\n".join([f"{header},preemptible", *(f"{line},false" for line in lines)]))
    return folder / path.name
