"""What follows from the end of a slice, and from news of a job."""

from dataclasses import replace

import pytest

from scheduler import Settings
from scheduler.domain.backlog import Orphan, SliceRow
from scheduler.executor.slices import Outcome, Progress, RateSample
from tests.support.dispatch import Bench, closed, file, live


def test_a_failure_backs_off_lets_others_go_on_and_fails_in_the_end():
    bad = live("bad", "pq")
    bench = Bench(bad, live("good", "qr", 2), retries=2, backoff=10)
    assert bench.turn() + bench.end("bad", 0, "failed", error="no", exit_status=3) == ["bad", "good"]
    assert next((row.exit_status, row.error) for row in bench.saved.slices.values()) == (3, "no")
    assert (bench.end("good", 2) + bench.turn(9.9), bench.turn(10)) == ([], ["bad"])
    bench.end("bad", 10, "failed", error="no")
    assert (bench.dispatcher.next_deadline(), bench.turn(30)) == (30, ["bad"])
    bench.end("bad", 31, "failed", error="still no")
    assert (bad.state, bad.failures, bad.error, bad.finished_at) == ("failed", 3, "still no", 31)
    assert bench.told == ["retry bad", "done good", "retry bad", "failed bad"]


def test_a_retry_keeps_its_priority_over_a_backlog():
    bench = Bench(live("heavy", "pq", weight=10**6), *(live(str(number), "qr", 3) for number in range(10)), backoff=1)
    assert bench.turn() + bench.end("heavy", 1, "failed") + bench.turn(2) == ["heavy", "heavy"]


@pytest.mark.parametrize(
    ("own", "retry", "state"), [(None, True, "pending"), (0, True, "failed"), (5, False, "failed")]
)
def test_a_job_has_its_own_retries_and_none_if_they_cannot_help(own, retry, state):
    job = live("job", "pq", retries=own)
    bench = Bench(job)
    bench.turn()
    bench.end("job", 1, "failed", retry=retry)
    assert job.state == state


def test_a_copy_that_gets_further_keeps_its_retries():
    job = file("copy", "pq", 100)
    bench = Bench(job, retries=1, backoff=0)
    bench.turn()
    for done in (10, 20, 30):
        assert bench.end("copy", status="failed", progress=Progress(done, 100)) == ["copy"]
    bench.end("copy", status="failed", progress=Progress(30, 100))
    assert job.state == "failed"


def test_reported_progress_is_saved_while_the_slice_runs():
    job = file("copy", "pq", 100, losses=1)
    bench = Bench(job)
    bench.turn()
    bench.dispatcher.progressed(bench.slices["copy"].token, Progress(40, 120, {"at": 40}), bench.now)
    assert list(bench.dispatcher.changes.jobs.values()) == [job]
    assert (job.progress, job.total, job.checkpoint, job.losses) == (40, 120, '{"at": 40}', 0)


def test_a_slice_far_past_its_estimate_is_reported_once():
    bench = Bench(live("slow", "pq", 10))
    bench.turn()
    assert bench.dispatcher.next_deadline() == 25
    assert (bench.turn(25) + bench.turn(500), bench.told) == ([], ["overdue slow"])


def test_a_cancelled_job_holds_its_processors_until_it_has_stopped():
    job = live("job", "pq")
    bench = Bench(job, live("next", "qr", 2))
    assert bench.turn() + bench.add(replace(job, state="cancelled")) == ["job", "stop job"]
    assert (bench.end("job", status="stopped"), bench.told) == (["next"], ["discard job"])
    assert bench.saved.jobs[job.key].state == "cancelled"


def test_a_job_that_ends_as_it_is_cancelled_is_done():
    job = live("job", "pq")
    bench = Bench(job)
    bench.turn()
    bench.add(replace(job, state="cancelled"))
    bench.end("job", 1)
    assert (bench.saved.jobs[job.key].state, bench.told) == ("done", ["done job"])


@pytest.mark.parametrize(("seconds", "steps"), [(1, []), (4, ["job"])])
def test_work_that_is_done_but_not_yet_saved_is_not_repeated_for_an_older_row(seconds, steps):
    job = live("job", "pq", seconds, pause="range")
    row = replace(job)
    bench = Bench(job, calendars={"p": closed(1, 1, 100)})
    bench.turn()
    bench.dispatcher.ended(bench.slices.pop("job").token, Outcome("ok"), 1)
    assert bench.add(row, now=2) == steps
    assert bench.saved.jobs[job.key].progress == 1


