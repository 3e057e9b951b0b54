"""How often each method names a planted fault, and how often it blames something sound.

Campaigns are led by the code that leads stored ones. The first seed also goes through the database and the dispatcher,
and must come out the same.
"""

from collections import Counter
from copy import deepcopy
from statistics import mean, median
from typing import NamedTuple

import numpy as np

from benchmarks.diagnostics.stored import stored_campaign
from scheduler import Checkup
from scheduler.work.diagnostics.findings import Judgement
from tests.support.clusters import Cluster, conduct

HIGHER = 8  # The higher setting of --retests.
RETESTING = f"`diagnose --retests {HIGHER}`"
MANY = "third slow"


class Answer(NamedTuple):
    tests: int
    blamed: dict  # For each host or rack that is named, what is said of it.
    clean: bool


class Tally(NamedTuple):
    """Means over the seeds."""

    right: float
    wronged: float  # Whether a run blames anything that is sound.
    tests: float  # For each host.


def plant(cluster, fault):
    """Returns the names that are at fault, and what should be said of them."""
    host = cluster.random.choice(cluster.hosts)
    match fault:
        case "dead":
            cluster.fails[host] = (1, 1)
        case "one-way":
            cluster.fails[host] = cluster.random.choice([(1, 0), (0, 1)])
        case "flaky":
            cluster.fails[host] = (0.5, 0.5)
            return {host: "flaky"}
        case "slow":
            cluster.speeds[host] = 0.7
            return {host: "slow"}
        case "third slow":
            cluster.speeds = dict.fromkeys(cluster.random.sample(cluster.hosts, cluster.size // 3), 0.7)
            return dict.fromkeys(cluster.speeds, "slow")
        case "uplink":
            rack = cluster.random.choice(list(cluster.racks))
            cluster.cut = set(cluster.racks[rack])
            return {rack: "cut off"}
        case "none":
            return {}
    return {host: "faulty"}


def _blamed(judgement: Judgement):
    """No link is planted, so one that is named counts against the campaign, as a sound host does."""
    links = {finding.names: "link" for finding in judgement.findings if "link" in finding.trouble}
    lists = {"faulty": judgement.having("faulty"), "flaky": judgement.flaky_hosts, "slow": judgement.slow_hosts}
    lists["cut off"] = judgement.faulty_groups
    return links | {name: word for word, names in lists.items() for name in names}


def campaign(cluster, **options):
    """Every other seed is given the topology, and so is every cluster with a dead uplink."""
    seed = cluster.seed[1]
    topology = cluster.racks if cluster.cut or seed % 2 else None
    checkup = Checkup.of(cluster.hosts, command="simulated {a} {b}", topology=topology, **options)
    stored = stored_campaign(checkup, deepcopy(cluster))[0] if seed == 0 else None
    diagnosis = conduct(checkup, cluster).diagnosis
    assert stored is None or (stored.results, stored.findings) == (diagnosis.results, diagnosis.findings)
    return Answer(len(diagnosis.results), _blamed(diagnosis), diagnosis.is_clean)


def all_pairs_once(cluster):
    """Every pair once, drawn in bulk, and read as a careful operator would read the matrix.

    A host is blamed if it fails a quarter of its tests, or its median is below 85% of the hosts' median. A rack is
    blamed, in place of its hosts, if all its tests across fail. Any failed test makes the run unclean.
    """
    size, rng = cluster.size, np.random.default_rng(cluster.random.getrandbits(64))
    first, second = np.triu_indices(size, 1)
    a, b = np.where((first + second) % 2, [first, second], [second, first])
    fails = np.array([cluster.fails.get(host, (0, 0)) for host in cluster.hosts])
    speed = np.array([cluster.speeds.get(host, 1) for host in cluster.hosts])
    cut = np.array([host in cluster.cut for host in cluster.hosts])
    passed = (rng.random(len(a)) < (1 - cluster.chance) * (1 - fails[a, 0]) * (1 - fails[b, 1])) & (cut[a] == cut[b])
    rates = np.zeros((size, size), dtype=np.float32)
    rates[a, b] = rates[b, a] = passed * np.minimum(speed[a], speed[b]) * rng.lognormal(0, cluster.noise, len(a))
    blamed, kept, start = {}, np.ones(size, dtype=bool), 0
    for rack, hosts in cluster.racks.items() if cluster.cut else ():
        rows = slice(start, start := start + len(hosts))
        if np.count_nonzero(rates[rows]) == np.count_nonzero(rates[rows, rows]) > 0:
            blamed[rack], kept[rows] = "cut off", False
    rates = np.sort(rates[kept][:, kept], axis=1)
    passes, count = np.count_nonzero(rates, axis=1), len(rates)
    usual = rates[np.arange(count), count - 1 - passes // 2]
    odd = (passes < 0.75 * (count - 1)) | (usual < 0.85 * np.median(usual))
    blamed |= {cluster.hosts[host]: "odd" for host in np.flatnonzero(kept)[odd]}
    return Answer(len(a), blamed, bool(passed.all()) and not blamed)


def two_rounds(cluster):
    """After DLRover's node check: neighbours pair up, and then the worst hosts with the best.

    A host is faulty if it fails in both rounds, and a straggler if its better test takes twice the median.
    """
    best, hosts = dict.fromkeys(cluster.hosts, 0.0), cluster.hosts

    def run(pairs):
        for a, b in pairs:
            rate = cluster(a, b).value or 0
            best[a], best[b] = max(best[a], rate), max(best[b], rate)

    run(zip(hosts[::2], hosts[1::2], strict=False))
    order = sorted(hosts, key=best.__getitem__)
    run(zip(order[: len(order) // 2], order[::-1], strict=False))
    usual = median(best.values())
    blamed = {host: "odd" for host, rate in best.items() if rate < usual / 2}
    return Answer(cluster.size, blamed, not blamed)


METHODS = {
    "`diagnose`": campaign,
    RETESTING: lambda cluster: campaign(cluster, retests=HIGHER),
    "All pairs once": all_pairs_once,
    "Two rounds": two_rounds,
}
FAULTS = {
    "dead": "Dead",
    "one-way": "One-way",
    "slow": "At 70%",
    MANY: "A third at 70%",
    "uplink": "Uplink",
    "flaky": "Flaky",
}


def tally(method, size, fault, seeds):
    """A fault counts as found only under its right name, where the method has names for faults."""
    counts = Counter()
    for seed in seeds:
        cluster = Cluster(size, (fault, seed))
        planted = plant(cluster, fault)
        answer = METHODS[method](cluster)
        right = sum(answer.blamed.get(name) in (word, "odd") for name, word in planted.items())
        counts["right"] += right / len(planted) if planted else answer.clean
        counts["wronged"] += bool(answer.blamed.keys() - planted.keys())
        counts["tests"] += answer.tests / size
    return Tally(*(counts[name] / len(seeds) for name in Tally._fields))


def row(method, size, seeds):
    # More retests are for flakiness. With a third of the hosts slow, they would take most of this benchmark's time.
    faults = [fault for fault in FAULTS if (method, fault) != (RETESTING, MANY)]
    tallies = {fault: tally(method, size, fault, seeds) for fault in ("none", *faults)}
    wronged = mean(each.wronged for each in tallies.values())
    found = [f"{tallies[fault].right:.1%}" if fault in tallies else "–" for fault in FAULTS]
    costs = [tallies["none"].tests, max(tallies[fault].tests for fault in faults if fault != MANY)]
    many = f"{tallies[MANY].tests:.2f}n" if MANY in tallies else "–"
    shares = [f"{tallies['none'].right:.1%}", f"{wronged:.2%}", *found]
    return [f"{size}", method, *shares, *(f"{cost:.2f}n" for cost in costs), many]


def report(sizes, seeds):
    header = ["Hosts", "Method", "Clean exits 0", "Runs that blame something sound", *FAULTS.values()]
    header += ["Tests: clean", "one fault (dearest kind)", "a third slow"]
    print(f"| {' | '.join(header)} |\n| ---: | --- |{' ---: |' * (len(header) - 2)}")
    for size in sizes:
        for method in METHODS:
            print(f"| {' | '.join(row(method, size, seeds))} |", flush=True)
