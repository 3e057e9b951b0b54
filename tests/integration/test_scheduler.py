"""The Python API, dispatching real threads and children against both databases."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import combinations, pairwise

import pytest

from scheduler import Copy, InputError, Job, Scheduler, Settings
from scheduler.executor.runtime.lease import Lease
from scheduler.service.recurring import Recurrer
from scheduler.store.database import Database
from scheduler.work.kinds import Kinds
from tests.support.command import PATIENCE, until
from tests.support.services import serving, state


@pytest.fixture
def scheduler(database_url):
    with Scheduler(Settings(database=database_url, backoff=0, algorithm="greedy")) as opened:
        yield opened


def test_callables_get_their_slices_and_their_values_are_kept(scheduler):
    async def later(turn):
        return turn.total

    result = scheduler.run(
        [
            Job(id="turn", a="p", b="q", duration=3, call=lambda turn: [turn.id, turn.a, turn.start, turn.end]),
            Job(id="bare", a="q", b="r", duration=1, call=lambda: {1, 2}),
            Job(id="async", a="r", b="s", duration=2, call=later),
        ]
    )
    assert (result.done, result.failed, result.left) == (3, [], 0)
    assert [job.result["value"] for job in scheduler.jobs()] == [["turn", "p", 0, 3], "{1, 2}", 2]


def test_another_process_imports_a_callable_by_name_or_says_why_it_cannot(scheduler):
    scheduler.add(
        [
            Job(id="named", a="p", b="q", duration=1, call="os:getpid"),
            Job(id="local", a="p", b="q", duration=1, call=lambda: 1),
        ]
    )
    with Scheduler(scheduler.settings) as other:
        assert other.run().failed == ["local"]
    assert "top-level function" in scheduler.jobs("local")[0].error


def test_free_pairs_really_run_at_once(scheduler):
    meeting = threading.Barrier(3, timeout=PATIENCE)
    assert (
        scheduler.run([Job(a=f"a{n}", b=f"b{n}", duration=1, call=lambda: meeting.wait()) for n in range(3)]).done == 3
    )


def test_a_failure_is_retried_and_others_go_on(scheduler):
    calls = []

    def flaky():
        calls.append(1)
        if len(calls) < 3:
            raise OSError("not yet")

    jobs = [
        Job(id="flaky", a="p", b="q", duration=1, call=flaky),
        Job(id="bad", a="q", b="r", duration=1, command="sh -c 'echo broken >&2; exit 7'"),
        Job(id="absent", a="q", b="r", duration=1, command="no-such-program-here"),
        Job(id="good", a="q", b="r", duration=5, command="true"),
    ]
    assert sorted(scheduler.run(jobs).failed) == ["absent", "bad"]
    assert [job.state for job in scheduler.jobs()] == ["done", "failed", "failed", "done"]
    assert (scheduler.jobs("bad")[0].error, len(scheduler.slices("bad"))) == ("exit status 7: broken", 3)
    assert sorted(scheduler.run(jobs).failed) == ["absent", "bad"]  # They are skipped, but they are still not done.
    assert scheduler.run().failed == []


def test_a_time_out_ends_the_child(scheduler):
    assert scheduler.run([Job(id="slow", a="p", b="q", duration=1, timeout=0.05, command="sleep 600")]).failed == [
        "slow"
    ]
    assert "timed out" in scheduler.jobs()[0].error


def test_a_job_with_nothing_to_do_can_be_planned_but_not_run(scheduler):
    jobs = [Job(id="idea", a="p", b="q", duration=5)]
    with pytest.raises(InputError, match="no command"):
        scheduler.run(jobs)
    assert scheduler.jobs() == []
    scheduler.add(jobs)
    assert scheduler.plan().cost == 5
    assert scheduler.run().failed == ["idea"]


def test_a_run_waits_for_a_release(scheduler):
    scheduler.run([Job(a="p", b="q", duration=1, release=0.5, command="true")])
    assert scheduler.slices()[0].started_at >= scheduler.jobs()[0].release_at


def test_two_runs_share_the_work_without_overlap(scheduler):
    pairs = list(combinations("pqrst", 2)) * 3
    scheduler.add([Job(a=a, b=b, duration=1, command="true") for a, b in pairs])
    with Scheduler(scheduler.settings) as other, ThreadPoolExecutor(2) as threads:
        results = list(threads.map(Scheduler.run, [scheduler, other]))
    slices = scheduler.slices()
    assert sum(result.done for result in results) == len(slices) == len(pairs)
    assert [result.left for result in results] == [0, 0]
    for name in "pqrst":
        own = [each for each in slices if name in (each.a, each.b)]
        assert all(first.ended_at <= second.started_at for first, second in pairwise(own))


def test_a_service_plans_new_work_at_once_and_obeys_cancel_and_retry(scheduler, tmp_path):
    with serving(scheduler):
        scheduler.add([Job(id="job", a="p", b="q", duration=1, command=f"sh -c 'test -e {tmp_path}/go || sleep 600'")])
        until(lambda: state(scheduler, "job") == "running")
        scheduler.cancel("job")
        until(lambda: scheduler.slices()[0].outcome == "stopped")
        assert state(scheduler, "job") == "cancelled"
        (tmp_path / "go").touch()
        scheduler.retry("job")
        until(lambda: state(scheduler, "job") == "done")
    assert scheduler.status().dispatcher is None


def test_work_for_a_busy_processor_is_planned_at_the_tick_beside_the_running_slice(scheduler):
    go = threading.Event()
    scheduler.add([Job(id="long", a="p", b="q", duration=1000, call=lambda: go.wait(PATIENCE))])
    with serving(scheduler, "* * * * * *"):
        until(lambda: state(scheduler, "long") == "running")
        scheduler.add([Job(id="next", a="q", b="r", duration=1, command="true")])
        until(lambda: scheduler.plans()[-1].cause == "tick")
        assert (scheduler.plans()[-1].jobs, state(scheduler, "next")) == (1, "pending")
        assert scheduler.plans()[-1].cost > 500
        go.set()
        until(lambda: state(scheduler, "next") == "done")
    assert len(scheduler.slices("long")) == 1


def test_drained_work_waits_for_restore(scheduler):
    scheduler.add(
        [Job(id="held", a="p", b="q", duration=1, command="true"), Job(a="q", b="r", duration=2, command="true")]
    )
    scheduler.drain("p")
    result = scheduler.run()
    assert (result.done, result.left) == (1, 1)
    with serving(scheduler), Scheduler(scheduler.settings) as other:
        assert other.run().left == 1
        scheduler.restore("p")
        until(lambda: state(scheduler, "held") == "done")


def test_recurring_work_comes_once_a_tick_and_never_piles_up(scheduler, database_url):
    jobs = [Job(id=name, a="p", b="q", duration=1, command="true") for name in ("quick", "slow")]
    recurrence = scheduler.recur(jobs, "@hourly", timezone="UTC")
    assert scheduler.recur(jobs, "@hourly", timezone="UTC").id == recurrence.id

    def at(hours):
        database = Database(database_url, clock=lambda: recurrence.next_tick.timestamp() + hours * 3600)
        with ThreadPoolExecutor(2) as threads:  # As two services would.
            list(threads.map(lambda _: Recurrer(database, scheduler.settings, Kinds(), print)(), range(2)))
        database.close()
        return [job.id.partition("@")[0] for job in scheduler.jobs(states=["pending"])]

    assert at(-0.01) == []
    assert at(0) == at(0.5) == ["quick", "slow"]
    scheduler.cancel(scheduler.jobs()[0].id)
    assert at(0.6) == ["slow"]
    assert at(50) == ["slow", "quick"]  # Fifty missed ticks become one.
    scheduler.remove_recurrences(recurrence.id)
    scheduler.cancel(*(job.id for job in scheduler.jobs()))
    assert (at(60), scheduler.recurrences()) == ([], [])


def test_a_recurring_copy_takes_what_is_new_at_each_tick(tmp_path):
    (tmp_path / "p").mkdir()
    processors = {name: {"url": str(tmp_path / name)} for name in "pq"}
    with Scheduler(Settings(database=str(tmp_path / "db"), processors=processors)) as scheduler:
        scheduler.recur([Copy(a="p", source="", b="q", destination="", exclude="*.tmp")], "* * * * * *")
        with serving(scheduler):
            until((tmp_path / "q").is_dir, "the copy of the empty folder")
            for text in ("first", "and second"):
                for name in ("notes.tmp", "notes"):
                    (tmp_path / "draft").write_text(text)
                    (tmp_path / "draft").rename(tmp_path / "p" / name)
                until(lambda: [path.read_text() for path in (tmp_path / "q").glob("notes")] == [text])  # noqa: B023
        assert [job.id for job in scheduler.jobs()] == ["q:/", "q:notes"]


def test_two_recurrences_cannot_share_a_job_id(scheduler):
    first = scheduler.recur([Job(id="backup", a="p", b="q", duration=1, command="echo part")], "@hourly")
    with pytest.raises(InputError, match=f"--remove {first.id}"):
        scheduler.recur([Job(id="backup", a="p", b="q", duration=1, command="echo full")], "@daily")


def test_a_run_that_leaves_still_takes_the_ticks(scheduler, database_url):
    scheduler.recur([Job(id="beat", a="p", b="q", duration=1, command="true")], "* * * * * *")
    with closing(Database(database_url)) as database:
        assert Lease.acquire(database, 1000)
        assert until(lambda: scheduler.run(wait=False).left) == 1


def test_closures_without_ids_are_different_jobs_and_a_method_keeps_its_object(scheduler):
    seen = []
    for number in range(3):
        scheduler.add([Job(a="p", b="q", duration=1, call=lambda _, number=number: seen.append(number))])
    assert (scheduler.run().done, sorted(seen)) == (3, [0, 1, 2])
    scheduler.add([Job(id="method", a="p", b="q", duration=1, call=threading.Event().set)])
    with Scheduler(scheduler.settings) as other:
        assert other.run().failed == ["method"]
    assert "cannot import" in scheduler.jobs("method")[0].error


def test_jobs_still_run_if_planning_fails(tmp_path, caplog):
    settings = Settings(database=str(tmp_path / "db"), slot=1e-6)
    with Scheduler(settings) as scheduler:
        assert scheduler.run([Job(a="p", b="q", duration=1e10, command="true")]).done == 1
    assert "Planning failed" in caplog.text


def test_a_report_shows_the_run(scheduler, tmp_path):
    scheduler.run([Job(id="</script>x", a="p", b="q", duration=1, command="true")])
    scheduler.report(tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text()
    assert "</script>x" not in page
    assert json.dumps("</script>x").replace("<", "\\u003c").replace(">", "\\u003e") in page
