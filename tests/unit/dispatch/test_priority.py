"""Who goes next."""

import math
from dataclasses import replace

import pytest

from tests.support.dispatch import Bench, closed, live


def test_with_no_plan_the_shortest_for_its_weight_goes_first():
    bench = Bench(live("long", "pq", 9), live("short", "pq", 2), live("heavy", "pq", 10, weight=10))
    assert bench.turn() + bench.end("heavy", 10) + bench.end("short", 12) == ["heavy", "short", "long"]


def test_a_plan_gives_the_order_and_an_arrival_is_fitted_in_by_its_length():
    first, second, third = live("first", "pq", 5), live("second", "pq", 1), live("third", "pq", 9)
    bench = Bench(first, second, third)
    assert bench.adopt(first, second, third) == ["first"]
    bench.add(live("new", "pq", 7))
    assert bench.dispatcher.plan_wanted == "arrival"
    assert bench.end("first", 5) + bench.end("second", 6) + bench.end("new", 13) == ["second", "new", "third"]


def test_jobs_wait_a_moment_for_a_plan_and_no_longer():
    bench = Bench()
    bench.learn(live("job", "pq"), wait=0.5)
    assert (bench.turn(), bench.dispatcher.next_deadline(), bench.turn(0.5)) == ([], 0.5, ["job"])


@pytest.mark.parametrize(("seconds", "started"), [(100, ["blocker"]), (20, ["blocker", "long"])])
def test_an_unbroken_job_waits_for_a_shorter_one_only_if_the_wait_is_small_beside_its_length(seconds, started):
    bench = Bench(live("blocker", "pq", 9), live("short", "qr", 10), live("long", "rs", seconds))
    assert bench.turn() == started


def test_it_waits_longer_for_a_heavier_one():
    bench = Bench(live("blocker", "pq", 9, weight=100), live("heavy", "qr", 10, weight=50), live("long", "rs", 20))
    assert bench.turn() == ["blocker"]
    assert bench.end("blocker", 9) + bench.end("heavy", 19) == ["heavy", "long"]


def test_it_waits_for_a_release_too():
    bench = Bench(live("short", "pq", 1, release_at=2), live("long", "qr", 20))
    assert bench.turn() + bench.turn(2) + bench.end("short", 3) == ["short", "long"]


@pytest.mark.parametrize(("error", "started"), [(1, ["blocker"]), (4, ["blocker", "equal"])])
def test_a_plan_s_idleness_is_kept_only_while_estimates_prove_right(error, started):
    bench = Bench()
    for number in range(10):
        bench.add(live("sample", "xy", 10))
        bench.end("sample", bench.now + 10 * error ** (-1) ** number)
    jobs = [live("blocker", "pq", 3), live("next", "qr", 10), live("equal", "rs", 10)]
    bench.learn(*jobs)
    assert bench.adopt(*zip(jobs, [bench.now, bench.now + 3, bench.now + 13], strict=True)) == started
    assert bench.dispatcher.estimates.drifted(3) == (error > 1)


def test_a_hung_job_holds_up_only_its_own_processors():
    bench = Bench(live("hung", "pq", 1), live("short", "qr", 2), live("long", "rs", 10))
    started = bench.turn()
    while "long" not in started and bench.now < 20:
        started += bench.turn(bench.dispatcher.next_deadline())
    assert started == ["hung", "long"]
    assert bench.now < 7


def test_a_job_that_waits_starts_at_once_when_its_rival_is_gone():
    short = live("short", "qr", 10)
    bench = Bench(live("blocker", "pq", 9), short, live("long", "rs", 100))
    bench.turn()
    assert bench.add(live("short", "qr", 10, key=short.key, state="cancelled"), now=1) == ["long"]


def test_a_spare_port_is_used_though_a_rival_will_want_another():
    jobs = live("blocker", "pq", 9), live("short", "qr", 10), live("long", "rs", 100), live("longer", "rt", 200)
    assert Bench(*jobs, processors={"r": {"ports": 2}}).turn() == ["blocker", "long"]


def test_ports_let_several_jobs_share_a_processor():
    bench = Bench(*(live(end, "p" + end) for end in "qrs"), processors={"p": {"ports": 2}})
    assert [*bench.turn(), "then", *bench.end("r", 1)] == ["q", "r", "then", "s"]


