"""Who sends to whom in a copy to many hosts. One copy takes 10 s."""

import random

import pytest

from scheduler.executor.slices import Outcome, Progress
from tests.support.dispatch import Bench, closed, file, live
from tests.support.fleet import SOURCE, Fleet

HOSTS = [f"h{n}" for n in range(1, 13)]


def last(fleet, *without):
    assert fleet.ends.keys() >= fleet.has.keys() - {SOURCE, *without}
    return max(end for host, end in fleet.ends.items() if host not in without)


def test_the_hosts_form_one_chain_and_the_source_sends_once_whatever_its_ports():
    fleet = Fleet(HOSTS, processors={SOURCE: {"ports": 4}}).run()
    assert last(fleet) < 12
    assert fleet.sent_by(SOURCE) < 1.01
    assert max(sum(host == a != b for a, b in fleet.pairs) for host in HOSTS) <= 2


@pytest.mark.parametrize("slow", ["h1", "h2", "h7", "h12"])
def test_a_slow_host_delays_only_itself_wherever_it_stands(slow):
    fleet = Fleet(HOSTS)
    fleet.rates[slow] /= 4
    assert last(fleet.run(), slow) < 1.25 * last(Fleet(HOSTS).run())
    assert fleet.ends[slow] < 45


@pytest.mark.parametrize("slow", ["h1", "h2", "h3", "h6"])
@pytest.mark.parametrize("apart", [0.05, 0.1, 0.2, 0.6])
def test_those_that_a_slow_host_sent_to_are_not_left_behind_it(slow, apart):
    fleet, sound = Fleet(HOSTS), Fleet(HOSTS)
    fleet.rates[slow] /= 4
    fleet.late = sound.late = {host: 1 + apart * place for place, host in enumerate(HOSTS[1:])}
    assert last(fleet.run(), slow) < 1.3 * last(sound.run())


def test_a_second_host_that_proves_slower_than_the_first_makes_way_in_its_turn():
    fleet = Fleet(HOSTS).run(until=1.5)
    fleet.rates["h2"] /= 4
    assert last(fleet.run(), "h2") < 16


def test_a_newcomer_does_not_take_the_source_from_a_host_whose_old_hop_is_still_ending():
    jobs = (file(host, (SOURCE, host), 10**9, broadcast="b") for host in HOSTS[:3])
    bench = Bench(*jobs, processors={host: {"duplex": True} for host in HOSTS})
    bench.turn()
    assert [bench.end(host, status="stopped", wants="any") for host in ("h1", "h2")] == [["h1"], ["h2"]]
    bench.dispatcher.progressed(bench.slices["h2"].token, Progress(10**8, 10**9, files=1), 0)
    assert bench.end("h1", status="failed", retry=False) == ["stop h2"]
    assert bench.end("h3", status="stopped", wants="any") == []
    assert bench.end("h2", status="stopped") == ["h2", "h3"]
    assert [bench.slices[host].a.name for host in ("h2", "h3")] == [SOURCE, "h2"]


def test_many_slow_hosts_pass_the_data_on_among_themselves():
    fleet = Fleet(HOSTS)
    fleet.rates |= dict.fromkeys(HOSTS[3:], 0.5e6)
    assert last(fleet.run()) < 60


def test_hosts_that_fall_silent_are_passed_by_before_any_timeout():
    fleet = Fleet(HOSTS).run(until=5)
    fleet.rates |= {"h4": 1e-9, "h9": 1e-9}
    assert last(fleet.run(until=30), "h4", "h9") < 18


def test_hosts_with_one_port_for_both_ways_double_the_senders_in_each_round():
    fleet = Fleet(HOSTS[:8], processors={host: {} for host in HOSTS}).run()
    assert 40 < last(fleet) < 43
    assert fleet.sent_by(SOURCE) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_the_data_crosses_a_link_once_in_whatever_order_the_hosts_come(seed):
    hosts = [f"{site}{n}" for site in "sv" for n in range(1, 7)]
    random.Random(seed).shuffle(hosts)
    fleet = Fleet(hosts, links={"wan": {"between": ["s[0-6]", "v[1-6]"], "ports": 4}}).run()
    assert sum(size for (a, b), size in fleet.sent.items() if a[0] != b[0]) < 1.1 * 20e6
    assert last(fleet) < 14


def test_a_host_that_has_the_data_serves_in_the_place_of_the_source():
    fleet = Fleet(HOSTS[:3])
    fleet.has["h3"] = 20e6
    assert last(fleet.run()) < 12
    assert fleet.sent_by(SOURCE) < 0.05


def test_where_no_host_admits_another_the_source_serves_all_after_few_logins():
    fleet = Fleet(HOSTS, processors={SOURCE: {"duplex": True, "ports": 4}})
    fleet.admits = lambda sender, receiver: False
    assert last(fleet.run()) < 50
    assert max(sum(host == a != b for a, b in fleet.pairs) for host in HOSTS) <= 4


@pytest.mark.parametrize("shut", ["h1", "h6"])
def test_one_host_that_admits_no_other_delays_only_itself(shut):
    fleet = Fleet(HOSTS)
    fleet.admits = lambda sender, receiver: shut not in (sender, receiver)
    assert last(fleet.run(), shut) < 15
    assert shut in fleet.ends


def test_a_drained_host_stops_at_once_and_later_catches_up_from_a_peer():
    fleet = Fleet(HOSTS).run(until=4)
    fleet.bench.dispatcher.set_drained({"h6"}, 4)
    before = fleet.has["h6"], fleet.sent_by("h6")
    fleet.run(until=8)
    assert (fleet.has["h6"], fleet.sent_by("h6")) == before
    fleet.bench.dispatcher.set_drained(set(), 8)
    assert last(fleet.run(), "h6") < 13
    assert fleet.sent[SOURCE, "h6"] == 0 < fleet.ends["h6"]


@pytest.mark.parametrize("host", ["h6", SOURCE])
def test_no_hop_touches_a_processor_during_its_maintenance(host):
    fleet = Fleet(HOSTS, calendars={host: closed(4, 30, 1000)}).run(until=4.1)
    before = fleet.has[host], fleet.sent_by(host)
    fleet.run(until=33.9)
    assert (fleet.has[host], fleet.sent_by(host)) == before
    assert (len(fleet.ends), last(fleet.run()) < 45) == (11 if host == "h6" else 0, True)


def test_urgent_work_on_a_host_goes_first_and_its_followers_go_on():
    fleet = Fleet(HOSTS).run(until=4)
    fleet.bench.learn(live("urgent", ("elsewhere", "h6"), 20, weight=1000))
    fleet.run(until=4.2)
    assert "urgent" in fleet.bench.slices
    assert last(fleet.run(until=20), "h6") < 15
    fleet.bench.dispatcher.ended(fleet.bench.slices.pop("urgent").token, Outcome("ok"), 20)
    assert last(fleet.run()) < 28


def test_a_capped_host_keeps_to_its_cap_and_holds_nobody_back():
    fleet = Fleet(HOSTS, processors={"h5": {"duplex": True, "max_rate": 4e5}}).run()
    assert fleet.ends["h5"] > 50
    assert last(fleet, "h5") < 15
