from collections import Counter
from itertools import chain, combinations

import pytest

from scheduler import Checkup, InputError
from scheduler.work.diagnostics.pairing import all_pairs, few_pairs, partners_of


def names(count):
    return [f"n{number}" for number in range(count)]


@pytest.mark.parametrize("count", [2, 3, 4, 5, 16, 33])
def test_all_pairs_take_the_fewest_rounds(count):
    rounds = Checkup.of(names(count), pairs="all").rounds()
    assert len(rounds) == count - 1 + count % 2
    assert Counter(map(frozenset, chain(*rounds))) == Counter(map(frozenset, combinations(names(count), 2)))
    assert all(len(set(chain(*pairs))) == 2 * len(pairs) for pairs in rounds)


def test_the_solver_improves_on_the_order_in_which_links_came():
    rounds = Checkup.of(links=[("b", "c"), ("a", "b"), ("c", "d")]).rounds()
    assert rounds == [[("a", "b"), ("c", "d")], [("b", "c")]]


@pytest.mark.parametrize("faults", range(1, 12))
def test_every_host_gets_one_partner_more_than_there_are_faults(faults):
    for count in range(2, 60):
        pairs = few_pairs(names(count), faults + 1)
        degrees = Counter(chain(*pairs))
        assert len(set(map(frozenset, pairs))) == len(pairs)
        assert all(a != b for a, b in pairs)
        assert min(degrees[host] for host in names(count)) >= min(faults + 1, count - 1)
        assert faults > 3 or len(pairs) <= 2 * count


@pytest.mark.parametrize("count", [8, 9, 64])
def test_every_host_both_sends_and_receives(count):
    for pairs in (few_pairs(names(count), 2), few_pairs(names(count), 3), all_pairs(names(count))):
        sent, received = Counter(a for a, _ in pairs), Counter(b for _, b in pairs)
        assert all(sent[host] and abs(sent[host] - received[host]) <= 1 for host in names(count))


def test_a_hosts_partners_are_in_different_racks():
    met = partners_of(few_pairs(names(256), 3))
    assert all(len({int(partner[1:]) // 32 for partner in partners}) == 3 for partners in met.values())


@pytest.mark.parametrize("rotation", [0, 1, 7])
def test_with_a_topology_each_host_has_partners_inside_its_rack_and_outside(rotation):
    racks = {f"s{rack}": names(70)[16 * rack : 16 * rack + 16] for rack in range(5)}
    met = partners_of(Checkup.of(topology=racks).first_pairs(rotation))
    assert all(met[host] & set(mates) and met[host] - set(mates) for mates in racks.values() for host in mates)


def test_links_count_once_and_stay_among_the_listed_hosts(caplog):
    checkup = Checkup.of("a,b,c,d", links=[("a", "b"), ("b", "a"), ("c", "b"), ("c", "x")])
    assert checkup.first_pairs() == [("a", "b"), ("c", "b")]
    assert checkup.hosts == ("a", "b", "c", "d")
    assert "Left out 1 link to hosts that are not in the host list, such as x" in caplog.text


def test_a_checkup_is_known_by_what_it_asks():
    def fingerprint(hosts, **options):
        return Checkup.of(hosts, probe="ping", **options).fingerprint()

    assert fingerprint("n[1-3]") == fingerprint("n3 n2 n1", faults=2)
    assert len({fingerprint("n[1-3]"), fingerprint("n[1-4]"), fingerprint("n[1-3]", both_ways=True)}) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hosts": None}, "there are no hosts"),
        ({"hosts": "n1,n1"}, "the list has 1 host"),
        ({"hosts": ["-f", "n1"]}, "cannot name a host"),
        ({"hosts": None, "links": [("--help", "n1")]}, "cannot name a host"),
        ({"hostfile": "hosts"}, "both name the hosts"),
        ({"links": [("x", "y")]}, "no link joins"),
        ({"links": [("n1", "n1")]}, "two different hosts"),
        ({"hosts": "n[1-2000]", "pairs": "all"}, "1,999,000 tests, past the limit"),
        ({"pairs": "all", "faults": 1}, "leave one out"),
        ({"faults": 0}, "give 1 or more"),
        ({"probe": "ping", "command": "true"}, "leave one out"),
        ({"probe": "telnet"}, "not a probe"),
        ({"command": "echo 'oops"}, "mend its quotes"),
        ({"probe": "ping", "port": 80}, "only with --probe iperf3"),
        ({"probe": "ping", "address": "-f{}"}, "takes a pattern"),
        ({"probe": "ping", "timeout": "0s"}, "above zero"),
        ({"probe": "iperf3", "duration": 0.5}, "whole seconds"),
        ({"probe": "iperf3", "duration": 10, "timeout": 5}, "every test would time out"),
        ({"slow_factor": 0.5}, "above 1"),
        ({"slow_factor": float("nan")}, "above 1"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        Checkup.of(**{"hosts": "n[1-4]"} | options)
