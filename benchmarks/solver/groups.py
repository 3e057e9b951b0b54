"""Job groups beside Sincronia and Varys, and deadlines beside earliest deadline first."""

import random
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.solver.command import bisched_solve
from benchmarks.solver.markdown import heading, row
from benchmarks.solver.rivals_for_groups import Coflows, sincronia, varys
from scheduler import Job, solve
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance

TRACE = "raw/FB2010-1Hr-150-0.txt"
_MILLISECONDS_A_SLOT = 8  # A megabyte at 1 Gbit/s.


def read_trace(path: Path, *, arrivals: bool) -> Coflows:
    """Each reducer gets its megabytes in equal parts from the mappers. A slot is a megabyte."""
    header, *lines = path.read_text().splitlines()
    jobs, release = [], []
    for group, words in enumerate(map(str.split, lines)):
        mappers = list(map(int, words[3 : 3 + int(words[2])]))
        reducers = [word.split(":") for word in words[4 + len(mappers) :]]
        sizes = [(int(rack), int(np.ceil(float(size) / len(mappers)))) for rack, size in reducers]
        jobs += [(group, a, b, size) for a in mappers for b, size in sizes]
        release.append(int(words[1]) // _MILLISECONDS_A_SLOT * arrivals)
    return Coflows(int(header.split()[0]), *np.array(jobs).T.copy(), np.array(release), np.ones(len(lines), np.int64))


def shuffles(seed: int, *, waves: bool, processors: int = 60, groups: int = 150) -> Coflows:
    """Most are narrow and a few are wide. With waves, they have weights and come faster than they can be served."""
    chance, jobs = np.random.default_rng(seed), []
    popular = chance.lognormal(0, 0.3, processors)
    for group, width in enumerate(chance.choice([3, 8, 24], groups, p=[0.4, 0.4, 0.2])):
        counts = chance.integers(1 + width // 2, 1 + width * 3 // 2, 2)
        senders, receivers = (chance.choice(processors, n, replace=False, p=popular / popular.sum()) for n in counts)
        sizes = chance.lognormal(6, 0.8) / counts.max() * chance.lognormal(0, 0.6, len(receivers))
        pairs = [(a, b, size) for a in senders for b, size in zip(receivers, sizes, strict=True) if a != b]
        jobs += [(group, a, b, 1 + int(size * chance.uniform(0.5, 1.5))) for a, b, size in pairs]
    case = Coflows(processors, *np.array(jobs).T.copy(), np.zeros(groups, np.int64), np.ones(groups, np.int64))
    if not waves:
        return case
    pause = int(case.loads(np.arange(len(jobs)), case.duration).sum(axis=0).max()) // 16
    return case._replace(release=pause * chance.integers(8, size=groups), weight=chance.choice([1, 2, 5, 10], groups))


def compare_groups(corpus: Path | None, seeds: int) -> None:
    cases = {f"Shuffles, seed {seed}": shuffles(seed, waves=False) for seed in range(1, seeds + 1)}
    cases |= {f"With waves and weights, seed {seed}": shuffles(seed, waves=True) for seed in range(1, seeds + 1)}
    if corpus is not None:
        cases["The Facebook trace, all released at 0"] = read_trace(corpus / TRACE, arrivals=False)
        cases["The same with its arrivals"] = read_trace(corpus / TRACE, arrivals=True)
    heading("Input", "Jobs", "Varys", "Sincronia", "bisched", "Of the better rival's", "Proved gap", "Time", "Memory")
    for name, case in cases.items():
        compare_on(name, case)


def compare_on(name: str, case: Coflows, *options: object) -> None:
    """Each figure is the weighted mean, over the groups, of finish less release, in slots."""
    with tempfile.TemporaryDirectory() as folder:
        solved = bisched_solve(_write(case, Path(folder)), *options)
    rivals = [case.mean_wait(rival(case)) for rival in (varys, sincronia)]
    ours, bound = ((cost - case.weight @ case.release) / case.weight.sum() for cost in (solved.cost, solved.bound))
    means = (f"{mean:,.0f}" for mean in (*rivals, ours))
    row(name, f"{len(case.a):,}", *means, f"{ours / min(rivals):.3f}", f"{ours / bound - 1:.1%}", *solved.usage)


def _write(case: Coflows, folder: Path) -> Path:
    """The sending and the receiving half of a processor get a name each, which is what `duplex` comes to."""
    columns = case.group, case.a, case.b, case.duration, case.release[case.group], case.weight[case.group]
    with open(folder / "jobs.csv", "w") as file:
        file.write("id,job_group,a,b,duration,release,weight\n")
        for number, (group, a, b, *rest) in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            file.write(f"{number},g{group},out{a},in{b},{','.join(map(str, rest))}\n")
    return folder / "jobs.csv"


def compare_deadlines(seeds: int) -> None:
    """The deadlines are finishes of first fit in a random order, so they can be met."""
    costs = "Cost, of the rival's", "Worst", "Bound, of the rival's"
    heading("Jobs", "Processors", "With a deadline", "Missed", "Missed by the rival", *costs)
    for size, processors, share in ((200, 20, 0.25), (200, 20, 0.9), (200, 20, 1), (2000, 100, 0.25)):
        missed, theirs, ratios, bounds = 0, 0, [], []
        for seed in range(seeds):
            jobs, instance = _due_jobs(seed, size, processors, share)
            due = np.array([job.deadline or np.inf for job in jobs])
            rival, plan = first_fit(instance, np.lexsort((instance.demand, due))), solve(jobs)
            missed, theirs = missed + len(plan.late), theirs + int((rival.finish() > due).sum())
            ratios.append(plan.cost / instance.cost(rival))
            bounds.append(plan.lower_bound / instance.cost(rival))
        cells = (f"{ratio:.3f}" for ratio in (fmean(ratios), max(ratios), fmean(bounds)))
        row(f"{size:,}", processors, f"{share:.0%}", missed, theirs, *cells)


def _due_jobs(seed: int, size: int, processors: int, share: float) -> tuple[list[Job], Instance]:
    chance = random.Random(seed)
    a, b = zip(*(chance.sample(range(processors), 2) for _ in range(size)), strict=True)
    instance = Instance.of(a, b, [1 + int(chance.lognormvariate(3, 1)) for _ in a])
    finish = first_fit(instance, np.array(chance.sample(range(size), size))).finish().tolist()
    jobs = [Job(id=str(k), a=f"h{a[k]}", b=f"h{b[k]}", duration=int(instance.demand[k])) for k in range(size)]
    for k in chance.sample(range(size), round(share * size)):
        jobs[k] = replace(jobs[k], deadline=finish[k])
    return jobs, instance
