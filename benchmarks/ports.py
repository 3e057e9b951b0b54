"""Plans with ports, duplex and `after`: small files against their optimum, and large ones against their bound.

python -m benchmarks.ports [small] [hubs] [plain --against CHECKOUT [--corpus FOLDER]] [--seeds N]
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import fmean, median

from benchmarks.families import write_families
from benchmarks.solver.command import job_files
from scheduler import Job, check, solve
from tests.support.brute_force import random_case

SMALL = {"6 jobs of up to 4 s": (6, 4, 3), "9 jobs of up to 5 s": (9, 5, 3), "12 jobs of up to 4 s": (12, 4, 4)}
HUBS = {
    "4 hubs, 200 hosts": {"hubs": 4, "hosts": 200},
    "20 hubs, 200 hosts": {"hubs": 20, "hosts": 200},
    "The same, unbroken": {"hubs": 20, "hosts": 200, "unbroken": 1},
    "The same, 30% with `after`": {"hubs": 20, "hosts": 200, "after": 0.3},
    "Duplex, half unbroken, 30% with `after`": {
        "hubs": 20,
        "hosts": 200,
        "duplex": True,
        "unbroken": 0.5,
        "after": 0.3,
    },
    "10 hubs, 100 hosts, unbroken, 70% with `after`": {"hubs": 10, "hosts": 100, "unbroken": 1, "after": 0.7},
}
PLAIN = ("backbone-600", "open-shop-15", "shuffle-10k", "tree-2000")


def hubs(seed, jobs, hubs, hosts, *, unbroken=0.0, after=0.0, duplex=False):
    """Hosts of one port work with hubs of 4 to 16. A tenth of the jobs join two hubs, and a twentieth stay on one."""
    chance = random.Random(seed)
    processors = {f"hub{i}": {"ports": chance.randint(4, 16), "duplex": duplex} for i in range(hubs)}
    names, made = list(processors), []
    for i in range(jobs):
        hub, draw = chance.choice(names), chance.random()
        other = hub if draw < 0.05 else chance.choice(names) if draw < 0.15 else f"host{chance.randrange(hosts)}"
        a, b = chance.sample([hub, other], 2)
        awaited = (
            chance.sample(range(max(i - 30, 0), i), min(i, chance.randint(1, 2))) if chance.random() < after else []
        )
        made.append(
            Job(
                id=str(i),
                a=a,
                b=b,
                duration=1 + int(chance.lognormvariate(3, 1)),
                preemptible=chance.random() >= unbroken,
                after=tuple(map(str, awaited)),
            )
        )
    return made, processors


def optimum(case, most):
    """By CP-SAT, with a variable for each job and slot. `most` is a cost that some plan has."""
    from ortools.sat.python import cp_model  # Here, so that the other parts run without it.

    closed = [end for windows in case.unavailable.values() for _, end in windows]
    slots = range(max([*closed, *(job.release for job in case.jobs)]) + sum(job.duration for job in case.jobs))
    model, users = cp_model.CpModel(), defaultdict(list)
    runs, done = ({job.id: [model.new_bool_var("") for _ in slots] for job in case.jobs} for _ in range(2))
    finishes = []
    for job in case.jobs:
        on, over = runs[job.id], done[job.id]  # `over[t]`: it has no slot from `t` on.
        finish, length = len(slots) - sum(over), int(job.duration)
        finishes.append(int(job.weight) * finish)
        model.add(sum(on) == length)
        model.add(2 * length * finish >= sum((2 * t + 1) * on[t] for t in slots) + length**2)
        for t in slots:
            model.add_implication(over[t], ~on[t])
            if t:
                model.add_implication(over[t - 1], over[t])
                if not job.preemptible:
                    model.add_bool_or(~on[t - 1], on[t], over[t])
            if t < job.release or not case.fits([job], t):
                model.add(on[t] == 0)
            for other in job.after:
                model.add_implication(on[t], done[other][t])
            for name, way in case.takes(job.a, job.b):
                users[name, way, t].append(on[t])
    for (name, _, _), wanted in users.items():
        model.add(sum(wanted) <= case.processors[name]["ports"])
    model.add(sum(finishes) <= most)
    model.minimize(sum(finishes))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.linearization_level = 1, 2
    assert solver.solve(model) == cp_model.OPTIMAL
    return round(solver.objective_value)


def small(options):
    print("| Files | Above the optimum, mean | Worst | Optimum found | Proved optimal | Bound below it, mean |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for name, size in SMALL.items():
        rows = []
        for seed in range(options.seeds):
            case = random_case(1000 + seed, *size)
            case.held = []
            plan = solve(case.jobs, processors=case.processors, unavailable=case.unavailable)
            best = optimum(case, plan.cost)
            assert plan.lower_bound <= best
            rows.append((plan.cost / best - 1, plan.status == "optimal", 1 - plan.lower_bound / best))
        above, proved, below = zip(*rows, strict=True)
        print(
            f"| {len(rows)} of {name} | {fmean(above):.2%} | {max(above):.2%} | {above.count(0)} | {sum(proved)} "
            f"| {fmean(below):.2%} |",
            flush=True,
        )


def large(options):
    jobs, processors = hubs(0, 100, 2, 20)
    solve(jobs, processors=processors)  # Fills the cache, and loads the kernels.
    print(f"| {options.jobs:,} jobs | Proved gap | Saved over first come | Over `greedy` | Seconds |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for name, shape in HUBS.items():
        jobs, processors = hubs(1, options.jobs, **shape)
        began = time.monotonic()
        plan = solve(jobs, processors=processors, epsilon=0, time_limit=options.seconds)
        seconds, greedy = time.monotonic() - began, solve(jobs, processors=processors, algorithm="greedy")
        check(jobs, plan, processors=processors)
        gains = f"{plan.gain:.1%} | {1 - plan.cost / greedy.cost:.1%}"
        print(f"| {name} | {plan.gap:.2%} | {gains} | {seconds:.1f} |", flush=True)


def solved_by(checkout, path):
    """The cost, the bound and the seconds of `bisched solve`, with its default budget."""
    command = [sys.executable, "-P", "-m", "scheduler", "solve", path, "--json"]
    began = time.monotonic()
    plan = json.loads(subprocess.check_output(command, cwd=path.parent, env=os.environ | {"PYTHONPATH": str(checkout)}))
    return plan["cost"], plan["lower_bound"], time.monotonic() - began


def plain(options):
    checkouts = Path(__file__).resolve().parents[1], options.against.resolve()
    with tempfile.TemporaryDirectory() as folder:
        paths = job_files(options.corpus) if options.corpus else write_families(Path(folder), 1, PLAIN)
        for checkout in checkouts:
            solved_by(checkout, paths[0])  # Fills its cache.
        print("| This checkout over the other | Cost | Bound | Time |\n| --- | ---: | ---: | ---: |")
        for path in paths:
            pairs = [[solved_by(checkout, path) for checkout in checkouts] for _ in range(options.repeats)]
            cost, bound, seconds = (median(ours[k] / theirs[k] for ours, theirs in pairs) for k in range(3))
            print(f"| `{path.stem}` | {cost:.4f} | {bound:.4f} | {seconds:.2f} |", flush=True)


def main():
    parts = {"small": small, "hubs": large, "plain": plain}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["small", "hubs"], help=f"any of {', '.join(parts)}")
    parser.add_argument("--seeds", type=int, default=40, help="small files of each size")
    parser.add_argument("--jobs", type=int, default=5000, help="on hubs")
    parser.add_argument("--seconds", type=float, default=10, help="for each file of hubs")
    parser.add_argument("--against", type=Path, help="another checkout, to compare with on files of one port")
    parser.add_argument("--corpus", type=Path, help="a folder of job files for that, in place of generated ones")
    parser.add_argument("--repeats", type=int, default=1, help="of each such comparison")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    if "plain" in options.parts and not options.against:
        parser.error("plain needs --against")
    for name in options.parts:
        parts[name](options)
        print()


if __name__ == "__main__":
    main()
