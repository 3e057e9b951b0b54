"""What a recurrence finds that no single campaign does."""

from itertools import chain, combinations, islice

import pytest

from scheduler import Checkup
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
    assert all(diagnosis.is_clean for diagnosis in islice(nights(Cluster(32, 0)), 40))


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
