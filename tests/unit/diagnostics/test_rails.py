import pytest

from scheduler import Checkup, InputError
from scheduler.work.diagnostics import summary
from tests.support.clusters import Cluster, Nights
from tests.support.diagnostics import diagnose

RAILS = "mlx5_[0-3]"


def found(diagnosis):
    return [(finding.trouble, *finding.names, finding.rail) for finding in diagnosis.findings]


def test_every_adapter_of_every_host_is_tested():
    diagnosis = diagnose(Cluster(16, 0), rails=RAILS)
    assert diagnosis.is_clean
    assert len({(host, test.rail) for test in diagnosis.results for host in test[:2]}) == 16 * 4


@pytest.mark.parametrize(
    ("fault", "trouble", "state"),
    [("fails", "dead", "faulty"), ("speeds", "slow", "slow")],
)
def test_an_adapter_is_told_from_its_host_and_from_its_rails_switch(fault, trouble, state):
    def planted(name):
        return diagnose(Cluster(16, 0, **{fault: {name: (1, 1) if fault == "fails" else 0.7}}), rails=RAILS)

    adapter, host, rail = planted(("n007", "mlx5_2")), planted("n007"), planted("mlx5_2")
    assert found(adapter) == [(f"{trouble} adapter", "n007", "mlx5_2")]
    assert adapter.as_json()["bad_rails"] == [("n007", "mlx5_2")]
    assert [row[:2] for row in summary.host_rows(adapter)] == [("n007 mlx5_2", state)]
    assert (found(host), host.bad_rails) == ([(f"{trouble} host", "n007", "")], [])
    assert summary.states(adapter)["n007"] == summary.states(host)["n007"] == state
    assert (found(rail), rail.bad_rails) == ([(f"{trouble} rail", "mlx5_2", "mlx5_2")], [])
    assert (rail.is_clean, len(rail.having("healthy"))) == (False, 16)


def test_the_adapters_of_a_slow_rail_are_not_blamed_for_missing_a_limit_or_their_past():
    night, cluster = Nights(), Cluster(8, 0)
    night(cluster, rails=RAILS)
    cluster.speeds["mlx5_2"] = 0.5
    diagnosis = night(cluster, rails=RAILS, min="7 Gbit/s")
    assert (diagnosis.bad_rails, found(diagnosis)[-1]) == ([], ("slow rail", "mlx5_2", "mlx5_2"))


def test_a_leaf_switch_of_one_rail_is_named():
    sound, cut = Cluster(24, 0, rack=8), Cluster(24, 0, rack=8)
    cut.cut = set(cut.racks["s1"])
    diagnosis = diagnose(
        sound, lambda *test: (cut if "mlx5_1" in test else sound)(*test), rails=RAILS, topology=cut.racks
    )
    assert found(diagnosis) == [("cut-off group", "s1", "mlx5_1")]


def test_if_every_rail_fails_it_is_the_test_that_is_in_doubt():
    diagnosis = diagnose(Cluster(8, 0, chance=1), rails=RAILS)
    assert (diagnosis.findings, len(diagnosis.having("unknown")), len(diagnosis.doubts)) == ([], 8, 1)


def test_an_adapter_keeps_its_port():
    assert Checkup.of("a,b", rails="mlx5_0:[1-2],ib0").rails == ("mlx5_0:1", "mlx5_0:2", "ib0")


def test_a_host_file_with_a_line_for_each_adapter_is_refused(tmp_path):
    (tmp_path / "hosts").write_text("".join(f"gpu00{host} device=mlx5_{rail}\n" for host in "12" for rail in "01"))
    with pytest.raises(InputError, match=r"line 2: gpu001 has both device=mlx5_0 and device=mlx5_1.*--rails"):
        Checkup.of(hostfile=tmp_path / "hosts", command="ib_write_bw -d {device} {b}")
