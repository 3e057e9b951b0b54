"""Clusters in which 2% of the tests fail by chance, and numbers vary by 5%. benchmarks/diagnostics counts more."""

import pytest

from scheduler import Checkup
from scheduler.work.diagnostics import summary
from scheduler.work.diagnostics.results import PairTest
from scheduler.work.diagnostics.steps import resuming_step
from tests.support.clusters import RATE, Cluster, conduct
from tests.support.diagnostics import blamed, diagnose, on_paper, planted

seeds = pytest.mark.parametrize("seed", range(3))


def scaled(test, factor):
    return test._replace(value=test.value and test.value * factor)


def test_chance_failures_are_retested_and_blame_nothing():
    diagnoses = [diagnose(Cluster(64, seed)) for seed in range(15)]
    assert all(each.is_clean and not each.faulty_links for each in diagnoses)
    assert sum(each.chance_failures for each in diagnoses) > 30
    assert sum(len(each.results) for each in diagnoses) < 15 * 3.1 * 64


@seeds
@pytest.mark.parametrize(
    ("fails", "trouble", "words"),
    [((1, 1), "dead host", "never passed"), ((1, 0), "one-way host", "it ran"), ((0, 1), "one-way host", "against it")],
)
def test_a_host_that_always_fails_in_some_role_is_faulty(seed, fails, trouble, words):
    diagnosis = diagnose(Cluster(64, seed, fails={"n007": fails}))
    (finding,) = diagnosis.findings
    assert (finding.trouble, diagnosis.faulty_hosts, diagnosis.having("unknown")) == (trouble, "n007", [])
    assert words in finding.evidence.partition(", but")[0]
    assert finding.bad == sum("n007" in test[:2] and not test.passed for test in diagnosis.results)
    assert finding.confidence >= 0.999


@pytest.mark.parametrize(("retests", "runs", "least"), [(None, 20, 18), (8, 5, 5)])
def test_a_host_that_fails_half_its_tests_is_flaky(retests, runs, least):
    diagnoses = [diagnose(Cluster(32, seed, fails={"n007": (0.5, 0.5)}), retests=retests) for seed in range(runs)]
    found = [each for each in diagnoses if each.flaky_hosts == ["n007"]]
    assert len(found) >= least
    assert all(each.hosts["n007"] == "unknown" and not each.faulty_links for each in found)


@seeds
def test_a_faulty_link_is_blamed_and_not_its_hosts(seed):
    a, b = Checkup.of(Cluster(64, seed).hosts).first_pairs()[seed]
    for ways in ({(a, b)}, {(a, b), (b, a)}):
        diagnosis = diagnose(Cluster(64, seed, faulty_links=ways))
        assert (diagnosis.faulty_links, len(diagnosis.having("healthy"))) == ([tuple(sorted((a, b)))], 64)


def test_a_pair_with_a_run_of_bad_luck_is_tested_until_it_is_cleared():
    cluster, luck = Cluster(64, 0, chance=0), iter("FFFpppFppppFFp")
    unlucky = set(Checkup.of(cluster.hosts).first_pairs()[0])

    def test(a, b):
        return PairTest(a, b, "failed") if {a, b} == unlucky and next(luck, "p") == "F" else cluster(a, b)

    assert diagnose(cluster, test).is_clean


def test_a_host_with_many_faulty_links_is_not_called_dead():
    links = [("n0", f"n{other}") for other in range(3, 8)]
    diagnosis = on_paper(Checkup.of("n[0-7]", pairs="all"), planted(links=links))
    assert diagnosis.having("faulty") == []
    assert diagnosis.flaky_hosts == ["n0"] or diagnosis.faulty_links == links


def test_a_host_that_dies_during_the_campaign_is_faulty():
    cluster, own = Cluster(16, 0), []

    def test(a, b):
        own.extend({a, b} & {"n007"})
        return PairTest(a, b, "failed") if "n007" in (a, b) and len(own) > 2 else cluster(a, b)

    assert diagnose(cluster, test, pairs="all").evidence["n007"].startswith("stopped passing")


@seeds
@pytest.mark.parametrize(("count", "speed"), [(1, 0.7), (20, 0.01), (21, 0.7)])
def test_slow_hosts_are_found_with_no_threshold(seed, count, speed):
    cluster = Cluster(64, seed)
    cluster.speeds = dict.fromkeys(cluster.random.sample(cluster.hosts, count), speed)
    diagnosis = diagnose(cluster)
    assert blamed(diagnosis) == {("slow host", host) for host in cluster.speeds}
    assert (diagnosis.is_clean, len(diagnosis.having("healthy"))) == (False, 64)


