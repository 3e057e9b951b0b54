"""Exit status 0 needs evidence."""

import pytest

from scheduler import Checkup, InputError
from scheduler.work.diagnostics import summary
from scheduler.work.diagnostics.results import PairTest
from tests.support.clusters import RATE, Clock, Cluster, conduct
from tests.support.diagnostics import blamed, diagnose, on_paper

seeds = pytest.mark.parametrize("seed", range(2))
TWO_FABRICS = """
SwitchName=a0 Nodes=n[000-007]\nSwitchName=a1 Nodes=n[008-015]\nSwitchName=a Switches=a[0-1]
SwitchName=b0 Nodes=n[016-023]\nSwitchName=b1 Nodes=n[024-031]\nSwitchName=b Switches=b[0-1]
"""


@seeds
def test_a_slow_leaf_is_found_with_no_topology(seed):
    cluster = Cluster(64, seed)
    cluster.throttled = [set(cluster.racks["s1"])]
    diagnosis = diagnose(cluster)
    assert blamed(diagnosis) == {("slow group", "n[016-031]")}
    assert summary.headline(diagnosis) == "48 healthy, 16 affected, 1 slow group"
    assert len(diagnosis.results) <= 6 * 64
    assert diagnosis.baseline == pytest.approx(RATE, rel=0.03), "the retests have not dragged it"


@pytest.mark.parametrize("mapped", [False, True])
def test_two_slow_leaves_of_four_are_both_found(mapped):
    cluster = Cluster(64, 0)
    cluster.throttled = [set(cluster.racks["s1"]), set(cluster.racks["s3"])]
    names = ("s1", "s3") if mapped else ("n[016-031]", "n[048-063]")
    assert blamed(diagnose(cluster, topology=cluster.racks if mapped else None)) == {("slow group", n) for n in names}


def test_half_the_hosts_slow_are_each_named():
    cluster = Cluster(64, 0)
    cluster.speeds = dict.fromkeys(cluster.random.sample(cluster.hosts, 32), 0.7)
    assert blamed(diagnose(cluster)) == {("slow host", host) for host in cluster.speeds}


