"""Jobs that make way."""

from dataclasses import replace

import pytest

from scheduler import Settings
from scheduler.executor.slices import Progress
from tests.support.dispatch import Bench, closed, file, live


def suspended_bench(**fields):
    long = live("long", "pq", 10, pause="suspend", **fields)
    bench = Bench(long, live("short", "qr", release_at=2))
    assert bench.turn() + bench.turn(2) + bench.confirm("long", 2.5) == ["long", "suspend long", "short"]
    return bench, long


def test_a_command_is_suspended_and_continued_and_each_stretch_is_a_row():
    bench, long = suspended_bench()
    assert long.state == "pending"
    assert ("suspended", 0, 10, 0, 2.5) in bench.rows()
    assert bench.dispatcher.seconds_left(long, 3) == 7.5
    assert bench.end("short", 3.5) == ["resume long"]
    assert bench.rows()[1:] == [("paused", 0, 10, 0, 2.5), ("running", 0, 10, 3.5, None)]
    bench.end("long", 11)
    assert (long.state, long.spent, bench.rows()) == ("done", 10, [("ok", 0, 10, 3.5, 11)])


def test_a_time_out_counts_only_while_the_command_runs():
    bench, long = suspended_bench(timeout=5, retries=0)
    assert bench.turn(100) + bench.end("short") + bench.turn(102.4) == ["resume long"]
    assert bench.turn(102.5) == ["stop long"]
    bench.end("long", status="stopped")
    assert (long.state, long.error) == ("failed", "timed out after 5 s; raise `timeout` if it needs longer")


def test_a_command_that_will_not_be_suspended_still_times_out():
    bench = Bench(live("long", "pq", 10, pause="suspend", timeout=5), live("short", "qr", release_at=2))
    assert bench.turn() + bench.turn(2) + bench.turn(5) == ["long", "suspend long", "stop long"]
    assert bench.end("long", status="stopped") == ["short"]


def test_a_suspended_command_is_ended_when_cancelled_and_never_continued():
    bench, long = suspended_bench()
    assert bench.add(replace(long, state="cancelled")) + bench.end("short", 3.5) == ["stop long"]
    assert bench.end("long", status="stopped") == []
    assert (bench.reasons, bench.dispatcher.has_work()) == (["it was cancelled"], False)


@pytest.mark.parametrize(("at_once", "steps"), [(False, ["resume long"]), (True, ["stop long", "stop short"])])
def test_a_suspended_command_finishes_in_a_drain_and_is_ended_by_a_stop(at_once, steps):
    bench, _ = suspended_bench()
    bench.learn(live("other", "xy"))
    bench.dispatcher.wind_down(3, at_once=at_once)
    assert bench.turn(3) + bench.end("short", 3.5) == steps


def test_only_so_many_stay_suspended_on_a_processor():
    bench = Bench(live("first", "pq", 100, pause="suspend"), processors={"p": {"max_suspended": 1}})
    bench.turn()
    assert bench.add(live("second", "pr", 10, pause="suspend"), now=1) == ["suspend first"]
    assert bench.confirm("first") + bench.add(live("third", "ps"), now=2) == ["second"]
    assert bench.end("second", 11) + bench.end("third", 12) == ["third", "resume first"]
    assert bench.add(live("fourth", "ps"), now=13) == ["suspend first"]


def test_only_the_lowest_slice_on_a_processor_pauses():
    jobs = live("middle", "pq", 10, pause="suspend"), live("lowest", "pr", 20, pause="suspend")
    bench = Bench(*jobs, processors={"p": {"ports": 2}})
    bench.turn()
    assert bench.add(live("urgent", "ps"), now=1) == ["suspend lowest"]


def test_nothing_pauses_for_a_job_that_could_not_start_anyway():
    bench = Bench(live("long", "pq", 20, pause="suspend"), live("unbroken", "rs", 10))
    bench.turn()
    assert bench.add(live("urgent", "qr"), now=1) == []
    assert bench.end("unbroken", 10) == ["suspend long"]


def test_the_ports_are_kept_for_the_job_that_others_pause_for():
    bench = Bench(live("long", "pq", 20, pause="suspend"))
    bench.turn()
    assert bench.add(live("urgent", "qr"), live("other", "rs", 1.01), now=1) == ["suspend long"]
    assert bench.confirm("long") == ["urgent"]


def test_a_job_does_not_wait_for_a_slice_that_made_way_for_it_and_has_gone_on():
    near, far = live("near", "px", 20, pause="suspend"), live("far", "qy", 20, pause="suspend")
    bench = Bench(live("unbroken", "pz", 10), near, far, processors={"p": {"ports": 2}})
    bench.turn()
    assert bench.add(live("urgent", "pq"), now=1) == ["suspend near", "suspend far"]
    assert bench.confirm("near") + bench.end("unbroken", 2) == ["resume near"]
    assert bench.confirm("far") == ["urgent"]


def test_a_copy_pauses_at_its_checkpoint_and_goes_on_from_there():
    bench = Bench(file("large", "pq", 10**9))
    assert bench.turn() + bench.add(live("urgent", "qr"), now=1) == ["large", "stop large"]
    assert bench.reasons == ["it makes way for urgent"]
    assert bench.end("large", status="stopped", progress=Progress(10**8, 10**9, {"at": 1})) == ["urgent"]
    assert bench.end("urgent", 2) == ["large"]
    assert (bench.range_of("large"), bench.slices["large"].checkpoint) == ((10**8, 10**9), {"at": 1})


