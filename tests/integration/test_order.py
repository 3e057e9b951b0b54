"""`after`, ports and learned durations, through the store and real threads."""

import threading
import time
from contextlib import closing

import pytest

from scheduler import InputError, Job, Scheduler, Settings
from scheduler.service.recurring import Recurrer
from scheduler.store.database import Database
from scheduler.work.kinds import Kinds
from tests.support.command import PATIENCE
from tests.support.transfers import put

RING = ["pq", "qr", "rs", "st", "tp"] * 2


@pytest.fixture
def scheduler(database_url):
    settings = Settings(database=database_url, retries=0, algorithm="greedy", processors={"hub": {"ports": 3}})
    with Scheduler(settings) as opened:
        yield opened


def job(name, pair="pq", duration=1, **fields):
    return Job(id=name, a=pair[0], b=pair[1], duration=duration, **{"command": "true"} | fields)


def tick(scheduler, recurrence, hours):
    url, now = scheduler.settings.database.get_secret_value(), recurrence.next_tick.timestamp() + hours * 3600
    with closing(Database(url, clock=lambda: now)) as database:
        Recurrer(database, scheduler.settings, Kinds(), print)()


def test_a_load_runs_after_its_dump_though_it_is_shorter(scheduler, tmp_path):
    log = tmp_path / "log"
    rows = f"load,r,s,1,dump,sh -c 'echo load >> {log}'\ndump,p,p,60,,sh -c 'sleep 0.2; echo dump >> {log}'\n"
    (tmp_path / "jobs.csv").write_text("id,a,b,duration,depends on,command\n" + rows)
    assert scheduler.run(tmp_path / "jobs.csv").done == 2
    assert log.read_text().split() == ["dump", "load"]


@pytest.mark.parametrize(("after", "named"), [("nobody", "nobody"), ("two", "one.*two|two.*one")])
def test_an_unknown_id_or_a_cycle_names_the_jobs_and_stores_nothing(scheduler, after, named):
    with pytest.raises(InputError, match=named):
        scheduler.add([job("fine"), job("one", after=after), job("two", after="one")])
    assert scheduler.jobs() == []


def test_a_job_may_follow_one_that_was_stored_or_done_earlier(scheduler):
    scheduler.run([job("done")])
    scheduler.add([job("stored", duration=9)])
    result = scheduler.run([job("last", "rs", after=["done", "stored"])])
    assert (result.done, result.done_besides) == (2, 1)
    (stored,), (last,) = scheduler.slices("stored"), scheduler.slices("last")
    assert stored.ended_at <= last.started_at


def test_as_many_jobs_as_it_has_ports_run_on_a_processor_at_once(scheduler):
    together, running, most = threading.Barrier(3, timeout=PATIENCE), set(), []

    def work(turn):
        running.add(turn.id)
        together.wait()
        most.append(len(running))
        together.wait()
        running.remove(turn.id)

    assert scheduler.run(Job(id=str(n), a="hub", b=f"client{n}", duration=1, call=work) for n in range(6)).done == 6
    assert most == [3] * 6


def test_in_a_recurrence_a_job_follows_the_same_tick_s_job(scheduler, tmp_path):
    flag = tmp_path / "flag"
    recurrence = scheduler.recur([job("dump", command=f"rm {flag}"), job("load", "rs", after="dump")], "@hourly")
    flag.touch()
    tick(scheduler, recurrence, 0)
    assert scheduler.run().done == 2
    tick(scheduler, recurrence, 1)
    result = scheduler.run()  # This tick's dump fails, and the last one's does not stand in for it.
    assert (result.done, len(result.failed), result.left) == (0, 1, 1)


def test_a_recurring_job_s_next_estimate_comes_from_its_last_run(scheduler):
    recurrence = scheduler.recur([job("dump", duration="1h", command="sleep 0.2")], "@hourly")
    tick(scheduler, recurrence, 0)
    began = time.monotonic()
    scheduler.run()
    took = time.monotonic() - began
    tick(scheduler, recurrence, 1)
    first, second = scheduler.jobs()
    assert first.duration == 3600
    assert 0.2 <= second.duration <= took


def test_a_run_stores_a_plan_though_every_job_starts_before_it_is_ready(scheduler, monkeypatch):
    monkeypatch.setattr("scheduler.executor.runtime.loop.FIRST_WAIT", 0)
    scheduler.run([job("one"), job("other", "rs")])
    assert [plan.jobs for plan in scheduler.plans()] == [2]


def causes_of_plans(folder, pairs):
    """Runs a brief copy between each pair."""
    processors = {name: {"url": str(folder), "max_rate": "1 MB/s"} for name in "pqrst"}
    with Scheduler(Settings(database=str(folder / "db"), processors=processors)) as scheduler:
        for number, (a, b) in enumerate(pairs):
            put(folder / f"from{number}/file", 300_000 + 27_000 * number)
            scheduler.copy(f"{a}:from{number}", f"{b}:to{number}")
        assert scheduler.run().done == len(pairs)
        return [plan.cause for plan in scheduler.plans()]


@pytest.mark.parametrize(("pairs", "searched"), [(RING, True), (["pq"] * 10, False)])
def test_brief_copies_start_at_once_and_get_their_search_if_it_could_help(tmp_path, monkeypatch, pairs, searched):
    monkeypatch.setattr("scheduler.replanning.planner._SEARCH_DELAY", 0)
    assert ("search" in causes_of_plans(tmp_path, pairs)) == searched


def test_a_search_that_is_still_loading_is_not_tried_again_and_again(tmp_path, monkeypatch):
    def never_loaded(request, edges, search):
        request.put_off(threading.Event())

    monkeypatch.setattr("scheduler.replanning.planner._SEARCH_DELAY", 0)
    monkeypatch.setattr("scheduler.semc.solver.with_kernels", never_loaded)
    monkeypatch.setattr("scheduler.semc.exact.stages._TINY", 0)  # Or a proof would end the need for a search.
    assert causes_of_plans(tmp_path, RING).count("search") == 1
