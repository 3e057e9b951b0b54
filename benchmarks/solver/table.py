"""Each file under first-come-first-served, shortest first, CP-SAT, `ptas` and `auto`."""

import csv
import tempfile
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import numpy as np

from benchmarks.families import read_instance
from benchmarks.solver.command import Solved, bisched_solve
from benchmarks.solver.rival import cp_sat
from scheduler.semc.bounds import split_bound
from scheduler.semc.first_fit import first_fit

_LONG, _SHORT, _PTAS = 10, 1, 2  # Seconds.


class Row(NamedTuple):
    shortest_first: int
    rival: int | None
    ptas: Solved | None
    short: Solved
    unbroken: Solved
    long: Solved


def measure(path: Path) -> Row:
    instance = read_instance(path)
    header, *lines = path.read_text().splitlines()
    with tempfile.TemporaryDirectory() as folder:
        whole = Path(folder, path.name)
        whole.write_text("\n".join([f"{header},preemptible", *(f"{line},false" for line in lines)]))
        short, unbroken, long = (
            bisched_solve(jobs, "--time-limit", limit, "--epsilon", 0)
            for jobs, limit in ((path, _SHORT), (whole, _SHORT), (path, _LONG))
        )
    shortest_first = instance.cost(first_fit(instance, np.argsort(instance.demand, kind="stable")))
    ptas = bisched_solve(path, "--algorithm", "ptas", "--time-limit", _PTAS)
    return Row(shortest_first, cp_sat(instance, _LONG), ptas, short, unbroken, long)


def corpus_table(corpus: Path) -> bool:
    """Costs over the best known, and bounds over the reference bound. Returns whether every bar is met."""
    with (corpus / "reference.csv").open() as file:
        known = {row["file"]: (int(row["best_known"]), int(row["lower_bound"])) for row in csv.DictReader(file)}
    rows = _table({corpus / f"{name}.csv": figures for name, figures in known.items()})
    costs = [row.long.cost / cost for row, (cost, _) in zip(rows, known.values(), strict=True)]
    bounds = [row.long.bound / bound for row, (_, bound) in zip(rows, known.values(), strict=True)]
    print(f"Cost over the best known: worst {max(costs):.4f}, mean {mean(costs):.4f}.")
    print(f"Bound over the reference: worst {min(bounds):.4f}.")
    return _beats_rival(rows) and max(costs) <= 1.005 and mean(costs) <= 1.001 and min(bounds) >= 0.997


def families_table(paths: list[Path]) -> bool:
    """Nothing is known of these files, so costs are over that of `auto`, and bounds over the split bound."""
    return _beats_rival(_table({path: (None, split_bound(read_instance(path)).bound) for path in paths}))


def _table(references: dict[Path, tuple[int | None, int]]) -> list[Row]:
    heads = (
        "File|First come|Shortest first|CP-SAT 10 s|`ptas`|`auto` 1 s, unbroken|`auto` 1 s|`auto` 10 s|Bound|Proved gap"
    )
    print(f"| {heads.replace('|', ' | ')} |\n| --- |{' ---: |' * heads.count('|')}")
    rows = []
    for path, (known, bound) in references.items():
        rows.append(row := measure(path))
        ours = (solved and solved.cost for solved in (row.ptas, row.unbroken, row.short, row.long))
        costs = (row.long.first_come, row.shortest_first, row.rival, *ours)
        cells = ("–" if cost is None else f"{cost / (known or row.long.cost):.4f}" for cost in costs)
        print(
            f"| `{path.stem}` | {' | '.join(cells)} | {row.long.bound / bound:.4f} | {row.long.gap:.2%} |", flush=True
        )
    overrun = max(max(row.long.seconds - _LONG, row.short.seconds - _SHORT) for row in rows)
    print(f"\nLongest overrun of a limit: {overrun:.1f} s.")
    return rows


def _beats_rival(rows: list[Row]) -> bool:
    ratios = [(row.short.cost / row.rival, row.unbroken.cost / row.rival) for row in rows if row.rival]
    short, unbroken = zip(*ratios, strict=True)
    for name, each in (("Our 1 s", short), ("Our 1 s without preemption", unbroken)):
        print(f"{name} over CP-SAT's 10 s, on {len(each)} files: worst {max(each):.4f}, mean {mean(each):.4f}.")
    return max(short) <= 1 and mean(short) <= 0.9
