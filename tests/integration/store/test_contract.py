"""One suite for SQLite and PostgreSQL."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import pytest

from scheduler import InputError, Job, Scheduler, solve
from scheduler.domain.backlog import Changes, SliceRow
from scheduler.domain.errors import StoreError
from scheduler.domain.work import Transfer
from scheduler.executor.runtime.lease import Lease
from scheduler.store import lease
from scheduler.store.backlog import changed_jobs, save_changes, take_over, unfinished_jobs
from scheduler.store.database import Database
from scheduler.store.plans import OPENING, PackedPlan, last_plan, save_plan
from scheduler.store.processors import learned_rates
from scheduler.store.tables import control


@pytest.fixture
def scheduler(database_url):
    with Scheduler(database=database_url) as opened:
        yield opened


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


def job(name, **fields):
    return Job(**{"id": name, "a": "p", "b": "q", "duration": 2, "command": "true"} | fields)


def settle(database, name, **fields):
    with database.write() as transaction:
        (found,) = (each for each in unfinished_jobs(transaction) if each.id == name)
        changed = replace(found, **fields)
        row = SliceRow("token", found.key, 0, changed.progress, "running" if changed.state == "running" else "ok", 1)
        save_changes(transaction, Changes({found.key: changed}, {("token", found.key): row}))


def test_a_job_comes_back_as_it_was_given(scheduler, database):
    release = datetime(2031, 5, 6, 7, 8, tzinfo=timezone(timedelta(hours=5, minutes=30)))
    given = job("007 'é'; --", a="主机", weight=0.1, release=release, preemptible=True, timeout=9)
    scheduler.add([given])
    with database.read() as transaction:
        assert [each.job() for each in unfinished_jobs(transaction)] == [given]
    assert scheduler.jobs()[0].release_at == release


def test_sizes_above_32_bits_and_names_that_are_not_utf8_are_kept(scheduler, database):
    transfer = Transfer("caf\udce9", "caf\udce9", 2**40 + 1)
    scheduler.add([job("big", command=None, transfer=transfer)])
    settle(database, "big", progress=2**39 + 1, error="odd \0 \udce9")
    (stored,) = scheduler.jobs()
    assert (stored.progress, stored.total, stored.error) == (2**39 + 1, 2**40 + 1, "odd \\x00 \\udce9")
    assert scheduler.slices()[0].end == 2**39 + 1
    with database.read() as transaction:
        assert unfinished_jobs(transaction)[0].job().transfer == transfer


def test_adding_again_skips_what_is_unchanged(scheduler):
    unnamed = Job(a="p", b="r", duration=1, release=60)
    scheduler.add([job("one"), unnamed])
    added = scheduler.add([job("one", duration="2s"), unnamed, job("two")])
    assert (added.stored, len(added.skipped), len(scheduler.jobs())) == (["two"], 2, 3)


def test_a_conflict_stores_nothing(scheduler):
    scheduler.add([job("one")])
    with pytest.raises(InputError, match=r"'one' is already stored .* different duration"):
        scheduler.add([*(job(str(number)) for number in range(5001)), job("one", duration=3)])
    assert [each.id for each in scheduler.jobs()] == ["one"]


def test_a_mended_job_replaces_one_that_failed(scheduler, database):
    scheduler.add([job("one", command="ture")])
    settle(database, "one", state="failed", failures=3, error="no such program")
    assert scheduler.add([job("one")]).stored == ["one"]
    assert [(each.state, each.failures, each.error) for each in scheduler.jobs()] == [("pending", 0, None)]


def test_cancel_and_retry_keep_progress_and_leave_done_jobs_alone(scheduler, database):
    scheduler.add([job("half"), job("whole")])
    settle(database, "half", progress=1)
    settle(database, "whole", progress=2, state="done")
    with pytest.raises(InputError, match="no job 'hlaf'"):
        scheduler.cancel("half", "hlaf")
    assert scheduler.jobs("half")[0].state == "pending"
    assert scheduler.cancel("half", "whole") == scheduler.retry("half", "whole") == ["half"]
    assert [(each.state, each.progress) for each in scheduler.jobs()] == [("pending", 1), ("done", 2)]


def test_the_dispatcher_sees_only_what_changed(scheduler, database):
    scheduler.add([job("old"), job("gone")])
    with database.read() as transaction:
        seen = transaction.control.revision
    scheduler.add([job("new")])
    scheduler.cancel("gone")
    with database.read() as transaction:
        assert {each.id: each.state for each in changed_jobs(transaction, seen)} == {
            "gone": "cancelled",
            "new": "pending",
        }


def test_first_uses_at_once_create_one_schema_and_store_each_job_once(database_url):
    add = "Scheduler(database=sys.argv[1]).add([Job(a=1, b=2, duration=3)])"
    script = f"import sys; from scheduler import Job, Scheduler; print(len({add}.stored))"
    racers = [subprocess.Popen([sys.executable, "-c", script, database_url], stdout=subprocess.PIPE) for _ in range(3)]
    assert sorted(int(racer.communicate()[0]) for racer in racers) == [0, 0, 1]


def test_one_of_many_gets_the_lease(database):
    with ThreadPoolExecutor(6) as threads:
        held_leases = list(threads.map(lambda _: Lease.acquire(database, 30), range(6)))
    (winner,) = filter(None, held_leases)
    winner.release()
    assert Lease.acquire(database, 30)


def test_a_deposed_dispatcher_can_neither_write_nor_release(database):
    old = Lease.acquire(database, -1)
    assert Lease.acquire(database, 30)
    with pytest.raises(lease.LeaseLostError), old.write():
        pass
    old.release()
    assert Lease.acquire(database, 30) is None


@pytest.mark.parametrize(("machine", "taken"), [({}, True), ({"machine": "elsewhere"}, False)])
def test_a_dead_holder_is_replaced_at_once_only_on_this_machine(database, machine, taken):
    dead = subprocess.Popen(["true"])
    dead.wait()
    holder = vars(lease.Holder.this_process()) | {"pid": dead.pid} | machine
    with database.write() as transaction:
        transaction.execute(control.update().values(holder=json.dumps(holder), expires_at=time.time() + 1000))
    assert (Lease.acquire(database, 30) is not None) is taken


def test_a_takeover_remembers_orphans_until_they_are_cleared(scheduler, database):
    scheduler.add([job("cut")])
    settle(database, "cut", state="running")
    for _ in range(2):
        with database.write() as transaction:
            assert [orphan.token for orphan in take_over(transaction)] == ["token"]
    with database.write() as transaction:
        save_changes(transaction, Changes(lost=["token"]))
        assert take_over(transaction) == []
    assert (scheduler.jobs()[0].state, scheduler.slices()[0].outcome) == ("pending", "lost")


def test_a_learned_rate_replaces_the_last(database):
    with database.write() as transaction:
        for rate in (5.0, 2e12):
            save_changes(transaction, Changes(rates={("p", "q"): rate}))
        assert learned_rates(transaction) == {("p", "q"): 2e12}


def test_every_plan_keeps_its_figures_and_the_opening_one_its_slices(scheduler, database):
    plan = solve([job("one")], algorithm="greedy")
    with database.write() as transaction:
        for cause in ["start"] + ["arrival"] * 9:
            save_plan(transaction, PackedPlan.of(plan, cause, 0))
        assert last_plan(transaction, OPENING)[0] == plan.model_copy(update={"waits": None})
    assert [(each.cause, each.cost) for each in scheduler.plans()] == [("start", 2)] + [("arrival", 2)] * 9
    assert scheduler.prune("1d").plans == 9


def test_pruning_spares_what_is_recent_failed_or_unfinished(scheduler, database):
    scheduler.add(map(job, ["old", "recent", "failed", "pending"]))
    settle(database, "old", state="done", finished_at=1)
    settle(database, "recent", state="done", finished_at=time.time())
    settle(database, "failed", state="failed", finished_at=1)
    assert scheduler.prune("1d").jobs == 1
    assert [each.id for each in scheduler.jobs()] == ["recent", "failed", "pending"]
    assert {each.job for each in scheduler.slices()} == {"recent", "failed"}


def test_a_cancelled_job_is_not_pruned_before_the_dispatcher_has_seen_it(scheduler, database):
    scheduler.add([job("one")])
    with database.read() as transaction:
        (held,) = unfinished_jobs(transaction)
    held_lease = Lease.acquire(database, 300)
    scheduler.cancel("one")
    assert scheduler.prune(0).jobs == 0
    held_lease.release()
    assert scheduler.prune(0).jobs == 1
    with pytest.raises(lease.LeaseLostError), database.write() as transaction:
        save_changes(transaction, Changes(slices={("t", held.key): SliceRow("t", held.key, 0, 1, "running", 1)}))


def test_a_job_keeps_its_processors_while_an_orphan_may_hold_them(scheduler, database):
    scheduler.add([job("one")])
    settle(database, "one", state="running")
    scheduler.cancel("one")
    with pytest.raises(InputError, match="old processors"):
        scheduler.add([job("one", b="r")])
    assert scheduler.add([job("one", duration=9)]).stored == ["one"]


@pytest.mark.parametrize(
    "url", ["postgresql:/u:hunter2@h/db", "host=h password=hunter2", "sqlite://hunter2/db", "sqlite:///db?timeout=x"]
)
def test_a_mistyped_url_is_refused_unquoted(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="cannot be read") as raised:
        Database(url)
    assert "hunter2" not in str(raised.value)
    assert list(tmp_path.iterdir()) == []


def test_draining_needs_a_known_processor(scheduler):
    scheduler.add([job("one")])
    with pytest.raises(InputError, match="no processor 'z'"):
        scheduler.drain("p", "z")
    assert scheduler.status().drained == []
    scheduler.drain("p")
    assert scheduler.status().drained == ["p"]


def test_a_name_that_is_not_text_is_refused(scheduler):
    with pytest.raises(InputError, match="not valid text"):
        scheduler.cancel("caf\udce9")


def test_errors_keep_the_password_out(postgres):
    url = f"postgresql://nobody:hunter2@127.0.0.1:{postgres.port}/absent?password=hunter2"
    with pytest.raises(StoreError, match="cannot use the database") as raised:
        Database(url)
    assert "hunter2" not in str(raised.value)


def test_a_file_that_is_no_database_is_left_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_text("my notes\n" * 100)
    with pytest.raises(StoreError, match="not a database"):
        Database(str(path))
    assert path.read_text() == "my notes\n" * 100