def test_a_follower_waits_for_all_that_it_names_and_for_their_parts():
    copy, part, load = file("copy", "rs", 10**8), file("part", "vw", 10**8), live("load", "tu", after=("dump", "copy"))
    bench = Bench(dump := live("dump", "pq", 5), copy, part)
    bench.dispatcher.learn([load], {"dump": [dump.key], "copy": [copy.key, part.key]}, 0)
    assert sorted(bench.turn() + bench.end("dump", 1) + bench.end("copy", 1)) == ["copy", "dump", "part"]
    assert bench.end("part", 2) == ["load"]


@pytest.mark.parametrize("news", ["pending", "done"])
def test_the_followers_of_a_failed_job_wait_until_it_is_done_after_all(news):
    dump = live("dump", "pq", retries=0)
    bench = Bench(dump, live("load", "rs", after=("dump",)))
    assert bench.turn() + bench.end("dump", 1, "failed") == ["dump"]
    assert (bench.dispatcher.has_work(), len(bench.dispatcher.jobs)) == (False, 1)
    steps = bench.add(replace(dump, state=news, failures=0))
    assert (steps if news == "done" else bench.end("dump", 2)) == ["load"]


def test_a_processor_that_is_away_spends_no_retries_and_is_tried_less_and_less_often():
    job = live("job", "pq", retries=0)
    bench = Bench(job, live("other", "qr", 2))
    assert bench.turn() + bench.end("job", 0, "failed", away="p", error="refused") == ["job", "other"]
    assert (bench.saved.away, bench.rows()[0][0]) == ({"p": (0, "refused")}, "away")
    assert (bench.end("other", 2), bench.dispatcher.has_work({"p"}), bench.dispatcher.has_work()) == (["job"], 0, 1)
    for now, again in [(3, 4), (40, 50), (1000, 1030)]:
        assert bench.end("job", now, "failed", away="p") == []
        assert (bench.dispatcher.next_deadline(), bench.turn(again)) == (again, ["job"])
    bench.dispatcher.reached(bench.slices["job"].token, bench.now)
    bench.turn()
    assert (job.failures, bench.saved.away, bench.told) == (0, {"p": None}, ["away p", "done other", "back p"])


def test_a_rate_far_from_the_estimate_is_learned_and_asks_for_a_plan():
    bench = Bench(file("slow", "pq", 10**8), file("near", "rs", 10**8), file("tiny", "tu", 10))
    bench.turn()
    bench.dispatcher.plan_begun()
    bench.end("near", 1.25, sample=RateSample(1, 10**8, 1.25))
    assert (bench.saved.rates, bench.dispatcher.plan_wanted) == ({("r", "s"): 8e7}, None)
    bench.end("tiny", 5, sample=RateSample(1, 10, 5))
    assert bench.saved.rates == {}
    bench.end("slow", 10, sample=RateSample(1, 10**8, 10))
    assert (bench.saved.rates, bench.dispatcher.plan_wanted) == ({("p", "q"): 1e7}, "rates")


def test_estimates_that_are_all_off_by_one_factor_are_scaled_and_trusted():
    bench = Bench()
    for _ in range(30):
        bench.add(live("job", "pq", 10))
        bench.dispatcher.plan_begun()
        bench.end("job", bench.now + 30)
    assert bench.dispatcher.seconds_left(live("next", "pq", 10), 0) == pytest.approx(30, rel=0.1)
    assert bench.dispatcher.estimates.trust > 0.9


def test_erratic_times_ask_for_a_plan_every_few_slices():
    bench, wanted = Bench(*(live(str(number), "pq", 10) for number in range(16))), []
    bench.turn()
    bench.dispatcher.plan_begun()
    for number in range(16):
        bench.end(str(number), bench.now + (5, 20)[number % 2])
        if bench.dispatcher.plan_wanted == "drift":
            wanted.append(number)
            bench.dispatcher.plan_begun()
    assert wanted == [7, 15]


