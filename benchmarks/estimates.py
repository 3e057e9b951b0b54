"""Mean finish with wrong estimates, over that of an ideal shortest-first queue.

python -m benchmarks.estimates [--corpus FOLDER] [--seeds N]   the dispatcher and the planner on a simulated clock
python -m benchmarks.estimates --real [--seeds N]              `bisched run` and GNU parallel, on real processes

A job's true length is its estimate times a log-normal factor. The queue knows the estimates, and has no overhead.
"""

import argparse
import csv
import shlex
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np
import psutil

from benchmarks import families
from benchmarks.simulation import Simulation, Trial, shortest_first

SIGMAS = (0, 0.5, 1)
PAUSES = {"never": "unbroken", "suspend": "suspended", "range": "in ranges"}
GENERATED = {
    "open shop, 10 × 10": lambda random: families.open_shop(random, 10),
    "open shop, 20 × 20": lambda random: families.open_shop(random, 20),
    "traffic, 12 sites": lambda random: families.traffic(random, 12),
    "traffic, 22 sites": lambda random: families.traffic(random, 22),
    "hubs, 60 clients": lambda random: families.backup_hubs(random, 60),
    "sparse map, 150 sites": lambda random: families.backbone(random, 150),
}
CORPUS = ("openshop-10", "openshop-20", "traffic-small", "traffic-medium", "backup-hubs", "zoo-links")
REAL_UNIT = 0.1  # Seconds.
# `sleep` would count the time for which it is suspended. This naps a little at a time, and notes when it ran.
WORKER = """use Time::HiRes qw(time sleep);
my ($left, $began) = ($ARGV[0], time);
while ($left > 0) { my $nap = $left < 0.05 ? $left : 0.05; sleep $nap; $left -= $nap }
open my $log, '>>', 'times'; print $log $began, ' ', time, "\\n";
"""


def trials_of(file, sigma, seed, unit=1):
    random = np.random.default_rng(seed)
    instance = GENERATED[file](random) if file in GENERATED else families.read_instance(file)
    estimates = instance.demand * unit
    seconds = estimates * random.lognormal(0, sigma, len(estimates))
    columns = (column.tolist() for column in (instance.u, instance.v, estimates, seconds))
    return [Trial(f"n{a}", f"n{b}", *times) for a, b, *times in zip(*columns, strict=True)]


def simulated(case):
    file, pause, sigma, seed = case
    trials = trials_of(file, sigma, seed)
    return fmean(Simulation(trials, pause).run().times) / fmean(shortest_first(trials))


def run_bisched(trials, folder, preemptible):
    with (folder / "jobs.csv").open("w", newline="") as file:
        rows = ((a, b, f"{guess:.3f}", preemptible, f"perl work.pl {true}") for a, b, guess, true, _ in trials)
        csv.writer(file).writerows([("a", "b", "duration", "preemptible", "command"), *rows])
    subprocess.run([sys.executable, "-m", "scheduler", "run", "jobs.csv", "-q"], cwd=folder, check=True)


def run_parallel(trials, folder):
    """Shortest first, each job under the locks of its two hosts, which are taken in one order."""
    ordered = sorted(trials, key=lambda trial: trial.estimate)
    lines = (["flock", min(a, b), "flock", max(a, b), "perl", "work.pl", str(true)] for a, b, _, true, _ in ordered)
    commands = "\n".join(map(shlex.join, lines))
    subprocess.run(["parallel", "--jobs", "0"], input=commands, text=True, cwd=folder, check=True)


ENTRANTS = {
    "bisched, unbroken": lambda trials, folder: run_bisched(trials, folder, False),
    "bisched, suspended": lambda trials, folder: run_bisched(trials, folder, True),
    "GNU parallel with locks": run_parallel,
}


def real(entrant, sigma, seed):
    """The ratio, start-up included, and the seconds until the first job began."""
    trials = trials_of("open shop, 10 × 10", sigma, seed, REAL_UNIT)
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "work.pl").write_text(WORKER)
        began = time.time()
        ENTRANTS[entrant](trials, Path(name))
        times = np.loadtxt(Path(name) / "times") - began
    assert len(times) == len(trials), "a job ran twice, or not at all"
    return times[:, 1].mean() / fmean(shortest_first(trials)), times[:, 0].min()


def show_simulated(files, seeds):
    print("| File | " + " | ".join(f"{name}: σ = 0, 0.5, 1" for name in PAUSES.values()) + " |")
    print("| --- " * (1 + len(PAUSES)) + "|")
    with ProcessPoolExecutor() as pool:
        for file in files:
            ratios = list(pool.map(simulated, product([file], PAUSES, SIGMAS, seeds)))
            means = np.reshape(ratios, (len(PAUSES), len(SIGMAS), -1)).mean(axis=2)
            cells = (", ".join(f"{mean:.2f}" for mean in row) for row in means)
            print(f"| {getattr(file, 'stem', file)} | {' | '.join(cells)} |", flush=True)


def show_real(seeds):
    """A run spends most of its time asleep, so the next starts as soon as the machine is nearly idle."""
    cases, futures = list(product(reversed(SIGMAS), ENTRANTS, seeds)), {}
    with ThreadPoolExecutor(len(cases)) as pool:
        for sigma, entrant, seed in cases:
            futures[entrant, sigma, seed] = pool.submit(real, entrant, sigma, seed)
            while psutil.cpu_percent(3) > 30:
                pass
    print("| Entrant | σ = 0 | σ = 0.5 | σ = 1 | First job begins after |\n| --- | --- | --- | --- | --- |")
    for entrant in ENTRANTS:
        found = np.array([[futures[entrant, sigma, seed].result() for seed in seeds] for sigma in SIGMAS])
        ratios = " | ".join(f"{ratio:.2f}" for ratio in found[:, :, 0].mean(axis=1))
        print(f"| {entrant} | {ratios} | {np.median(found[:, :, 1]):.2f} s |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--corpus", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--real", action="store_true")
    options = parser.parse_args()
    seeds = range(1, options.seeds + 1)
    if options.real:
        show_real(seeds)
    else:
        show_simulated([options.corpus / f"{name}.csv" for name in CORPUS] if options.corpus else GENERATED, seeds)


if __name__ == "__main__":
    main()
