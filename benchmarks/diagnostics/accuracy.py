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
from scheduler.formats.hostlists import fold_hosts
from scheduler.work.diagnostics.findings import Judgement
from scheduler.work.diagnostics.history import History
from tests.support.clusters import Clock, Cluster, conduct

HIGHER = 8  # The higher setting of --retests.
RETESTING = f"`diagnose --retests {HIGHER}`"
RAILS = [f"mlx5_{number}" for number in range(8)]
SECONDS, TIMEOUT = 5, 60  # Of a test.


class Answer(NamedTuple):
    """What a method made of a cluster."""

    tests: int
    blamed: dict  # For each host, adapter, rack or rail that is named, what is said of it.
    clean: bool
    doubted: bool = False
    seconds: float = 0


class Tally(NamedTuple):
    """Means over the seeds, but for the two maxima."""

    right: float
    noticed: float  # Whether a run is wholly right, or else raises a doubt.
    wronged: float  # Whether a run blames anything that is sound.
    tests: float  # For each host and rail.
    most_tests: float
    most_timeouts: float  # What a hung host has added to the campaign's length.


def plant(size, fault, seed):
    """A cluster; and the names that are at fault, with what should be said of them."""
    cluster = Cluster(size, (fault, seed), rack=size // 2 if fault == "two leaves" else 16)
    host = cluster.random.choice(cluster.hosts)
    match fault:
        case "dead":
            cluster.fails[host] = (1, 1)
        case "one-way":
            cluster.fails[host] = cluster.random.choice([(1, 0), (0, 1)])
        case "hung":
            cluster.hung = {host}
        case "flaky":
            cluster.fails[host] = (0.5, 0.5)
            return cluster, {host: "flaky"}
        case "slow" | "third slow" | "half slow":
            count = {"slow": 1, "third slow": size // 3, "half slow": size // 2}[fault]
            cluster.speeds = dict.fromkeys(cluster.random.sample(cluster.hosts, count), 0.7)
            return cluster, dict.fromkeys(cluster.speeds, "slow")
        case "uplink":
            rack = cluster.random.choice(list(cluster.racks))
            cluster.cut = set(cluster.racks[rack])
            return cluster, {rack: "cut off"}
        case "slow leaf" | "two leaves":
            rack = cluster.random.choice(list(cluster.racks))
            cluster.throttled = [set(cluster.racks[rack])]
            return cluster, {fold_hosts(cluster.racks[rack]): "slow group"} if fault == "slow leaf" else {}
        case "adapter" | "rail":
            rail, dead = cluster.random.choice(RAILS), seed % 4 < 2
            name = rail if fault == "rail" else (host, rail)
            cluster.fails[name], cluster.speeds[name] = ((1, 1), 1) if dead else ((0, 0), 0.7)
            words = ("slow rail", "dead rail") if fault == "rail" else ("slow", "faulty")
            return cluster, {name: words[dead]}
        case _:
            return cluster, {}
    return cluster, {host: "faulty"}


def _blamed(judgement: Judgement):
    """Whatever is named and was not planted counts against the campaign, links too."""
    blamed = {}
    for finding in judgement.findings[::-1]:
        name = finding.names[0] if len(finding.names) == 1 else finding.names
        if finding.is_of_host:
            blamed[(name, finding.rail) if finding.rail else name] = finding.state.replace("slowing", "slow")
        elif finding.trouble != "slowing cluster":  # That blames nobody.
            blamed[name] = finding.trouble.replace("cut-off group", "cut off")
    return blamed


def campaign(cluster, **options):
    """Every other seed is given the topology, unless the case is about having one or not."""
    fault, seed = cluster.seed
    mapped = {"uplink": True, "two leaves": True, "slow leaf": False}.get(fault, seed % 2)
    options |= {"topology": cluster.racks if mapped else None, "rails": RAILS if fault in ON_RAILS else None}
    checkup, history = Checkup.of(cluster.hosts, command="simulated {a} {b} {rail}", **options), History()
    if fault in ("half slow", "sound history"):
        history = conduct(checkup, Cluster(cluster.size, ("yesterday", seed))).conclude(history)[0]
    stored = stored_campaign(checkup, deepcopy(cluster))[0] if seed == 0 and fault in STORED else None
    clock = Clock(SECONDS, TIMEOUT)
    diagnosis = conduct(checkup, cluster, history, each_wave=clock if fault == "hung" else lambda wave: None).diagnosis
    assert stored is None or (stored.results, stored.findings) == (diagnosis.results, diagnosis.findings)
    return Answer(len(diagnosis.results), _blamed(diagnosis), diagnosis.is_clean, bool(diagnosis.doubts), clock.now)


def all_pairs_once(cluster, rail=""):
    """Every pair once, drawn in bulk, and read as a careful operator would read the matrix.

    A host is blamed if it fails a quarter of its tests, or its median is below 85% of the hosts' median. A rack is
    blamed, in place of its hosts, if all its tests across fail. Any failed test makes the run unclean.
    """
    size, rng = cluster.size, np.random.default_rng(cluster.random.getrandbits(64))
    first, second = np.triu_indices(size, 1)
    a, b = np.where((first + second) % 2, [first, second], [second, first])
    keys = [(host, rail, (host, rail)) for host in cluster.hosts]
    fails = np.array([max(cluster.fails.get(key, (own[0] in cluster.hung,) * 2) for key in own) for own in keys], float)
    speed = np.array([min(cluster.speeds.get(key, 1) for key in own) for own in keys])
    behind = np.array([any(host in hosts for hosts in cluster.throttled) for host in cluster.hosts])
    cut = np.array([host in cluster.cut for host in cluster.hosts])
    passed = (rng.random(len(a)) < (1 - cluster.chance) * (1 - fails[a, 0]) * (1 - fails[b, 1])) & (cut[a] == cut[b])
    rates = np.zeros((size, size), dtype=np.float32)
    speeds = np.minimum(np.minimum(speed[a], speed[b]), np.where(behind[a] == behind[b], 1, 0.6))
    rates[a, b] = rates[b, a] = passed * speeds * rng.lognormal(0, cluster.noise, len(a))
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
    return Answer(len(a), blamed, bool(passed.all()) and not blamed, seconds=(size - 1) * _round(cluster))


def two_rounds(cluster, rail=""):
    """After DLRover's node check: neighbours pair up, and then the worst hosts with the best.

    A host is faulty if it fails in both rounds, and a straggler if its better test takes twice the median.
    """
    best, hosts = dict.fromkeys(cluster.hosts, 0.0), cluster.hosts

    def run(pairs):
        for a, b in pairs:
            rate = cluster(a, b, rail).value or 0
            best[a], best[b] = max(best[a], rate), max(best[b], rate)

    run(zip(hosts[::2], hosts[1::2], strict=False))
    order = sorted(hosts, key=best.__getitem__)
    run(zip(order[: len(order) // 2], order[::-1], strict=False))
    usual = median(best.values())
    blamed = {host: "odd" for host, rate in best.items() if not rate or rate < usual / 2}
    return Answer(cluster.size, blamed, not blamed, seconds=2 * _round(cluster))


def _round(cluster):
    return TIMEOUT if cluster.hung else SECONDS


def on_each_rail(rival):
    """A rival knows nothing of rails, so it is run once for each. If it blames all hosts, that counts as the rail."""

    def run(cluster):
        if cluster.seed[0] not in ON_RAILS:
            return rival(cluster)
        answers, blamed = [rival(cluster, rail) for rail in RAILS], {}
        for rail, answer in zip(RAILS, answers, strict=True):
            names = [rail] if len(answer.blamed) == cluster.size else [(host, rail) for host in answer.blamed]
            blamed |= dict.fromkeys(names, "odd")
        return Answer(sum(answer.tests for answer in answers), blamed, all(answer.clean for answer in answers))

    return run


METHODS = {
    "`diagnose`": campaign,
    RETESTING: lambda cluster: campaign(cluster, retests=HIGHER),
    "All pairs once": on_each_rail(all_pairs_once),
    "Two rounds": on_each_rail(two_rounds),
}
CASES = {
    "none": "Sound",
    "sound history": "Sound, with a history",
    "sound rails": "Sound, eight rails",
    "dead": "A dead host",
    "one-way": "A one-way host",
    "flaky": "A flaky host",
    "hung": "A hung host",
    "slow": "A host at 70%",
    "third slow": "A third at 70%",
    "half slow": "Half at 70%, with a history",
    "uplink": "A dead uplink",
    "slow leaf": "A leaf at 60%, no topology",
    "two leaves": "Two leaves, 60% across",
    "adapter": "One bad adapter, eight rails",
    "rail": "One bad rail of eight",
}
SOUND = ("none", "sound history", "sound rails")
ON_RAILS = ("sound rails", "adapter", "rail")
STORED = ("none", "dead", "one-way", "flaky", "slow", "third slow", "uplink", "slow leaf", "two leaves")


def tally(method, size, fault, seeds):
    """A fault counts as found only under its right name, where the method has names for faults."""
    counts, most = Counter(), Counter()
    for seed in seeds:
        cluster, planted = plant(size, fault, seed)
        answer = METHODS[method](cluster)
        # A method that knows no groups has found one if it names exactly its hosts.
        if fault == "slow leaf" and answer.blamed == dict.fromkeys(cluster.throttled[0], "odd"):
            answer = answer._replace(blamed=planted)
        right = [answer.blamed.get(name) in (word, "odd") for name, word in planted.items()]
        right = [answer.clean] if fault in SOUND else right or [answer.doubted]
        counts["right"] += mean(right)
        counts["noticed"] += all(right) or (answer.doubted and fault not in SOUND)
        counts["wronged"] += bool(answer.blamed.keys() - planted.keys())
        counts["tests"] += (tests := answer.tests / size / (len(RAILS) if fault in ON_RAILS else 1))
        most["most_tests"] = max(most["most_tests"], tests)
        if cluster.hung:
            added = answer.seconds - METHODS[method](Cluster(size, (fault, seed))).seconds
            most["most_timeouts"] = max(most["most_timeouts"], added / TIMEOUT)
    return Tally(*(most[name] if name.startswith("most") else counts[name] / len(seeds) for name in Tally._fields))


def report(sizes, seeds, cases):
    def row(*cells):
        print(f"| {' | '.join(cells)} |", flush=True)

    own, _, *rivals = METHODS
    for size in sizes:
        print(f"\n{size} hosts:\n")
        row("Case", "Right", "Right or in doubt", "Wrong blame", "Tests", "At most", *rivals)
        row("---", *["---:"] * 7)
        notes = []
        for fault in cases:
            # Each rail is a campaign's worth of work.
            chosen = seeds[: len(seeds) // 2 or 1] if fault in ON_RAILS else seeds
            found, *others = (tally(method, size, fault, chosen) for method in (own, *rivals))
            cells = [f"{share:.1%}" for share in found[:3]] + [f"{tests:.2f}n" for tests in found[3:5]]
            row(CASES[fault], *cells, *(f"{other.right:.1%} ({other.wronged:.1%})" for other in others))
            if fault == "hung":
                added = [f"{m} {t.most_timeouts:.1f}" for m, t in zip((own, *rivals), (found, *others), strict=True)]
                notes.append(f"The hung host adds so many time-outs at most: {', '.join(added)}.")
            if fault == "flaky":
                more = tally(RETESTING, size, fault, seeds[:100])
                notes.append(f"{RETESTING} finds the flaky host in {more.right:.1%} of runs, with {more.tests:.2f}n.")
        print("", *notes, sep="\n")
