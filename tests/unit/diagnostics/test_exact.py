"""Clusters with no noise. With --retests 0, every result is believed."""

from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler import Checkup
from scheduler.work.diagnostics.results import PairTest
from tests.support.diagnostics import judged, on_paper, planted

RETESTS = st.sampled_from([0, 1])


def cluster(count, retests=0, **options):
    return Checkup.of([f"n{number}" for number in range(count)], retests=retests, **options)


@settings(max_examples=200)
@given(st.data(), st.integers(1, 5), st.integers(2, 70), RETESTS)
def test_up_to_t_planted_hosts_are_found_exactly(data, faults, count, retests):
    checkup = cluster(count, retests, faults=faults)
    # With fewer than two sound hosts no test passes, and nothing can be known.
    faulty = data.draw(st.sets(st.sampled_from(checkup.hosts), max_size=min(faults, count - 2)))
    diagnosis = on_paper(checkup, planted(faulty))
    assert diagnosis.hosts == {host: "faulty" if host in faulty else "healthy" for host in checkup.hosts}
    assert diagnosis.faulty_links == []
    assert diagnosis.is_clean == (not faulty)
    assert faults > 3 or diagnosis.tests <= 2 * count


@pytest.mark.parametrize("faults", [1, 2, 3])
def test_every_placement_among_few_hosts_is_found_within_2n_tests(faults):
    for count in range(faults + 2, 10):
        checkup = cluster(count, faults=faults)
        for faulty in combinations(checkup.hosts, faults):
            diagnosis = on_paper(checkup, planted(faulty))
            assert (tuple(diagnosis.having("faulty")), diagnosis.having("unknown")) == (faulty, [])
            assert diagnosis.tests <= 2 * count


@given(st.data(), st.integers(1, 3), st.integers(2, 24), RETESTS)
def test_any_number_of_faulty_hosts_never_brings_a_wrong_verdict(data, faults, count, retests):
    checkup = cluster(count, retests, faults=faults)
    faulty = {host for host in checkup.hosts if data.draw(st.booleans())}
    diagnosis = on_paper(checkup, planted(faulty))
    assert set(diagnosis.having("faulty")) <= faulty
    assert faulty.isdisjoint(diagnosis.having("healthy"))
    assert not (diagnosis.having("healthy") and diagnosis.having("unknown")), "one pass is enough to decide all"


@given(st.data(), st.integers(1, 3), st.integers(8, 20), RETESTS)
def test_t_faults_among_hosts_and_links_never_convict_a_sound_host(data, faults, count, retests):
    checkup = cluster(count, retests, faults=faults)
    # The worst case: all are around one host.
    around = [pair for pair in checkup.first_pairs() if "n0" in pair]
    chosen = data.draw(st.lists(st.sampled_from(around), max_size=faults, unique=True))
    split = data.draw(st.integers(0, len(chosen)))
    hosts, links = {a if b == "n0" else b for a, b in chosen[:split]}, chosen[split:]
    diagnosis = on_paper(checkup, planted(hosts, links))
    assert set(diagnosis.having("faulty")) == hosts
    assert diagnosis.hosts["n0"] == "healthy"
    assert set(map(frozenset, diagnosis.faulty_links)) == set(map(frozenset, links))


def test_a_host_whose_every_partner_is_faulty_is_cleared_by_a_follow_up():
    checkup = cluster(16)
    partners = {a if b == "n0" else b for a, b in checkup.first_pairs() if "n0" in (a, b)}
    diagnosis = on_paper(checkup, planted(partners))
    assert (diagnosis.hosts["n0"], set(diagnosis.having("faulty"))) == ("healthy", partners)


def test_a_host_whose_first_links_are_all_faulty_is_cleared_by_a_follow_up():
    checkup = cluster(16, faults=1)
    diagnosis = on_paper(checkup, planted(links=[pair for pair in checkup.first_pairs() if "n0" in pair]))
    assert (len(diagnosis.having("healthy")), len(diagnosis.faulty_links)) == (16, 2)


def test_when_no_first_test_passes_new_pairs_are_tried():
    checkup = cluster(8, faults=1)
    halves = (set(hosts) for hosts in combinations(checkup.hosts, 4))
    faulty = next(hosts for hosts in halves if all(hosts & set(pair) for pair in checkup.first_pairs()))
    assert set(on_paper(checkup, planted(faulty)).having("faulty")) == faulty


@pytest.mark.parametrize("count", [2, 3, 40])
def test_when_nothing_passes_nothing_is_known(count):
    checkup = cluster(count)
    diagnosis = on_paper(checkup, planted(checkup.hosts[1:]))
    assert set(diagnosis.hosts.values()) == {"unknown"}
    assert diagnosis.tests <= 2 * count
    assert not diagnosis.is_clean


def test_given_links_are_the_only_ones_tested_and_a_leaf_stays_unknown():
    links = [("a", "b"), ("b", "c"), ("c", "a"), ("c", "leaf"), ("a", "x"), ("b", "x"), ("x", "behind")]
    checkup = Checkup.of("a b c x leaf behind apart", links=links, retests=0)
    diagnosis = on_paper(checkup, planted({"x", "leaf"}))
    assert [test[:2] for test in diagnosis.results] == links
    assert (diagnosis.having("faulty"), diagnosis.having("unknown")) == (["x"], ["leaf", "behind", "apart"])
    assert "may be that link" in diagnosis.evidence["leaf"]
    assert diagnosis.evidence["apart"] == "no link reaches it"
    assert diagnosis.faulty_links == []