@seeds
@pytest.mark.parametrize("end", [0, 1])
def test_a_host_that_is_slow_in_one_direction_is_named(seed, end):
    cluster = Cluster(64, seed)
    diagnosis = diagnose(cluster, lambda *pair: scaled(cluster(*pair), 0.5 if pair[end] == "n007" else 1))
    assert blamed(diagnosis) == {("slow host", "n007")}
    assert "one way" in diagnosis.findings[0].evidence


@pytest.mark.parametrize("retests", [0, 1])
def test_a_limit_finds_a_cluster_that_is_slow_all_over(retests):
    cluster = Cluster(16, 0, chance=0)
    assert diagnose(cluster, retests=retests, min="5 Gbit/s", max="15 Gbit/s").is_clean
    for limit in ({"min": "20 Gbit/s"}, {"max": "5 Gbit/s"}):
        assert diagnose(cluster, retests=retests, **limit).slow_hosts == cluster.hosts


@pytest.mark.parametrize("retests", [0, 1])
def test_a_host_that_loses_packets_is_named(retests):
    def test(a, b):
        return PairTest(a, b, "passed", 1e-4, "s", "lost 2 of 3 packets" * ("n3" in (a, b)))

    diagnosis = on_paper(Checkup.of("n[1-8]", probe="ping", retests=retests), test)
    assert diagnosis.slow_hosts == ["n3"]
    assert any("lost 2 of 3 packets" in finding.evidence for finding in diagnosis.findings)


@seeds
def test_a_dead_uplink_is_blamed_and_not_its_hosts(seed):
    cluster = Cluster(64, seed)
    cluster.cut = set(cluster.racks["s2"])
    diagnosis = diagnose(cluster, topology=cluster.racks)
    assert (blamed(diagnosis), diagnosis.having("faulty")) == ({("cut-off group", "s2")}, [])
    assert (diagnosis.as_json()["faulty_groups"], diagnosis.faulty_links) == (["s2"], [])
    assert diagnose(cluster).having("faulty") == [], "with no topology, the rack's hosts still pass with each other"


def test_one_chance_failure_does_not_make_dead_hosts_of_a_cut_off_pair():
    racks, inside = {f"s{rack}": f"n{rack}[0-1]" for rack in range(8)}, []

    def test(a, b):
        if {a, b} == {"n30", "n31"}:
            inside.append(a)
            return PairTest(a, b, "passed" if len(inside) > 1 else "failed")
        return planted({"n30", "n31"})(a, b)

    assert blamed(on_paper(Checkup.of(topology=racks), test)) == {("cut-off group", "s3")}


def test_with_no_retests_a_dead_uplink_is_named_too():
    cluster = Cluster(64, 0, chance=0)
    cluster.cut = set(cluster.racks["s2"])
    diagnosis = diagnose(cluster, topology=cluster.racks, retests=0)
    assert (blamed(diagnosis), diagnosis.having("faulty")) == ({("cut-off group", "s2")}, [])


@seeds
@pytest.mark.parametrize("cut", ["s1", "left"])
def test_the_smallest_group_that_explains_the_failures_is_blamed(seed, cut):
    cluster = Cluster(96, seed)
    spines = {"left": cluster.hosts[:32], "middle": cluster.hosts[32:64], "right": cluster.hosts[64:]}
    groups = cluster.racks | spines | {"top": cluster.hosts}
    cluster.cut, cluster.fails = set(groups[cut]), {"n090": (1, 1)}
    assert blamed(diagnose(cluster, topology=groups)) == {("cut-off group", cut), ("dead host", "n090")}


@seeds
def test_a_rack_with_no_power_is_one_finding(seed):
    cluster = Cluster(64, seed)
    cluster.fails = dict.fromkeys(cluster.racks["s1"], (1, 1))
    diagnosis = diagnose(cluster, topology=cluster.racks)
    assert (blamed(diagnosis), diagnosis.having("unknown")) == ({("dead group", "s1")}, cluster.racks["s1"])


@seeds
def test_a_host_that_fails_only_inside_its_rack_is_named(seed):
    cluster = Cluster(64, seed)
    cluster.faulty_links = {way for mate in cluster.racks["s0"] for way in (("n007", mate), (mate, "n007"))}
    diagnosis = diagnose(cluster, topology=cluster.racks)
    assert blamed(diagnosis) == {("partly reachable host", "n007")}
    assert "inside s0" in diagnosis.evidence["n007"]


