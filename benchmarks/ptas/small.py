"""Small trees, planar graphs and partial 3-trees at a fine ε, beside the best plans that are known for them."""

import json
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import numpy as np

from benchmarks.families import small_graphs
from benchmarks.solver.markdown import heading, row
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request
from scheduler.semc.solver import solve

SEED, EPSILON = 2, 0.005
_BEST = Path(__file__).with_name("best_known.json")


def compare(count: int, seconds: float) -> None:
    """Two run at a time, which if anything costs them."""
    names, graphs = zip(*small_graphs(SEED, count), strict=True)
    known = best_known(graphs)
    with ProcessPoolExecutor(2) as pool:
        costs, bounds = np.array(list(pool.map(_limited, graphs, repeat(seconds)))).T
    over = costs / np.minimum(costs, known) - 1
    heading(
        "Graphs", "Count", "Within 0.5% of the best known", "Worst", f"Certified at ε = {EPSILON}", "Worst proved gap"
    )
    for name in (*dict.fromkeys(names), "all"):
        some = np.array([name in (each, "all") for each in names])
        gap = costs[some] / bounds[some] - 1
        near, certified = (over[some] <= EPSILON).sum(), (gap <= EPSILON).sum()
        row(name, some.sum(), near, f"{over[some].max():.2%}", certified, f"{gap.max():.2%}")


def best_known(graphs: Iterable[Instance]) -> list[int]:
    known = json.loads(_BEST.read_text())
    try:
        return [known[_name(graph)] for graph in graphs]
    except KeyError:
        raise SystemExit("No plan is known for some of these graphs; run this with --search first.") from None


def search(count: int) -> None:
    """Notes afresh what `auto` finds. Its budget counts work, so any machine writes the same file."""
    known = {
        _name(graph): graph.cost(solve(graph, "auto", Request(epsilon=0, effort=0.4, seed=1)).colouring)
        for _, graph in small_graphs(SEED, count)
    }
    _BEST.write_text(json.dumps(known, indent=0) + "\n")


def _limited(graph: Instance, seconds: float) -> tuple[int, int]:
    result = solve(graph, "ptas", Request(epsilon=EPSILON, deadline=time.monotonic() + seconds))
    return graph.cost(result.colouring), result.bound


def _name(graph: Instance) -> str:
    """It tells the graphs apart, and shows it if another version of NumPy draws other ones."""
    return f"{graph.edges}-{graph.demand.sum()}-{graph.u @ graph.v}"
