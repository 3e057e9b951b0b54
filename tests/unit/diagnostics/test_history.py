"""What a recurrence finds that no single campaign does."""

from itertools import chain, combinations, islice

import pytest

from scheduler import Checkup
from scheduler.work.diagnostics.results import PairTest
from tests.support.clusters import Cluster, Nights


def nights(cluster, **options):
    night = Nights()
    while True:
        yield night(cluster, **options)


@pytest.mark.parametrize("count", [6, 9, 16, 33])
def test_pairs_rotate_until_every_link_is_covered(count):
    checkup = Checkup.of(f"n[1-{count}]")
    tested = chain.from_iterable(checkup.first_pairs(night) for night in range(count // 3 + 2))
    assert set(map(frozenset, tested)) == set(map(frozenset, combinations(checkup.hosts, 2)))


def test_a_sound_cluster_stays_clean():
    assert all(diagnosis.is_clean for diagnosis in islice(nights(Cluster(32, 0)), 20))


def test_evidence_against_a_rarely_failing_host_adds_up():
    diagnoses = list(islice(nights(Cluster(32, 0, fails={"n007": (0.15, 0.15)})), 40))
    assert {host for each in diagnoses for host in each.flaky_hosts} == {"n007"}
    assert any("in earlier campaigns" in each.evidence["n007"] for each in diagnoses)


def test_a_host_is_held_to_its_own_past():
    cluster = Cluster(32, 0, noise=0.02)
    cluster.speeds = dict.fromkeys(cluster.hosts, 1)
    campaigns = nights(cluster)
    assert not any(each.slowing_hosts for each in islice(campaigns, 5))
    cluster.speeds["n007"] = 0.8
    assert next(campaigns).slowing_hosts == ["n007"]
    cluster.speeds = dict.fromkeys(cluster.hosts, 0.8)
    diagnosis = next(campaigns)
    assert diagnosis.slow_hosts == [], "no host is slower than its peers"
    assert len(diagnosis.slowing_hosts) >= 30


def test_a_cluster_that_stays_slow_is_never_taken_for_normal_until_that_is_accepted():
    night, cluster = Nights(), Cluster(8, 0)
    assert night(cluster).is_clean
    cluster.speeds = dict.fromkeys(cluster.hosts, 0.7)
    assert all(night(cluster).findings[-1].trouble == "slowing cluster" for _ in range(33))
    assert night(cluster, new_baseline=True).is_clean
    assert night(cluster).is_clean


@pytest.mark.parametrize("seed", range(2))
def test_a_declining_host_is_warned_of_before_it_is_slow(seed):
    night, cluster = Nights(), Cluster(16, seed, noise=0.03)
    assert all(night(cluster).is_clean for _ in range(10))
    while (diagnosis := night(cluster)).is_clean:
        cluster.speeds["n007"] = cluster.speeds.get("n007", 1) - 0.01
    assert (diagnosis.slowing_hosts, diagnosis.slow_hosts) == (["n007"], [])


def test_alerts_go_out_when_a_verdict_changes():
    night, cluster, alerts = Nights(), Cluster(16, 0, chance=0), []
    for fails, options in [
        (0, {}),
        (1, {}),
        (1, {}),
        (1, {"hosts": cluster.hosts[8:]}),
        (0, {"suspect": "n007"}),
        (0, {}),
    ]:
        cluster.fails["n007"] = (fails, fails)
        night(cluster, **options)
        alerts.append(night.alert)
    assert alerts == [None, "15 healthy, 1 faulty (faulty: n007)", None, None, "1 healthy (recovered: n007)", None]


def test_a_campaign_that_is_cut_short_announces_no_recovery():
    night, cluster = Nights(), Cluster(48, 0, speeds={"n040": 0.5})
    cluster.cut = set(cluster.racks["s0"])
    night(cluster, topology=cluster.racks)
    night(cluster, topology=cluster.racks, max_tests=100)
    assert "recovered" not in night.alert


@pytest.mark.parametrize("options", [{}, {"suspect": "n007"}])
def test_a_slow_host_does_not_recover_by_giving_no_number(options):
    night, cluster = Nights(), Cluster(16, 0, speeds={"n007": 0.5})

    def silent(a, b):
        return PairTest(a, b, "passed") if "n007" in (a, b) else cluster(a, b)

    night(cluster)
    (doubt,) = night(silent, cluster.hosts, **options).doubts
    assert doubt.startswith("n007 cannot be cleared for speed: its tests passed, but gave no number")
    assert "recovered" not in night.alert


@pytest.mark.parametrize(("fault", "value", "word"), [("fails", (1, 1), "dead"), ("speeds", 0.5, "slow")])
def test_an_adapter_does_not_recover_by_its_whole_rail_going_bad(fault, value, word):
    night = Nights()
    for name in (("n007", "r1"), "r1"):
        night(Cluster(16, 0, **{fault: {name: value}}), rails="r[0-3]")
    assert night.alert.endswith(f"{word} rail: r1)")
    assert "recovered" not in night.alert
    night(Cluster(16, 0), rails="r[0-3]")
    assert "recovered" in night.alert


def test_a_repaired_host_is_not_held_back_by_its_slow_nights():
    night, cluster = Nights(), Cluster(16, 0)
    for speed in (1, 1, 0.7, 0.7, 0.7):
        cluster.speeds["n007"] = speed
        night(cluster)
    cluster.speeds.clear()
    assert (night(cluster).is_clean, night.alert) == (True, "16 healthy (recovered: n007)")


def test_a_suspect_that_is_as_slow_as_its_peers_is_held_to_its_past():
    night, cluster = Nights(), Cluster(16, 0)
    night(cluster)
    cluster.speeds = dict.fromkeys(cluster.hosts, 0.6)
    assert night(cluster, suspect="n007").slowing_hosts == ["n007"]


def test_each_rail_has_a_history_of_its_own():
    night, cluster = Nights(), Cluster(8, 0, speeds={"storage": 0.5})
    assert night(cluster, rails="compute").is_clean
    assert night(cluster, rails="storage").is_clean