@seeds
def test_tests_across_racks_may_be_slower_by_design_but_not_those_of_one_rack(seed):
    cluster = Cluster(64, seed)
    rack = {host: name for name, hosts in cluster.racks.items() for host in hosts}

    def test(a, b, slow=None):
        return scaled(cluster(a, b), 1 if rack[a] == rack[b] else 0.1 if slow in (rack[a], rack[b]) else 0.5)

    assert diagnose(cluster, test, topology=cluster.racks).is_clean
    diagnosis = diagnose(cluster, lambda a, b: test(a, b, "s3"), topology=cluster.racks)
    assert blamed(diagnosis) == {("slow group", "s3")}


@pytest.mark.parametrize("options", [{}, {"retests": 0}, {"faults": 2}, {"pairs": "all"}, {"liars": 2}])
@pytest.mark.parametrize("working", [8, 40, 65])
def test_a_test_that_stops_working_convicts_nobody_and_can_be_resumed(options, working):
    cluster, asked = Cluster(64, 0, chance=0), []
    checkup = Checkup.of(cluster.hosts, **options)

    def breaking(a, b):
        asked.append((a, b))
        return cluster(a, b) if len(asked) <= working else PairTest(a, b, "failed", note="the allocation has ended")

    courses, _, broken, _ = conduct(checkup, breaking)
    assert (broken.having("faulty"), broken.is_clean) == ([], False)
    if "liars" in options or (options.get("retests") == 0 and not broken.halted):
        return
    assert broken.findings == []
    assert "(the allocation has ended): the test itself stopped working" in broken.doubts[0]
    assert "it has had no test" not in broken.evidence.values()
    cluster.fails = {"n063": (1, 1)}
    step = resuming_step(checkup, courses, broken.results)
    mended = conduct(checkup, cluster, tests=broken.results, step=step).diagnosis
    assert (blamed(mended), mended.having("unknown")) == ({("dead host", "n063")}, [])
    assert f"; {len(courses[0].set_aside):,} set aside" in summary.tests_line(mended)


def test_failures_are_not_put_down_to_chance_if_no_test_passes():
    diagnosis = diagnose(Cluster(16, 0, chance=1))
    assert (diagnosis.chance_failures, diagnosis.findings, len(diagnosis.having("unknown"))) == (0, [], 16)


def test_a_test_whose_numbers_collapse_blames_no_host():
    cluster, asked = Cluster(64, 0), []

    def test(a, b):
        asked.append((a, b))
        return scaled(cluster(a, b), 1 if len(asked) < 80 else 0.1)

    diagnosis = diagnose(cluster, test)
    assert (diagnosis.halted, diagnosis.slow_hosts) == (True, [])


@seeds
def test_a_test_that_fails_often_everywhere_is_doubted_and_convicts_nobody(seed):
    diagnosis = diagnose(Cluster(64, seed, chance=0.35))
    assert (diagnosis.having("faulty"), diagnosis.flaky_hosts, diagnosis.is_clean) == ([], [], False)


def test_given_links_are_the_only_ones_retested():
    links = [("a", "b"), ("b", "c"), ("c", "a"), ("c", "leaf"), ("a", "x"), ("b", "x"), ("x", "behind")]
    diagnosis = on_paper(Checkup.of(links=links), planted({"x", "leaf"}))
    assert {frozenset(test[:2]) for test in diagnosis.results} == set(map(frozenset, links))
    assert (diagnosis.having("faulty"), diagnosis.having("unknown")) == (["x"], ["leaf", "behind"])


@pytest.mark.parametrize("result", ["not launched", "cancelled"])
def test_tests_that_do_not_run_convict_nobody_and_come_to_an_end(result):
    diagnosis = on_paper(Checkup.of("n[0-39]"), lambda a, b: PairTest(a, b, result if "n0" in (a, b) else "passed"))
    assert (diagnosis.findings, diagnosis.having("unknown")) == ([], ["n0"])
    assert sum(not test.ran for test in diagnosis.results) <= (3 if result == "cancelled" else 8)


def test_a_host_that_is_away_is_convicted_by_the_tests_run_against_it():
    def test(a, b):
        return PairTest(a, b, "not launched" if a == "n0" else "failed" if b == "n0" else "passed")

    assert blamed(on_paper(Checkup.of("n[0-7]"), test)) == {("dead host", "n0")}


def test_a_slow_link_and_a_cut_one_are_both_named():
    cluster = Cluster(8, 0, faulty_links={("n001", "n002"), ("n002", "n001")})
    diagnosis = diagnose(
        cluster, lambda a, b: scaled(cluster(a, b), 0.1 if {a, b} == {"n004", "n006"} else 1), pairs="all"
    )
    assert blamed(diagnosis) == {("faulty link", "n001", "n002"), ("slow link", "n004", "n006")}
    assert diagnosis.slow_pairs[0].median == pytest.approx(RATE, rel=0.05)