@pytest.mark.parametrize(("learned", "following"), [(10, 64), (16, 32)])
def test_a_recurring_job_s_first_run_replaces_the_guess_and_later_ones_go_halfway(learned, following):
    bench = Bench(live("dump@20260101T000000Z", "pq", 10, origin="nightly", duration=learned))
    bench.turn()
    bench.end("dump@20260101T000000Z", 64)
    assert bench.saved.durations == {("nightly", "dump"): following}


def orphaned(job, **settings):
    bench = Bench(job, live("next", "qr", 5), **settings)
    bench.dispatcher.occupy(Orphan("old", job.job(), [], [SliceRow("old", job.key, 0, job.total, "running", 0)]))
    return bench


def test_nothing_starts_beside_what_a_dead_dispatcher_left():
    bench = orphaned(live("job", "pq"))
    assert (bench.turn(), bench.dispatcher.has_work({"q"})) == ([], True)
    bench.dispatcher.vacate("old", 1)
    assert (bench.turn(1), bench.saved.lost) == (["job"], ["old"])


def test_a_job_does_not_start_beside_its_own_orphan_on_a_spare_port():
    bench = orphaned(live("job", "pq"), processors={name: {"ports": 3} for name in "pq"})
    assert bench.turn() == ["next"]


@pytest.mark.parametrize(("added_at", "told"), [(0, ["done job"]), (1, [])])
def test_an_orphan_that_passed_completes_its_job_unless_that_was_replaced_since(added_at, told):
    bench = orphaned(live("job", "pq", added_at=added_at))
    bench.dispatcher.vacate("old", 2, Outcome("ok"))
    assert (bench.turn(2), bench.told) == (["next" if told else "job"], told)


def test_suspects_of_a_crash_run_one_at_a_time_and_the_guilty_one_fails():
    suspects = [live(name, pair, in_process=True, losses=1) for name, pair in [("one", "pq"), ("two", "rs")]]
    guilty = live("guilty", "xy", in_process=True, losses=2, retries=0)
    bench = Bench(*suspects, guilty, live("command", "tu", losses=2))
    assert [*bench.turn(), "then", *bench.end("one", 1)] == ["one", "command", "then", "two"]
    assert (guilty.state, "keeps dying" in guilty.error, suspects[0].losses) == ("failed", True, 0)


def test_a_reload_changes_the_ports_and_lets_running_slices_be():
    bench = Bench(*(live(end, "p" + end) for end in "qrs"))
    bench.turn()
    bench.dispatcher.reconfigure(Settings(processors={"p": {"ports": 2}}), {}, 0)
    assert (bench.turn(), bench.dispatcher.plan_wanted) == (["r"], "reload")
    bench.dispatcher.reconfigure(Settings(), {}, 0)
    assert bench.turn() + bench.end("q", 1) + ["then"] + bench.end("r", 1) == ["then", "s"]


@pytest.mark.parametrize("jump", [-1000, 1000])
def test_a_jump_of_the_clock_moves_no_time_out_and_no_back_off(jump):
    bench = Bench(live("timed", "pq", 5, timeout=10), live("retried", "rs"), live("away", "tu"), backoff=5)
    bench.turn(2000)
    bench.end("retried", 2000, "failed")
    bench.end("away", 2000, "failed", away="t")
    bench.dispatcher.shift(jump, 2000 + jump)
    steps = [bench.turn(2000 + jump + seconds) for seconds in (0, 1, 4.9, 5, 9.9, 10)]
    assert steps == [[], ["away"], [], ["retried"], [], ["stop timed"]]


def test_a_slice_that_starts_late_has_its_whole_time_out():
    bench = Bench(live("late", "pq", timeout=2), live("prompt", "rs", timeout=2))
    bench.turn()
    bench.dispatcher.shift(60, 60, [bench.slices["late"].token])
    assert [*bench.turn(60), "then", *bench.turn(62)] == ["stop prompt", "then", "stop late"]


def test_a_job_s_own_ranges_correct_its_estimate():
    job = live("job", "pq", 100, pause="range", progress=20, spent=60)
    assert Bench(job).dispatcher.seconds_left(job, 0) == pytest.approx(240, rel=0.1)
