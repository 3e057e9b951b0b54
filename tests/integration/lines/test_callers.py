"""Several `exec`s on one database: whoever dispatches, each runs its own program and waits only for that."""

from pathlib import Path

import pytest

from scheduler import InputError, Job, SchedulerError
from tests.support.command import until
from tests.support.lines import gated, job_where, plant, tree


@pytest.fixture
def start(opened, threads, tmp_path):
    """Starts a gated program, and returns when its job is stored."""
    names = []

    def start_one(name, on, database=tmp_path / "bisched.db", **fields):
        scheduler = opened(database)
        scheduler.add([])
        names.append(name)
        status = threads.submit(scheduler.execute, scheduler.job_for(gated(name), on=on, id=name, **fields))
        until(lambda: status.done() or any(job.state in ("pending", "running") for job in scheduler.jobs(name)))
        return status

    yield start_one
    for name in names:
        (tmp_path / f"{name}.go").touch()


def began(name):
    return Path(f"{name}.began").exists()


def finish(name, status):
    until(lambda: began(name), name)
    Path(f"{name}.go").touch()
    assert status.result() == 0


def test_the_lease_passes_on_while_programs_run_and_their_ports_stay_held(start, opened, database_url):
    watcher = opened(database_url)
    first = start("first", ["p", "q"], database_url)
    until(lambda: began("first"))
    second = start("second", ["r", "s"], database_url)
    until(lambda: began("second"))
    third = start("third", ["s", "p"], database_url, weight=1000)
    assert [bool(job.expected_at) for job in watcher.forecast().jobs] == [True] * 3
    finish("first", first)
    finish("other", start("other", ["p", "q"], database_url, duration=0.01))
    assert (began("third"), second.done()) == (False, False)
    finish("second", second)
    finish("third", third)
    assert sorted((each.job, each.outcome) for each in watcher.slices()) == [
        (name, "ok") for name in ("first", "other", "second", "third")
    ]
    assert watcher.status().dispatcher is None


def test_a_paused_line_stays_paused_through_a_takeover(start, opened, threads, tmp_path):
    plant(tmp_path, size=100_000)
    holder, scheduler = start("holder", ["p"]), opened()
    until(lambda: began("holder"))
    job = scheduler.job_for(["rsync", "-aH", "--delete", "--bwlimit=200", "src/", "dst"], id="line", duration="1h")
    line = threads.submit(scheduler.execute, job)
    job_where(scheduler, "line", progress=bool)
    urgent = start("urgent", [job.a], weight=1e6, duration=1)
    until(lambda: began("urgent"))
    finish("holder", holder)
    finish("later", start("later", ["p"]))
    until(lambda: scheduler.status().suspended == ["line"])
    finish("urgent", urgent)
    assert (line.result(), tree(tmp_path / "dst")) == (0, tree(tmp_path / "src"))
    assert [each.outcome for each in scheduler.slices("line")] == ["paused", "ok"]


@pytest.mark.parametrize("attached", [False, True])
def test_a_slow_line_is_expected_to_take_about_the_duration_that_it_was_given(opened, threads, tmp_path, attached):
    plant(tmp_path, size=10**6)
    scheduler, watcher = opened(), opened()
    watcher.add([])
    job = scheduler.job_for(["rsync", "-a", "--bwlimit=200", "src/", "dst"], id="line", duration="10m")
    threads.submit(scheduler.execute if attached else lambda job: scheduler.run([job]), job)
    running = job_where(watcher, "line", progress=lambda done: done > 400_000)
    watcher.cancel("line")
    assert 400_000 < running.total < 2 * 600 * 200 * 1024


def test_a_run_takes_the_lease_from_an_exec_and_does_not_wait_for_it(start, opened):
    status, scheduler = start("long", ["p", "q"]), opened()
    until(lambda: began("long"))
    scheduler.add([Job(id="stored", a="r", b="s", duration=1, command="true")])
    result = scheduler.run()
    assert (result.done, result.unfinished, status.done()) == (1, {}, False)
    finish("long", status)
    assert [each.outcome for each in scheduler.slices("long")] == ["ok"]


def test_an_exec_runs_no_stored_work_and_gives_up_on_what_nothing_runs(opened):
    scheduler = opened(give_up_after=0)
    scheduler.add([Job(id="stored", a="p", b="q", duration=1, command="true")])
    assert scheduler.execute(scheduler.job_for(["true"], on="p")) == 0
    with pytest.raises(SchedulerError, match="waits for stored, which nothing runs"):
        scheduler.execute(scheduler.job_for(["true"], on="p", id="late", after="stored"))
    assert [job.state for job in scheduler.jobs("stored", "late")] == ["pending", "cancelled"]
    Path("file").touch()
    scheduler.copy("./file", "./one", to=["./two"], id="push")
    with pytest.raises(SchedulerError, match="which nothing runs"):
        scheduler.execute(scheduler.job_for(["true"], on="p", after="push"))


def test_what_cannot_run_says_why(start, opened):
    scheduler = opened()
    assert scheduler.execute(scheduler.job_for(["false"], on="p", id="dump")) == 1
    scheduler.drain("p")
    for words, fields, cause in [
        (["touch", "ran"], {"on": "q", "after": "dump"}, "waits for dump, which cannot run"),
        (["touch", "ran"], {"on": "p"}, "p is drained"),
        (["./absent"], {"on": "q"}, "cannot start './absent'"),
    ]:
        with pytest.raises(SchedulerError, match=cause):
            scheduler.execute(scheduler.job_for(words, **fields))
    assert not Path("ran").exists()

    status = start("long", ["q"])
    until(lambda: began("long"))
    with pytest.raises(InputError, match="has not ended"):
        scheduler.execute(scheduler.job_for(["true"], on="q", id="long"))
    scheduler.cancel("long")
    with pytest.raises(SchedulerError, match="cancelled"):
        status.result()
    assert not Path("/proc", Path("long.pid").read_text().strip()).exists()


def test_each_call_runs_once_and_again_only_if_asked(opened):
    scheduler, words = opened(backoff=0), ["sh", "-c", "echo >>count; exit 3"]
    assert [scheduler.execute(scheduler.job_for(words, on="p", id="same", retries=n)) for n in (0, 0, 2)] == [3, 3, 3]
    assert len(Path("count").read_text()) == 5


def test_each_tick_of_a_line_has_its_own_time(opened, tmp_path):
    plant(tmp_path)
    scheduler = opened(timezone="Asia/Tokyo")
    scheduler.recur([scheduler.job_for(["rsync", "-aH", "src/", "snap{now:%z}"])], "@yearly", name="snap")
    assert scheduler.run_recurrence("snap").state == "done"
    assert tree(tmp_path / "snap+0900") == tree(tmp_path / "src")
