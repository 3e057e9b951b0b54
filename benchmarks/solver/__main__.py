"""python -m benchmarks.solver CORPUS [PART ...] [--seed 1] [--families NAME ...] [--picture docs/images/gap.png]

It exits with 1 if a figure misses its bar.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import scheduler
from benchmarks.families import FAMILIES, write_families
from benchmarks.solver.extremes import first_runs, large_files, small_files
from benchmarks.solver.plot import plot_gaps
from benchmarks.solver.table import corpus_table, families_table


def main() -> int:
    parts = {
        "small": lambda: small_files(arguments.corpus),
        "corpus": lambda: corpus_table(arguments.corpus),
        "families": lambda: families_table(write_families(Path(folder), arguments.seed, arguments.families)),
        "large": lambda: large_files(arguments.seed),
        "first-run": lambda: first_runs(arguments.corpus),
        "plot": lambda: plot_gaps(arguments.corpus, arguments.picture),
    }
    parser = argparse.ArgumentParser(description="Measure the default solver.")
    parser.add_argument("corpus", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all if none is named")
    parser.add_argument("--seed", type=int, default=1, help="of the generated files")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--picture", type=Path, default=Path("docs/images/gap.png"))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    scheduler.solve(arguments.corpus / "zoo-links.csv")  # Fills the cache, and loads the kernels.
    with tempfile.TemporaryDirectory() as folder:
        missed = [name for name in arguments.parts or parts if not parts[name]()]
    if missed:
        print("Missed a bar:", *missed)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
