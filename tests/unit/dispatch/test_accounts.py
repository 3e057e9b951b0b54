"""What the dispatcher writes down, and what it tells those who carry out its instructions."""

from dataclasses import replace

import pytest

from scheduler import Settings
from scheduler.domain.backlog import Orphan, SliceRow
from scheduler.executor.core.instructions import ProcessorNotice, Stop
from scheduler.executor.slices import Outcome, Progress, RateSample
from tests.support.dispatch import Bench, closed, file, live


def started(*jobs, **settings):
    bench = Bench(*jobs, **settings)
    bench.turn()
    return bench


def stops(bench, now):
    orders = bench.dispatcher.instructions(now)
    return [(order.job.id, order.reason, order.routine) for order in orders if isinstance(order, Stop)]


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        (lambda dispatcher: dispatcher.set_drained({"p", "r"}, 1), [("copy", "its processor was drained", True)]),
        (
            lambda dispatcher: dispatcher.learn([live("urgent", "pz")], {}, 1),
            [("copy", "it makes way for urgent", True)],
        ),
        (lambda dispatcher: dispatcher.wind_down(1, at_once=False), [("copy", "the dispatcher is stopping", True)]),
        (
            lambda dispatcher: dispatcher.wind_down(1, at_once=True),
            [("copy", "the dispatcher is stopping", True), ("command", "the dispatcher is stopping", False)],
        ),
    ],
)
def test_a_stop_says_why_and_whether_work_is_lost(event, expected):
    bench = started(file("copy", "pq", 10**9), live("command", "rs", 20))
    event(bench.dispatcher)
    assert stops(bench, 1) == expected


def test_a_slice_is_stopped_once_and_for_its_first_reason():
    job = live("job", "pq", timeout=2)
    bench = started(job)
    assert stops(bench, 2) == [("job", "it timed out", False)]
    bench.learn(replace(job, state="cancelled"))
    assert stops(bench, 3) == []


def test_a_copy_that_times_out_keeps_its_progress_and_its_result():
    job = file("copy", "pq", 10**9, timeout=2)
    bench = started(job)
    bench.turn(2)
    bench.end("copy", status="stopped", progress=Progress(50, 10**9), result={"seen": 1})
    assert (job.progress, job.result, job.failures) == (50, '{"seen": 1}', 1)


def test_a_row_has_the_slots_that_were_tried_or_the_bytes_that_arrived():
    command, copy = live("command", "pq", 5), file("copy", "rs", 10**9, progress=10)
    bench = started(command, copy, backoff=100)
    token = bench.slices["command"].token
    bench.end("command", 1, "failed")
    assert [row[:5] for row in bench.saved.slices.values()] == [(token, command.key, 0, 5, "failed")]
    bench.end("copy", 2, "failed", progress=Progress(70, 10**9))
    assert bench.rows() == [("failed", 10, 70, 0, 2)]


def test_a_slice_and_its_job_are_saved_as_running_before_it_starts():
    job = live("job", "pq", 8, pause="range", progress=3)
    bench = started(job)
    assert [row[1:5] for row in bench.saved.slices.values()] == [(job.key, 3, 8, "running")]
    assert (bench.saved.jobs[job.key].state, bench.slices["job"].total) == ("running", 8)
    assert (bench.dispatcher.has_work(), bench.dispatcher.next_deadline()) == (True, 15)


def test_the_time_of_a_job_adds_up_over_its_ranges():
    job = live("job", "pq", 8, pause="range")
    bench = started(job, calendars={"p": closed(5, 5, 100)})
    assert bench.end("job", 4) + bench.turn(10) + bench.end("job", 13) == ["job"]
    assert job.spent == 7


@pytest.mark.parametrize(("sample", "rates"), [(RateSample(1, 2 * 10**8, 8), {("p", "q"): 2.5e7}), (None, {})])
def test_a_rate_comes_from_what_the_slice_has_measured(sample, rates):
    bench = started(file("copy", "pq", 10**9, progress=10**8))
    bench.end("copy", 10, "stopped", progress=Progress(3 * 10**8, 10**9), sample=sample)
    assert bench.saved.rates == rates


