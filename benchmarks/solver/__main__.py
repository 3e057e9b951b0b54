"""python -m benchmarks.solver [PART ...] [--corpus FOLDER] [--seconds 10] [--jobs 1000000] [--seed 1]"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.families import write_families
from benchmarks.solver.command import job_files
from benchmarks.solver.extremes import first_answer, large_files
from benchmarks.solver.groups import compare_deadlines, compare_groups
from benchmarks.solver.table import compare, gaps


def main() -> None:
    def files() -> list[Path]:
        return job_files(options.corpus) if options.corpus else write_families(Path(folder), options.seed)

    parts = {
        "files": lambda: compare(files(), options.seconds),
        "gaps": lambda: gaps(files(), options.seconds),
        "large": lambda: large_files(options.jobs, options.seed),
        "first": first_answer,
        "groups": lambda: compare_groups(options.corpus, options.seeds),
        "deadlines": lambda: compare_deadlines(options.seeds),
    }
    parser = argparse.ArgumentParser(description="Measure the default solver.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all if none is named")
    parser.add_argument("--corpus", type=Path, help="a folder of job files, in place of generated ones")
    parser.add_argument("--seconds", type=float, default=10, help="for each file and solver")
    parser.add_argument("--jobs", type=int, default=1_000_000, help="in the largest file")
    parser.add_argument("--seed", type=int, default=1, help="of the generated files")
    parser.add_argument("--seeds", type=int, default=3, help="generated files of each kind, with groups or deadlines")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    subprocess.run([sys.executable, "-m", "scheduler.semc.compilation"], check=True)  # Fills numba's cache.
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