def test_racks_that_are_all_slower_inside_than_across_are_not_cleared():
    cluster = Cluster(64, 0)

    def test(a, b):
        result = cluster(a, b)
        return result._replace(
            value=result.value and result.value * (0.6 if int(a[1:]) // 16 == int(b[1:]) // 16 else 1)
        )

    assert not diagnose(cluster, test, topology=cluster.racks).is_clean


def test_a_slow_way_between_two_leaves_is_in_doubt_unless_a_limit_allows_it():
    cluster = Cluster(32, 0)
    cluster.throttled = [set(cluster.racks["s1"])]
    diagnosis = diagnose(cluster, topology=cluster.racks)
    assert (diagnosis.is_clean, summary.headline(diagnosis)) == (False, "32 healthy, 1 doubt")
    assert "across the border of s0 and s1" in diagnosis.doubts[0]
    assert diagnose(cluster, topology=cluster.racks, min="4 Gbit/s").is_clean
    assert diagnose(Cluster(32, 0), topology=cluster.racks).is_clean


def test_each_level_of_a_tree_may_be_slower_by_design():
    cluster = Cluster(96, 0)
    spines = {f"spine{start}": cluster.hosts[start : start + 32] for start in (0, 32, 64)}
    cluster.throttled = list(map(set, spines.values()))
    assert diagnose(cluster, topology=cluster.racks | spines).is_clean


@pytest.mark.parametrize("retests", [0, 1])
def test_two_speeds_that_nothing_explains_are_in_doubt(retests):
    cluster = Cluster(64, 0, chance=0)

    def test(a, b):  # As when one of four equal routes is slow.
        result = cluster(a, b)
        return result._replace(value=result.value * (0.6 if (int(a[1:]) * 7 + int(b[1:]) * 3) % 11 < 3 else 1))

    diagnosis = diagnose(cluster, test, retests=retests)
    assert diagnosis.findings == []
    assert any("two speeds" in doubt for doubt in diagnosis.doubts)


def test_a_cluster_in_which_few_hosts_are_fast_is_not_cleared():
    cluster = Cluster(64, 0)
    cluster.speeds = dict.fromkeys(cluster.hosts[12:], 0.6)
    assert "two speeds" in diagnose(cluster, pairs="all").doubts[0]


@pytest.mark.parametrize("retests", [0, 1])
def test_a_host_that_is_in_every_test_has_no_baseline(retests):
    cluster = Cluster(5, 0, chance=0, speeds={"n000": 0.7})
    star = [("n000", host) for host in cluster.hosts[1:]]
    assert diagnose(cluster, links=star, retests=retests).doubts[0].startswith("n000 cannot be cleared for speed")
    assert diagnose(cluster, links=star, retests=retests, min="9 Gbit/s").slow_hosts == ["n000"]
    assert diagnose(cluster, links=star, retests=retests, min="5 Gbit/s").is_clean


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_a_slow_host_in_a_tiny_cluster_is_named_or_in_doubt(size):
    diagnosis = diagnose(Cluster(size, 0, chance=0, speeds={"n001": 0.7}))
    assert diagnosis.slow_hosts == ["n001"] or (diagnosis.doubts and not diagnosis.slow_hosts)


def test_a_short_round_trip_needs_no_baseline():
    assert on_paper(Checkup.of("a,b", probe="ping"), lambda a, b: PairTest(a, b, "passed", 1e-4, "s")).is_clean


def test_no_test_goes_between_unconnected_fabrics_and_each_has_its_own_speed(tmp_path):
    (tmp_path / "topology.conf").write_text(TWO_FABRICS)
    cluster = Cluster(32, 0)
    cluster.cut = set(cluster.hosts[:16])
    cluster.speeds = dict.fromkeys(cluster.cut, 0.5)
    diagnosis = diagnose(cluster, topology=tmp_path / "topology.conf")
    assert diagnosis.is_clean
    assert all((test.a in cluster.cut) == (test.b in cluster.cut) for test in diagnosis.results)
    cluster.fails = {"n020": (1, 1)}
    assert blamed(diagnose(cluster, topology=tmp_path / "topology.conf")) == {("dead host", "n020")}


@pytest.mark.parametrize("options", [{}, {"retests": 0}, {"pairs": "all"}, {"liars": 1}, {"rails": "r[1-2]"}])
def test_a_campaign_stops_at_its_budget_and_says_what_is_undecided(options):
    diagnosis = diagnose(Cluster(32, 0, chance=0), max_tests=12, **options)
    assert (len(diagnosis.results), diagnosis.is_clean, diagnosis.findings) == (12, False, [])
    assert diagnosis.undecided == diagnosis.having("unknown") != []
    assert "The budget of tests ran out" in diagnosis.doubts[-1]


def test_the_default_budget_is_six_tests_a_host():
    diagnosis = diagnose(Cluster(64, 0, chance=0.45))
    assert 5 * 64 < len(diagnosis.results) <= 6 * 64
    assert diagnosis.undecided


def test_a_budget_that_is_large_enough_raises_no_doubt():
    assert diagnose(Cluster(64, 0), max_tests=180).is_clean


@pytest.mark.parametrize("options", [{}, {"topology": Cluster(64, 0).racks}])
def test_a_hung_host_adds_at_most_four_timeouts(options):
    checkup, lengths = Checkup.of(Cluster(64, 0).hosts, **options), []
    for hung in (set(), {"n007"}):
        diagnosis = conduct(checkup, Cluster(64, 0, hung=hung), each_wave=(clock := Clock(5, 60))).diagnosis
        lengths.append(clock.now)
    assert diagnosis.faulty_hosts == "n007"
    assert 60 < lengths[1] - lengths[0] <= 4 * 60


@seeds
@pytest.mark.parametrize(
    ("fault", "found"),
    [
        ({}, set()),
        ({"speeds": {"n007": 0.7}}, {("slow host", "n007")}),
        ({"fails": {"n007": (0, 1)}}, {("one-way host", "n007")}),
        ({"speeds": {"n000": 0.5}}, set()),
        ({"fails": {"n000": (1, 1)}}, set()),
    ],
)
def test_a_suspect_is_judged_in_a_few_tests_and_its_peers_are_not(seed, fault, found):
    diagnosis = diagnose(Cluster(64, seed, **fault), suspect="n007")
    assert "n000" in diagnosis.checkup.hosts
    assert (list(diagnosis.hosts), blamed(diagnosis), diagnosis.is_clean) == (["n007"], found, not found)
    assert len(diagnosis.results) <= (36 if fault else 20)


def test_a_suspect_that_is_a_fifth_too_slow_is_not_cleared():
    assert not any(diagnose(Cluster(16, seed, speeds={"n007": 0.8}), suspect="n007").is_clean for seed in range(30))


def test_a_suspect_meets_its_rack_mates_and_is_not_cleared_if_they_are_all_dead():
    cluster = Cluster(64, 0)
    assert set(Checkup.of(topology=cluster.racks, suspect="n020").hosts) <= set(cluster.racks["s1"])
    cluster.fails = dict.fromkeys(cluster.racks["s1"][5:] + cluster.racks["s1"][:4], (1, 1))
    assert diagnose(cluster, topology=cluster.racks, suspect="n020").hosts == {"n020": "unknown"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"suspect": "n[1-3]"}, "too few peers"),
        ({"suspect": "n1", "pairs": "all"}, "cannot go with --pairs"),
        ({"rails": "mlx5_[0-1]", "command": "t {a} {b}"}, "does not use {rail}"),
        ({"rails": "r[1-4]", "max_tests": 3}, "with no test"),
        ({"max_tests": 0}, "give 1 or more"),
        ({"max_time": "0s"}, "above zero"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Checkup.of("n[1-4]", **options)