@pytest.mark.parametrize(("duplex", "started"), [(False, ["out"]), (True, ["out", "in"])])
def test_a_duplex_processor_sends_while_it_receives(duplex, started):
    jobs = live("out", "pq"), live("in", "rp"), live("more", "ps"), live("alone", "pp", 2)
    assert Bench(*jobs, processors={"p": {"duplex": duplex}}).turn() == started


def test_concurrency_limits_the_slices_at_once():
    bench = Bench(live("one", "pq"), live("two", "rs", 2), live("three", "tu", 3), concurrency=2)
    assert [*bench.turn(), "then", *bench.end("two", 2)] == ["one", "two", "then", "three"]


def test_a_range_is_cut_to_end_when_a_higher_job_is_due_and_the_ranges_tile_the_job():
    bench = Bench(live("long", "pq", 20, pause="range"), live("short", "qr", release_at=6))
    assert (bench.turn(), bench.range_of("long")) == (["long"], (0, 6))
    assert bench.end("long", 6) + bench.end("short", 7) == ["short", "long"]
    assert bench.range_of("long") == (6, 20)
    bench.end("long", 21)
    assert bench.told == ["done short", "done long"]
    assert (bench.dispatcher.has_work(), bench.dispatcher.next_deadline()) == (False, math.inf)


@pytest.mark.parametrize(("release", "first"), [(7, (0, 10)), (95, (0, 100))])
def test_no_range_is_much_under_a_tenth_of_its_job(release, first):
    bench = Bench(live("long", "pq", 100, pause="range"), live("short", "qr", release_at=release))
    assert (bench.turn(), bench.range_of("long")) == (["long"], first)


def test_a_range_that_ends_a_little_early_does_not_take_the_turn_that_it_made_room_for():
    bench = Bench(live("long", "pq", 20, pause="range"), live("short", "qr", release_at=6))
    bench.turn()
    assert bench.end("long", 5.9) + bench.turn(6) == ["short"]


@pytest.mark.parametrize(("ends", "again"), [(4.5, 4.75), (4.9, 5)])
def test_the_next_range_waits_a_quarter_of_a_slot_at_most(ends, again):
    long, short = live("long", "pq", 20, pause="range"), live("short", "qr", release_at=5)
    bench = Bench(long, short)
    bench.turn()
    bench.add(replace(short, state="cancelled"))
    assert (bench.end("long", ends), bench.dispatcher.next_deadline()) == ([], pytest.approx(again, abs=0.03))


def test_a_job_that_has_proved_slow_waits_no_longer_for_its_next_range():
    long = live("long", "pq", 20, pause="range", progress=2, spent=60)
    short = live("short", "qr", release_at=100)
    bench = Bench(long, short)
    bench.turn()
    bench.add(replace(short, state="cancelled"))
    assert bench.end("long", 50) == []
    assert bench.turn(50.26) == ["long"]


def test_a_range_ends_before_a_window_whenever_it_begins_and_however_long_its_slots():
    bench = Bench(live("job", "pq", 40, total=20, pause="range"), calendars={"p": closed(20, 5, 100)})
    assert (bench.turn(10), bench.range_of("job")) == (["job"], (0, 5))


def test_a_job_does_not_wait_for_a_rival_that_must_wait_itself():
    jobs = live("blocker", "pq", 2), live("first", "qr", 20), live("held", "rs", 30), live("last", "st", 60)
    assert Bench(*jobs).turn() == ["blocker", "last"]


def test_a_job_does_not_wait_for_a_rival_that_is_planned_much_later():
    jobs = [live("blocker", "pq", 1), live("short", "qr", 1), live("long", "rs", 10)]
    assert Bench(*jobs).adopt(*zip(jobs, [0, 9, 0], strict=True)) == ["blocker", "long"]


def test_the_last_port_is_used_if_another_will_be_free_in_time_for_the_rival():
    jobs = live("brief", "rt", 5), live("blocker", "pq", 9), live("short", "qr", 10), live("long", "rs", 100)
    assert Bench(*jobs, processors={"r": {"ports": 2}}).turn() == ["brief", "blocker", "long"]