def test_a_command_that_has_only_just_begun_pauses_a_little_later():
    bench = Bench(live("long", "pq", 10, pause="suspend"))
    assert bench.turn() + bench.add(live("urgent", "qr"), now=0.01) == ["long"]
    assert bench.dispatcher.next_deadline() == pytest.approx(0.04)
    assert bench.turn(0.041) == ["suspend long"]


def test_a_copy_that_has_only_just_begun_makes_way_at_once():
    bench = Bench(file("large", "pq", 10**9))
    assert bench.turn() + bench.add(live("urgent", "qr"), now=0.1) == ["large", "stop large"]


def test_a_slice_that_is_about_to_end_does_not_pause():
    bench = Bench(file("large", "pq", 10**9))
    assert bench.turn() + bench.add(live("urgent", "qr"), now=9.8) + bench.end("large", 10) == ["large", "urgent"]


def test_a_new_plan_does_not_disturb_a_slice_that_stays_first():
    first, second = file("first", "pq", 10**9), file("second", "pq", 2 * 10**9)
    bench = Bench(first, second)
    assert bench.turn() + bench.turn(1) + bench.adopt(first, second) == ["first"]
    assert bench.adopt(second, first) == ["stop first"]


def test_an_unbroken_job_waits_out_a_window_that_a_copy_pauses_for():
    windows = {"p": closed(5, 5, 100), "r": closed(5, 5, 100)}
    bench = Bench(live("unbroken", "pq", 6), file("copy", "rs", 10**9), calendars=windows)
    assert bench.turn() + bench.turn(5) + bench.end("copy", status="stopped") == ["copy", "stop copy"]
    assert (bench.reasons, bench.turn(9.9)) == (["a maintenance window opens"], [])
    assert bench.turn(10) == ["unbroken", "copy"]


def test_a_job_whose_turn_comes_too_near_a_window_waits_for_its_end():
    bench = Bench(live("first", "pq", 2), live("second", "pq", 3), calendars={"p": closed(5, 5, 100)})
    assert bench.turn() + bench.end("first", 3) + bench.turn(9) == ["first"]
    assert bench.turn(10) == ["second"]


def test_a_range_fills_each_gap_and_an_unbroken_job_that_fits_none_fails():
    whole = live("whole", "pr", 8)
    bench = Bench(live("split", "pq", 8, pause="range"), whole, calendars={"p": closed(5, 5, 10)})
    assert (bench.turn(), bench.range_of("split")) == (["split"], (0, 5))
    assert (bench.end("split", 5), bench.turn(10), bench.range_of("split")) == ([], ["split"], (5, 8))
    assert (bench.told, "no gap long enough" in whole.error) == (["failed whole"], True)


def test_a_drained_processor_pauses_its_copy_and_holds_up_no_other():
    bench = Bench(file("copy", "pq", 10**8), live("later", "qr", 5), live("command", "xy"))
    bench.turn()
    bench.dispatcher.set_drained({"p", "x"}, 0)
    assert bench.turn() + bench.end("copy", status="stopped") + bench.end("later", 5) == ["stop copy", "later"]
    bench.dispatcher.plan_begun()
    bench.dispatcher.set_drained(set(), 5)
    assert (bench.turn(), bench.dispatcher.plan_wanted) == (["copy"], "restore")


def test_two_are_not_suspended_at_once_on_a_processor_with_room_for_one():
    jobs = live("near", "px", 20, pause="suspend"), live("far", "qx", 20, pause="suspend")
    bench = Bench(*jobs, processors={"x": {"ports": 2, "max_suspended": 1}})
    assert bench.turn() + bench.add(live("urgent", "pq"), now=1) == ["near", "far"]


def test_a_window_suspends_only_as_many_as_may_be():
    jobs = (live(end, "p" + end, 20, pause="suspend") for end in "qrs")
    bench = Bench(*jobs, calendars={"p": closed(5, 5, 100)}, processors={"p": {"ports": 3, "max_suspended": 2}})
    assert bench.turn() + bench.turn(5) + bench.turn(6) == ["q", "r", "s", "suspend q", "suspend r"]


def test_a_window_that_a_reload_adds_pauses_a_running_copy():
    bench = Bench(file("copy", "pq", 10**9))
    bench.turn()
    bench.dispatcher.reconfigure(Settings(), {"p": closed(5, 5, 100)}, 1)
    assert (bench.turn(4.9), bench.turn(5)) == ([], ["stop copy"])


def test_a_jump_of_the_clock_moves_the_end_of_a_suspended_stretch_too():
    bench, _ = suspended_bench()
    bench.dispatcher.shift(100, 103)
    bench.end("short", 103.5)
    assert ("paused", 0, 10, 100, 102.5) in bench.rows()


def test_the_ports_that_were_kept_are_given_up_when_their_job_is_cancelled():
    bench, urgent = Bench(live("long", "pq", 20, pause="suspend")), live("urgent", "qr")
    assert bench.turn() + bench.add(urgent, live("other", "rs", 1.01), now=1) == ["long", "suspend long"]
    assert bench.add(replace(urgent, state="cancelled")) == ["other"]
