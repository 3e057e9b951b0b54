"""python -m benchmarks.ptas [PART ...] [--corpus FOLDER] [--count 60] [--seconds 60] [--pictures docs/images]"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks import families
from benchmarks.ptas import ablation, figures, plots, reach, small
from scheduler.semc.request import Request
from scheduler.semc.solver import solve

CORPUS = ("zoo-links", "backbone-planar", "delaunay-3k", "tree-2k", "partial3tree-2k", "backup-hubs")
GENERATED = ("backbone-600", "delaunay-800", "tree-2000", "partial-3-tree-1000", "backup-hubs-500")


def main() -> None:
    parts = {
        "small": lambda: small.compare(options.count, options.seconds / 12),
        "certified": lambda: figures.certified(files, options.seconds),
        "reach": reach.tables,
        "scaling": figures.scaling,
        "ablation": ablation.tables,
        "unannealed": lambda: ablation.without_annealing(options.count),
        "plots": lambda: plots.draw(options.pictures, options.seconds / 12),
    }
    parser = argparse.ArgumentParser(description="Measure the approximation scheme.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all if none is named")
    parser.add_argument("--corpus", type=Path, help="a folder of job files, in place of generated ones")
    parser.add_argument("--count", type=int, default=60, help="of the small graphs")
    parser.add_argument("--seconds", type=float, default=60, help="for a large file; a small one gets a twelfth")
    parser.add_argument("--pictures", type=Path, default=Path("docs/images"))
    parser.add_argument("--search", action="store_true", help="only write best_known.json again, for the small graphs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    if options.search:
        small.search(options.count)
        return
    if options.corpus:
        files = {name: families.read_instance(options.corpus / f"{name}.csv") for name in CORPUS}
    else:
        files = {name: families.FAMILIES[name](np.random.default_rng(1)) for name in GENERATED}
    solve(families.delaunay(np.random.default_rng(0), 40), "ptas", Request(epsilon=0, effort=0.1))  # Loads the kernels.
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
