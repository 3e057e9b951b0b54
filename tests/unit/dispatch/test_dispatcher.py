import itertools
import random
from dataclasses import replace

import pytest
from scheduler.executor.lanes import Step

from scheduler.domain.windows import Window
from scheduler.executor.dispatcher import Discard
from scheduler.executor.slices import Progress
from tests.support.dispatch import Bench, live

BIG = 10**9


def closed(start, length, every):
    windows = lambda: (Window(at, at + length) for at in itertools.count(start, every))  # noqa: E731
    return lambda after: (window for window in windows() if window.end > after)


def test_every_free_pair_starts_and_a_slice_waits_until_it_is_next_on_both():
    jobs = [live("one", "pq"), live("two", "rs"), live("three", "qr"), live("four", "rt")]
    bench = Bench(*jobs)
    assert bench.adopt(*map(Step, jobs)) == ["one", "two"]
    assert bench.end("two") == []  # Four's processors are free, but three is ahead of it on r.
    assert bench.end("one") == ["three"]
    assert bench.end("three") == ["four"]


def test_loose_steps_start_as_soon_as_both_ends_are_free():
    jobs = [live("one", "pq"), live("two", "qr"), live("three", "rs")]
    assert Bench(*jobs).adopt(*(Step(job, loose=True) for job in jobs)) == ["one", "three"]


def test_slices_tile_the_job():
    long, short = live("long", "pq", 5), live("short", "qr")
    bench = Bench(long, short)
    bench.adopt(Step(long, 2), Step(short), Step(long))
    assert (bench.tasks["long"].parts[0].start, bench.tasks["long"].parts[0].end) == (0, 2)
    assert bench.end("long") + bench.end("short") == ["short", "long"]
    assert (bench.tasks["long"].parts[0].start, bench.tasks["long"].parts[0].end) == (2, 5)
    bench.end("long")
    assert (long.state, bench.dispatcher.has_work()) == ("done", False)


def test_a_failure_backs_off_lets_others_go_on_and_fails_in_the_end():
    bad, good = live("bad", "pq", 4), live("good", "qr")
    bench = Bench(bad, good, retries=2, backoff=10)
    bench.adopt(Step(bad, 2), Step(bad), Step(good))
    assert bench.end("bad", "failed", error="no") == ["good"]
    assert bench.end("good") + bench.turn(9) == []
    assert bench.turn(10) == ["bad"]
    assert bench.tasks["bad"].parts[0].end == 2
    bench.end("bad", "failed", error="no")
    assert bench.dispatcher.next_deadline() == 30
    bench.turn(30)
    bench.end("bad", "failed", error="still no")
    assert (bad.state, bad.failures, bad.error) == ("failed", 3, "still no")


def test_a_transfer_that_gets_further_keeps_its_retries():
    job = live("file", "pq", BIG, transfer=True)
    bench = Bench(job, retries=1, backoff=0)
    bench.adopt(Step(job))
    for done in range(1, 6):
        assert bench.end("file", "failed", progress=Progress(done, BIG)) == ["file"]
    bench.end("file", "failed")
    assert job.state == "failed"


def test_a_time_out_stops_the_slice_and_counts_as_a_failure():
    job = live("slow", "pq", timeout=5)
    bench = Bench(job, retries=0)
    bench.adopt(Step(job))
    bench.turn(4.9)
    assert not bench.stopped
    bench.turn(5)
    assert bench.stopped == {"slow"}
    bench.end("slow", "stopped")
    assert job.state == "failed"
    assert "timed out after 5 s" in job.error


def test_a_release_holds_its_place_and_a_long_unplanned_wait_asks_for_a_plan():
    first, held, last = live("first", "pq", 100), live("held", "pq", release_at=100), live("last", "pq")
    bench = Bench(first, held, last)
    bench.adopt(Step(first), Step(held), Step(last))
    assert bench.dispatcher.wanted is None
    assert bench.end("first", now=1) == []
    assert bench.dispatcher.wanted == "idle"
    assert bench.turn(100) == ["held"]


