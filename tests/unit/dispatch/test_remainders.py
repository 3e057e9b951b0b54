import itertools

from scheduler.executor.lanes import Step

from scheduler import Settings
from scheduler.domain.windows import Window
from scheduler.replanning.maintenance import calendars
from scheduler.replanning.planner import plan_snapshot
from scheduler.replanning.remainders import Snapshot, aged
from tests.support.dispatch import Bench, live


def planned(bench, now=0):
    snapshot = Snapshot.of(bench.dispatcher, now)
    plan = plan_snapshot(snapshot, bench.dispatcher.settings, None)
    return {job.id: job.slices for job in plan.jobs}, [(step.job.id, step.until) for step in snapshot.steps(plan)]


def test_a_running_slice_stays_in_place_and_only_the_rest_is_planned():
    long = live("long", "pq", 10)
    bench = Bench(long, live("short", "qr"))
    bench.adopt(Step(long, 4), Step(long))
    assert planned(bench, now=1)[0] == {"short": [(3, 4)], "long": [(4, 10)]}


def test_a_transfer_is_cut_at_the_byte_that_matches_its_slots():
    file = live("file", "pq", 2**33, transfer=True, progress=2**32)
    bench = Bench(file, live("urgent", "qr", release_at=11))
    slices, steps = planned(bench)
    assert slices["file"] == [(0, 11), (12, 44)]
    assert steps == [("file", 2**32 + 2**32 * 11 // 43), ("urgent", None), ("file", None)]


def test_tiny_files_do_not_each_take_a_slot():
    bench = Bench(*(live(str(number), "pq", 4096, transfer=True) for number in range(100)))
    snapshot = Snapshot.of(bench.dispatcher, 0)
    plan = plan_snapshot(snapshot, bench.dispatcher.settings, None)
    assert plan.makespan * plan.slot_seconds < 1


def test_waiting_lets_a_long_job_go_before_a_new_short_one():
    def first(now):
        bench = Bench(live("long", "pq", 1000), live("short", "pq", 1, added_at=now), patience="1h")
        return planned(bench, now)[1][0][0]

    assert (first(3600), first(11 * 3600)) == ("short", "long")
    assert [aged(3, hours * 3600, 3600) for hours in (-1, 0, 1, 2)] == [3, 3, 6, 12]


def test_plans_keep_clear_of_maintenance():
    rule = {"cron": "1 * * * *", "duration": "2m", "timezone": "UTC"}
    windows = calendars(Settings(processors={"p": {"maintenance": [rule]}}))
    assert list(itertools.islice(windows["p"](3700), 2)) == [Window(3660, 3780), Window(7260, 7380)]
    assert planned(Bench(live("job", "pq", 100), calendars=windows), 0)[0] == {"job": [(0, 60), (180, 220)]}
