"""Simulated time to a verdict, beside all pairs in rounds behind barriers; and the CPU time of a large campaign."""

import random
import time
from collections import Counter
from contextlib import contextmanager
from statistics import mean

from benchmarks.diagnostics.stored import stored_campaign
from scheduler import Checkup
from scheduler.work.diagnostics.pairing import round_robin
from tests.support.clusters import Cluster

MEDIAN, SIGMA, DEAD = 10, 0.5, 2


def _cluster(size, seed):
    cluster = Cluster(size, seed, chance=0)
    cluster.fails = dict.fromkeys(cluster.random.sample(cluster.hosts, DEAD), (1, 1))
    return cluster


def _lengths(seed):
    """Log-normal, and fixed for each pair, so that every method meets the same cluster."""
    return lambda a, b: MEDIAN * random.Random(f"{seed} {min(a, b)} {max(a, b)}").lognormvariate(0, SIGMA)


def behind_barriers(cluster, length):
    rounds = list(round_robin(cluster.hosts))
    return sum(map(len, rounds)), sum(max(length(*pair) for pair in pairs) for pairs in rounds)


def campaign(cluster, length, *timed, **options):
    """The planner knows only the median length."""
    checkup = Checkup.of(cluster.hosts, command="simulated {a} {b}", duration=MEDIAN, **options)
    diagnosis, seconds = stored_campaign(checkup, cluster, length, *timed)
    assert (set(diagnosis.having("faulty")), diagnosis.having("unknown")) == (set(cluster.fails), [])
    return len(diagnosis.results), seconds


METHODS = {
    "All pairs, in rounds behind barriers": behind_barriers,
    "`--pairs all`": lambda *given: campaign(*given, pairs="all"),
    "The default": campaign,
    "`--retests 0`": lambda *given: campaign(*given, retests=0),
}


def report_time(sizes, seeds):
    print("| Hosts | Method | Tests | Simulated time | Speed-up |\n| ---: | --- | ---: | ---: | ---: |")
    for size in sizes:
        rival = None
        for name, method in METHODS.items():
            runs = [method(_cluster(size, seed), _lengths(seed)) for seed in seeds]
            tests, seconds = map(mean, zip(*runs, strict=True))
            rival = rival or seconds
            print(f"| {size} | {name} | {tests:,.0f} | {seconds:,.0f} s | {rival / seconds:.1f}× |", flush=True)


def report_overhead(sizes):
    @contextmanager
    def timed(step):
        began = time.process_time()
        yield
        seconds[step] = max(seconds[step], time.process_time() - began)

    print("| Hosts, all pairs | Step | CPU time |\n| ---: | --- | ---: |")
    for size in sizes:
        seconds = Counter()
        campaign(_cluster(size, 0), None, timed, pairs="all")
        for step, taken in seconds.items():
            print(f"| {size} | {step} | {taken:.3f} s |", flush=True)