def test_a_cancelled_running_job_holds_its_processors_until_it_has_stopped():
    job, after = live("file", "pq", BIG, transfer=True), live("after", "qr")
    bench = Bench(job, after)
    bench.adopt(Step(job), Step(after))
    bench.dispatcher.learn(replace(job, state="cancelled"))
    assert (bench.turn(), bench.stopped) == ([], {"file"})
    assert bench.end("file", "stopped") == ["after"]
    assert [order.job.id for order in bench.told if isinstance(order, Discard)] == ["file"]


def test_a_long_transfer_gives_way_to_new_work_but_a_command_does_not():
    file, command = live("file", "pq", BIG, transfer=True), live("command", "rs", 100)
    bench = Bench(file, command)
    bench.adopt(Step(file), Step(command))
    bench.dispatcher.learn(behind := live("behind", "rt"))
    bench.turn()
    assert bench.dispatcher.wanted is None
    bench.dispatcher.learn(short := live("short", "qu"))
    bench.turn()
    assert bench.dispatcher.wanted == "arrival"
    assert (bench.adopt(Step(short), Step(file), Step(behind)), bench.stopped) == ([], {"file"})
    assert bench.end("file", "stopped", progress=Progress(7, BIG)) == ["short"]
    assert bench.end("short") == ["file"]
    assert bench.tasks["file"].parts[0].start == 7


def test_a_transfer_that_stays_first_is_not_disturbed_by_a_new_plan():
    file = live("file", "pq", BIG, transfer=True)
    bench = Bench(file)
    bench.adopt(Step(file))
    assert (bench.adopt(Step(file)), bench.stopped) == ([], set())


def test_small_files_of_a_pair_share_tasks():
    files = [live(f"f{number}", "pq", 100, transfer=True) for number in range(600)]
    bench = Bench(*files)
    batches = [bench.adopt(*map(Step, files))]
    while bench.tasks:
        batches.append(bench.end(batches[-1][0]))
    assert [name for batch in batches for name in batch] == [file.id for file in files]
    assert len(batches) <= 4


def test_a_rate_far_from_the_estimate_is_learned_and_asks_for_a_plan():
    first, second = live("first", "pq", BIG, transfer=True), live("second", "pq", BIG, transfer=True)
    bench = Bench(first, second, processors={"p": {"rate": "100 MB/s"}})
    bench.adopt(Step(first), Step(second))
    bench.end("first", now=1000)
    assert (bench.dispatcher.estimates.rate(("p", "q")), bench.dispatcher.wanted) == (1e6, "rates")


def test_a_drained_processor_holds_up_no_other():
    stuck, free = live("stuck", "pq"), live("free", "qr")
    bench = Bench(stuck, free)
    bench.dispatcher.set_drained({"p"})
    assert bench.adopt(Step(stuck), Step(free)) == ["free"]
    assert (bench.end("free"), bench.dispatcher.has_work()) == ([], False)
    bench.dispatcher.set_drained(set())
    assert bench.dispatcher.wanted == "restore"


def test_a_command_waits_out_a_window_that_it_would_run_into_and_a_transfer_pauses_for_it():
    command, file = live("command", "pq", 20, splittable=False), live("file", "rs", 10 * BIG, transfer=True)
    bench = Bench(command, file, calendars=dict.fromkeys("pr", closed(10, 5, every=100)))
    assert bench.adopt(Step(command), Step(file)) == ["file"]
    bench.turn(10)
    assert bench.end("file", "stopped") == []
    assert file.failures == 0
    assert bench.turn(15) == ["command", "file"]


def test_a_job_that_fits_no_gap_fails_and_says_why():
    job = live("long", "pq", 200, splittable=False)
    Bench(job, calendars={"p": closed(10, 5, every=100)}).adopt(Step(job))
    assert job.state == "failed"
    assert "no gap" in job.error


def test_a_command_that_can_be_split_fills_each_gap():
    job = live("long", "pq", 7)
    bench, parts = Bench(job, calendars={"p": closed(3, 7, every=10)}), []
    bench.now = 0.5
    bench.adopt(Step(job))
    while bench.dispatcher.jobs:
        (piece,) = bench.tasks["long"].parts
        parts.append((bench.now, piece.start, piece.end))
        bench.end("long", now=bench.now + piece.end - piece.start)
        bench.turn(min(bench.dispatcher.next_deadline(), 99))
    assert parts == [(0.5, 0, 2), (10, 2, 5), (20, 5, 7)]