def test_a_slower_rate_puts_off_the_time_at_which_other_copies_are_overdue():
    bench = started(file("timed", "pq", 10**8), file("other", "rs", 11 * 10**8, progress=10**8))
    assert bench.turn(10) == []
    bench.end("timed", sample=RateSample(1, 10**8, 10))
    assert bench.dispatcher.next_deadline() == pytest.approx(2 * 100 + 5, abs=0.1)


def test_a_report_of_no_new_bytes_leaves_the_suspicion_of_a_crash():
    job = file("copy", "pq", 100, progress=40, losses=1)
    bench = started(job)
    bench.dispatcher.progressed(bench.slices["copy"].token, Progress(40, 100), bench.now)
    assert job.losses == 1


def test_a_job_that_keeps_killing_the_dispatcher_spends_one_attempt_on_each_further_crash():
    job = live("guilty", "pq", in_process=True, losses=2, retries=5)
    bench = started(job, backoff=10)
    assert (job.losses, job.failures, job.retry_at, bench.told) == (1, 1, 10, ["retry guilty"])


def test_an_orphan_that_passed_gets_its_row():
    job = live("job", "pq", 4)
    bench, row = Bench(job), SliceRow("old", job.key, 0, 4, "running", 0)
    bench.dispatcher.occupy(Orphan("old", job.job(), [], [row]))
    bench.dispatcher.reconfigure(Settings(), {}, 1)
    assert bench.add(live("left", "px"), live("right", "qy")) == []
    bench.dispatcher.vacate("old", 2, Outcome("ok"))
    assert bench.turn(2) == ["left", "right"]
    assert bench.saved.slices["old", job.key] == row._replace(outcome="ok", ended_at=2, exit_status=0)
    assert job.finished_at == 2


def test_news_of_a_running_job_is_not_overwritten_by_its_progress():
    job = file("copy", "pq", 100)
    bench = started(job)
    bench.add(replace(job, state="cancelled"))
    bench.dispatcher.progressed(bench.slices["copy"].token, Progress(40, 100), bench.now)
    assert bench.dispatcher.changes.jobs == {}


@pytest.mark.parametrize(("seconds", "start"), [(8, 5), (9, 0)])
def test_a_job_that_is_stored_again_while_it_runs_keeps_its_range_only_if_it_is_the_same(seconds, start):
    job = live("job", "pq", 8, pause="range")
    bench = started(job, calendars={"p": closed(5, 5, 100)})
    assert bench.add(live("job", "pq", seconds, pause="range", key=job.key), now=4) == ["stop job"]
    assert (bench.end("job", 5) + bench.turn(10), bench.reasons) == (["job"], ["it was changed"])
    assert bench.range_of("job")[0] == start


def test_a_follower_of_a_job_that_is_done_but_not_yet_saved_starts():
    dump = live("dump", "pq")
    bench = started(dump)
    bench.dispatcher.ended(bench.slices["dump"].token, Outcome("ok"), 1)
    bench.dispatcher.learn([live("load", "rs", after=("dump",))], {"dump": [dump.key]}, 1)
    assert bench.turn(1) == ["load"]


def test_any_answer_shows_that_a_processor_is_back_but_a_stop_does_not():
    bench = started(live("job", "pq"), backoff=100)
    bench.dispatcher.ended(bench.slices["job"].token, Outcome("failed", error="refused", away="p"), 0)
    assert bench.dispatcher.instructions(0) == [ProcessorNotice("away", "p", "refused")]
    assert (bench.turn(1) + bench.end("job", status="stopped"), list(bench.dispatcher.away)) == (["job", "job"], ["p"])
    bench.end("job", status="failed")
    assert bench.told == ["back p", "retry job"]


def test_a_copy_is_told_which_jobs_are_next_on_its_processors():
    bench = started(file("copy", "pq", 10**8), file("next", "pr", 10**9), live("command", "xy"), live("more", "xz", 2))
    assert [[job.id for job in bench.slices[name].upcoming] for name in ("copy", "command")] == [["next"], []]
