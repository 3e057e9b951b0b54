"""Tests used and simulated time to a verdict, beside all pairs in rounds behind barriers; and what planning costs.

python -m benchmarks.diagnostics [compare|dry-run|overhead] [--hosts 64 512] [--seeds 3]

The store, solver, dispatcher, follow-ups and verdicts are the real ones. Only the clock and the tests are simulated.
"""

import argparse
import heapq
import logging
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from scheduler import Checkup, Settings
from scheduler.executor.dispatcher import Start
from scheduler.executor.loop import load_dispatcher
from scheduler.executor.slices import Outcome
from scheduler.replanning.planner import plan_snapshot
from scheduler.replanning.remainders import Snapshot
from scheduler.store.backlog import save_changes
from scheduler.store.database import Database
from scheduler.work.diagnostics.campaigns import diagnosis_of, follow_up, make_campaign
from scheduler.work.diagnostics.pairing import round_robin

MEDIAN, SIGMA, FAULTY = 10, 0.5, 2
SETTINGS = Settings()


@dataclass
class Cluster:
    """A test's length is log-normal, and fixed for its pair, so that every method meets the same cluster."""

    size: int
    seed: int

    def __post_init__(self):
        self.hosts = [f"n{number:03}" for number in range(self.size)]
        self.faulty = set(random.Random(self.seed).sample(self.hosts, FAULTY))

    def length(self, a, b):
        return MEDIAN * random.Random(f"{self.seed} {min(a, b)} {max(a, b)}").lognormvariate(0, SIGMA)


def behind_barriers(cluster):
    rounds = list(round_robin(cluster.hosts))
    return sum(map(len, rounds)), sum(max(cluster.length(*pair) for pair in pairs) for pairs in rounds)


def busiest_host(cluster):
    """No order of all pairs can end sooner."""
    load = Counter()
    for a, b in (pair for pairs in round_robin(cluster.hosts) for pair in pairs):
        load.update(dict.fromkeys((a, b), cluster.length(a, b)))
    return cluster.size * (cluster.size - 1) // 2, max(load.values())


def campaign(cluster, timed=None, **choice):
    """Returns the tests used and the simulated seconds. The planner knows only the median length."""
    timed = timed or stopwatch({})
    checkup = Checkup.of(cluster.hosts, command="simulated {a} {b}", duration=MEDIAN, **choice)
    now = 0.0
    with tempfile.TemporaryDirectory() as folder, closing(Database(f"{folder}/bisched.db", lambda: now)) as database:
        with timed("store the tests"), database.write() as transaction:
            make_campaign("benchmark", checkup.spec(), datetime.now(UTC), SETTINGS)(transaction)
        with timed("look at a campaign under way"):
            follow_up(database, SETTINGS)
        while True:
            with database.read() as transaction:
                dispatcher = load_dispatcher(transaction, SETTINGS, {}, f"at{now}")
            if not dispatcher.jobs:
                break
            now = dispatch(dispatcher, cluster, now)
            with database.write() as transaction:
                save_changes(transaction, dispatcher.changes)
            with timed("judge and close it"):
                follow_up(database, SETTINGS)
        with timed("read its verdict"):
            diagnosis = diagnosis_of(database, "last")
        with timed("write its page"):
            diagnosis.write(Path(folder, "page.html"))
    assert (set(diagnosis.having("faulty")), diagnosis.having("unknown")) == (cluster.faulty, [])
    return diagnosis.tests, now


def dispatch(dispatcher, cluster, now):
    snapshot, running = Snapshot.of(dispatcher, now), []
    dispatcher.adopt(snapshot.steps(plan_snapshot(snapshot, SETTINGS, None)), snapshot.now)
    while True:
        for order in dispatcher.instructions(now):
            if isinstance(order, Start):
                pair = order.task.a.name, order.task.b.name
                heapq.heappush(running, (now + cluster.length(*pair), order.task.token, pair))
        if not running:
            return now
        now, token, pair = heapq.heappop(running)
        dispatcher.ended(token, [Outcome("ok", result={"passed": cluster.faulty.isdisjoint(pair)})], now)


def stopwatch(seconds):
    @contextmanager
    def timed(step):
        began = time.process_time()
        yield
        seconds[step] = time.process_time() - began

    return timed


def compare(size, seeds):
    methods = {
        "all pairs, in rounds behind barriers": behind_barriers,
        "all pairs, the busiest host's load": busiest_host,
        "--pairs all": lambda cluster: campaign(cluster, pairs="all"),
        "--faults 3": lambda cluster: campaign(cluster, faults=3),
        "--faults 2": lambda cluster: campaign(cluster, faults=2),
    }
    rival = None
    for name, method in methods.items():
        tests, seconds = map(statistics.mean, zip(*(method(Cluster(size, seed)) for seed in range(seeds)), strict=True))
        rival = rival or seconds
        print(f"| {size} | {name} | {tests:,.0f} | {seconds:,.0f} s | {rival / seconds:.1f}× |", flush=True)


def dry_run(size):
    command = [sys.executable, "-m", "scheduler", "diagnose", "--hosts", f"n[1-{size}]", "--pairs", "all", "--dry-run"]
    began = time.perf_counter()
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    print(f"--dry-run, the whole command: {time.perf_counter() - began:.1f} s of wall time ({said})")


def overhead(size):
    campaign(Cluster(size, 0), stopwatch(seconds := {}), pairs="all")
    for step, taken in seconds.items():
        print(f"{step}: {taken:.3f} s of CPU time")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", nargs="?", choices=["compare", "dry-run", "overhead"], default="compare")
    parser.add_argument("--hosts", type=int, nargs="+", default=[64, 512])
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    logging.getLogger("scheduler").setLevel(logging.ERROR)
    for size in arguments.hosts:
        if arguments.what == "compare":
            compare(size, arguments.seeds)
        else:
            (dry_run if arguments.what == "dry-run" else overhead)(size)


if __name__ == "__main__":
    main()