@pytest.mark.parametrize("cause", ["overdue", "drained"])
def test_a_hung_command_holds_up_only_its_own_processors(cause):
    jobs = [live("hung", "pq"), live("between", "qr"), live("far", "rs")]
    bench = Bench(*jobs)
    assert bench.adopt(*map(Step, jobs)) + bench.turn(6) == ["hung"]
    if cause == "drained":
        bench.dispatcher.set_drained({"q"})
    assert bench.turn(6 if cause == "drained" else bench.dispatcher.next_deadline()) == ["far"]
    assert bench.end("far") + bench.end("hung") == ([] if cause == "drained" else ["between"])


def test_a_job_that_failed_once_keeps_its_place_in_the_next_plan():
    flaky, left, more = live("flaky", "pq", failures=1, retry_at=1), live("left", "qs"), live("more", "pr")
    bench = Bench(flaky, left, more)
    bench.adopt(Step(left))
    bench.now = 2
    assert bench.adopt(Step(flaky), Step(more)) == []
    assert bench.end("left") == ["flaky"]


def test_nothing_starts_beside_what_a_dead_dispatcher_left():
    job = live("job", "pq")
    bench = Bench(job)
    bench.dispatcher.occupy("old", "q", "r")
    assert bench.adopt(Step(job)) == []
    bench.dispatcher.vacate("old", "q", "r")
    assert bench.turn() == ["job"]


def test_concurrency_limits_the_slices_at_once():
    jobs = [live("one", "pq"), live("two", "rs")]
    bench = Bench(*jobs, concurrency=1)
    assert [bench.adopt(*map(Step, jobs)), bench.end("one")] == [["one"], ["two"]]


@pytest.mark.parametrize("seed", range(150))
def test_whatever_happens_every_job_ends_and_no_finished_slice_is_repeated(seed):
    chance = random.Random(seed)
    rows = {}
    for name in map(str, range(12)):
        transfer = chance.random() < 0.4
        total = chance.choice([0, 9, BIG]) if transfer else chance.randint(1, 5)
        rows[name] = live(name, chance.sample("pqrst", 2), total, transfer=transfer, release_at=chance.choice([0, 5]))
    bench = Bench(*rows.values(), retries=10**6, backoff=0.5, calendars={"p": closed(20, 3, every=30)})
    dispatcher, reached = bench.dispatcher, dict.fromkeys(rows, 0)

    def replan():
        jobs = list(dispatcher.jobs.values())
        marks = {job: sorted({chance.randint(0, job.total) for _ in range(2)} - {job.total}) for job in jobs}
        turns = [job for job in jobs for _ in range(len(marks[job]) + 1)]
        chance.shuffle(turns)
        dispatcher.wanted = None
        bench.adopt(*(Step(job, marks[job].pop(0) if marks[job] else None) for job in turns))

    replan()
    for turn in range(5000):
        if not dispatcher.jobs:
            break
        wild, luck = turn < 60, chance.random()
        if dispatcher.wanted or (wild and luck < 0.1):
            replan()
        elif wild and luck < 0.2:  # A cancellation and a retry, between two turns.
            job = chance.choice(list(dispatcher.jobs.values()))
            dispatcher.learn(replace(job, state="pending"))
            bench.turn()
        elif (wild and luck < 0.3) or (not wild and dispatcher.availability.drained):
            dispatcher.set_drained(set(chance.sample("pqrst", wild and chance.randint(0, 1))))
            bench.turn()
        elif bench.tasks:
            name = chance.choice(list(bench.tasks))
            pieces = bench.tasks[name].parts
            status = chance.choice(["ok", "failed", "stopped"]) if wild else "ok"
            restarts = status == "failed" and pieces[0].job.transfer and len(pieces) == 1
            for piece in pieces:
                assert piece.job.transfer or piece.start == reached[piece.job.id]
                reached[piece.job.id] = piece.end if status == "ok" else piece.start
            bench.end(name, status, now=bench.now + 0.25, progress=Progress(0, pieces[0].total) if restarts else None)
        else:
            assert wild or dispatcher.next_deadline() < float("inf"), "deadlock"
            bench.turn(min(dispatcher.next_deadline(), bench.now + 50))
    assert not dispatcher.jobs
    assert reached == {name: row.total for name, row in rows.items()}