@pytest.mark.parametrize("links", [None, [("n0", "n1"), ("n0", "n2"), ("n1", "n2"), ("n2", "n3")]])
def test_a_host_that_can_run_nothing_is_tested_from_the_other_end(links):
    def test(a, b):
        return PairTest(a, b, "not launched") if a == "n0" else planted({"n0"})(a, b)

    diagnosis = on_paper(cluster(4 if links else 12, links=links), test)
    assert (diagnosis.having("faulty"), diagnosis.having("unknown")) == (["n0"], [])


def test_tests_that_cannot_be_launched_convict_nobody_and_come_to_an_end():
    def test(a, b):
        return PairTest(a, b, "not launched", note="no iperf3") if "n0" in (a, b) else planted()(a, b)

    diagnosis = on_paper(cluster(40), test)
    assert (diagnosis.having("faulty"), diagnosis.having("unknown")) == ([], ["n0"])
    assert diagnosis.evidence["n0"].endswith("not launched (no iperf3)")
    assert len(diagnosis.results) <= 60 + 3


def test_a_host_whose_tests_were_cancelled_gets_no_more():
    checkup = cluster(12)
    diagnosis = on_paper(checkup, lambda a, b: PairTest(a, b, "cancelled" if "n0" in (a, b) else "passed"))
    assert (diagnosis.having("unknown"), len(diagnosis.results)) == (["n0"], 18)


def test_a_host_whose_partners_are_drained_gets_others():
    checkup = cluster(12)
    drained = {a if b == "n0" else b for a, b in checkup.first_pairs() if "n0" in (a, b)}
    diagnosis = on_paper(checkup, lambda a, b: PairTest(a, b, "cancelled" if {a, b} & drained else "passed"), drained)
    assert set(diagnosis.having("unknown")) == drained


def test_two_failures_do_not_convict_while_a_test_is_left():
    tests = [PairTest("n1", "n2", "passed"), PairTest("n1", "n0", "failed"), PairTest("n2", "n0", "failed")]
    assert judged(cluster(4), [*tests, PairTest("n3", "n0", "pending")]).hosts["n0"] == "unknown"
    assert judged(cluster(4), [*tests, PairTest("n3", "n0", "failed")]).hosts["n0"] == "faulty"


def test_a_flaky_host_is_neither_cleared_nor_blamed_on_its_links():
    diagnosis = on_paper(cluster(8, pairs="all"), planted(links=[("n0", f"n{other}") for other in range(3, 8)]))
    assert (diagnosis.having("unknown"), diagnosis.faulty_links) == (["n0"], [])
    assert "flaky" in diagnosis.evidence["n0"]


def test_a_partition_shows_as_faulty_links():
    across = [(f"n{left}", f"n{right}") for left in range(3) for right in range(3, 8)]
    diagnosis = on_paper(cluster(8, pairs="all"), planted(links=across))
    assert (len(diagnosis.having("healthy")), diagnosis.faulty_links) == (8, across)


@pytest.mark.parametrize(
    ("usual", "odd", "unit", "options", "flagged"),
    [
        (100, 20, "B/s", {}, True),
        (100, 500, "B/s", {}, False),
        (100, 40, "B/s", {}, False),
        (100, 40, "B/s", {"slow_factor": 2}, True),
        (100, 1, "B/s", {"slow_factor": 0}, False),
        (2e-6, 9e-6, "s", {}, True),
        (2e-5, 9e-5, "s", {"probe": "ping"}, False),
        (2e-5, 9e-3, "s", {"probe": "ping"}, True),
        (100, 1, "", {}, False),
        (100, 1, "", {"better": "higher"}, True),
        (100, 1, "", {"better": "lower"}, False),
        (100, 900, "", {"better": "lower"}, True),
    ],
)
@pytest.mark.parametrize("retests", [0, 1])
def test_a_pair_far_worse_than_the_median_is_flagged(usual, odd, unit, options, flagged, retests):
    checkup = cluster(6, retests, pairs="all", **options)
    diagnosis = on_paper(checkup, lambda a, b: PairTest(a, b, "passed", odd if {a, b} == {"n1", "n2"} else usual, unit))
    assert [(set(pair[:2]), *pair[2:]) for pair in diagnosis.slow_pairs] == [({"n1", "n2"}, odd, usual, unit)] * flagged
    assert (diagnosis.is_clean, diagnosis.slow_hosts, len(diagnosis.having("healthy"))) == (not flagged, [], 6)


def test_a_host_that_is_slow_with_every_partner_is_named():
    diagnosis = on_paper(cluster(12), lambda a, b: PairTest(a, b, "passed", 1 if "n5" in (a, b) else 10, "B/s"))
    assert diagnosis.slow_hosts == ["n5"]


def test_with_no_retests_no_test_is_run_twice():
    diagnosis = on_paper(cluster(16), planted({"n3"}, [cluster(16).first_pairs()[0]]))
    assert (diagnosis.retests, diagnosis.faulty_hosts, len(diagnosis.faulty_links)) == (0, "n3", 1)
