import itertools

from scheduler import Settings
from scheduler.domain.windows import Window
from scheduler.replanning.maintenance import calendars
from scheduler.replanning.planner import plan_snapshot
from scheduler.replanning.remainders import Snapshot, aged
from tests.support.dispatch import Bench, file, live


def planned(bench, now=0):
    """Each job's slices in seconds, in order of finish."""
    settings = bench.dispatcher.settings
    plan = plan_snapshot(Snapshot.of(bench.dispatcher, settings, now), settings, None)
    return {
        job.id: [tuple(round(slot * plan.slot_seconds, 6) for slot in each) for each in job.slices]
        for job in sorted(plan.jobs, key=lambda job: job.finish)
    }


def test_a_running_range_stays_in_place_and_only_the_rest_is_planned():
    bench = Bench(live("long", "pq", 10, pause="range"), live("short", "qr", release_at=4))
    bench.turn()
    assert planned(bench, now=1) == {"short": [(3, 4)], "long": [(4, 10)]}


def test_a_running_slice_that_can_pause_is_planned_again():
    bench = Bench(live("long", "pq", 10, pause="suspend"), live("short", "qr", release_at=4))
    bench.turn()
    assert planned(bench, now=1) == {"short": [(3, 4)], "long": [(0, 3), (4, 10)]}


def test_jobs_of_under_a_second_go_by_their_true_lengths():
    bench = Bench(*(live(str(ms), "pp", ms / 1000) for ms in (900, 950, 10, 20, 30)))
    assert list(planned(bench)) == ["10", "20", "30", "900", "950"]


def test_an_unchanged_copy_is_not_planned_and_tiny_files_do_not_each_take_a_slot():
    files = [file("folder", "pq", 10**8, files=100), file("unchanged", "pq", 0, files=0)]
    plan = planned(Bench(*files, *(file(str(number), "rs", 4096) for number in range(100)), slot=1))
    assert len(plan) == 101
    assert plan["folder"][-1][1] < 2
    assert max(plan[str(number)][-1][1] for number in range(100)) < 1


def test_a_follower_is_planned_after_what_runs_and_not_at_all_after_what_failed():
    jobs = [live("dump", "pq", 5), live("load", "rs", after=("dump",)), live("bad", "tu", retries=0)]
    bench = Bench(*jobs, live("next", "tu", after=("bad",)), live("last", "tu", after=("next",)))
    bench.turn()
    bench.end("bad", 1, "failed")
    assert planned(bench, now=1) == {"load": [(4, 5)]}


def test_waiting_lets_a_long_job_go_before_a_new_short_one():
    def first(now):
        bench = Bench(live("long", "pq", 1000), live("short", "pq", 1, added_at=now), patience="1h")
        return next(iter(planned(bench, now)))

    assert (first(3600), first(11 * 3600)) == ("short", "long")
    assert [aged(3, hours * 3600, 3600) for hours in (-1, 0, 1, 2)] == [3, 3, 6, 12]


def test_plans_keep_clear_of_maintenance():
    rule = {"cron": "1 * * * *", "duration": "2m", "timezone": "UTC"}
    windows = calendars(Settings(processors={"p": {"maintenance": [rule]}}))
    assert list(itertools.islice(windows["p"](3700), 2)) == [Window(3660, 3780), Window(7260, 7380)]
    assert planned(Bench(live("job", "pq", 100, pause="range"), calendars=windows)) == {"job": [(0, 60), (180, 220)]}
