"""The database is locked, stops, forgets or is behind a pooler, and no result is lost."""

import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from scheduler import Job
from scheduler.domain.errors import StoreError
from scheduler.store.database import Database
from scheduler.store.heartbeat import read_heartbeat
from tests.support.command import until
from tests.support.databases import edit, locked
from tests.support.postgres import free_port, pgbouncer, postgres_server
from tests.support.services import Gate, serving, state

LEASE = 4  # Seconds: a busy machine can still renew it in time.


@pytest.fixture(scope="module")
def server():
    """One that these tests may stop."""
    with postgres_server() as own:
        yield own


def scrape(port):
    return build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()


def test_a_lock_that_outlasts_the_lease_kills_nothing_and_the_log_and_metrics_tell_of_it(
    clock, opened, database_url, gate, caplog
):
    scheduler, standby, port = opened(database=database_url, lease=100), opened(database=database_url), free_port()
    scheduler.add([gate.job("held")])

    def heartbeat():
        with scheduler._database.read() as transaction:
            return read_heartbeat(transaction)

    with serving(scheduler, metrics_port=port) as service, serving(standby):
        until(lambda: gate.calls)
        with locked(database_url), ThreadPoolExecutor(17) as threads:
            clock.advance(10)  # A renewal is due.
            until(lambda: "bisched_database_locked 1.0" in scrape(port))
            for page in threads.map(scrape, [port] * 17):
                assert {"bisched_database_up 1.0", "bisched_dispatching 1.0"} <= set(page)
            for _ in range(4):
                clock.advance(30)
                until(lambda before=heartbeat(): heartbeat() != before)  # noqa: B008
            if "sqlite" in database_url:
                assert scheduler.status().dispatcher
                assert scheduler.status().locked
        until(lambda: "The database is back" in caplog.text)
        gate.open()
        until(lambda: state(scheduler, "held") == "done")
        until(lambda: not scheduler.status().locked)
        assert not service.done()
    assert (gate.calls, gate.stops, len(scheduler.slices())) == (1, 0, 1)
    assert "so nothing starts: the database" in caplog.text
    assert "is locked" in caplog.text


def test_results_outlast_an_outage_longer_than_the_lease_and_what_is_stopped_is_logged(
    clock, opened, server, gate, caplog
):
    url, long = server.new_database(), Gate()
    scheduler, standby = opened(database=url, lease=100), opened(database=url, lease=100)
    scheduler.add([*(gate.job(f"quick{n}", f"a{n}", f"b{n}") for n in range(3)), long.job("long")])
    with serving(scheduler), serving(standby):
        until(lambda: gate.calls == 3 and long.calls)
        server.stop("immediate")
        gate.open()
        until(lambda: len(b"".join(map(Path.read_bytes, Path().glob("state/bisched/results-*"))).splitlines()) == 3)
        clock.advance(101)
        until(lambda: long.stops)
        server.start()
        edit(url, "UPDATE control SET expires_at = expires_at - 101")  # The server's clock has not moved.
        long.open()
        until(lambda: all(state(scheduler, f"quick{n}") == "done" for n in range(3)))
    assert gate.calls == 3
    assert [job.failures for job in scheduler.jobs()] == [0] * 4
    assert "Stopping long, as the lease could not be renewed" in caplog.text


def test_a_run_that_gives_up_on_the_database_leaves_its_results_for_the_next(opened, server, gate, tmp_path):
    scheduler = opened(database=server.new_database(), give_up_after=0)
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(scheduler.run, [gate.job("job")])
        until(lambda: gate.calls)
        server.stop("immediate")
        gate.open()
        error = run.exception()
        server.start()
    assert isinstance(error, StoreError)
    edit(scheduler.settings.database.get_secret_value(), "UPDATE control SET holder = NULL")  # As if it had exited.
    assert scheduler.run().done == 1
    assert (gate.calls, scheduler.jobs()[0].result) == (1, {"value": "through"})
    assert list((tmp_path / "state/bisched").iterdir()) == []


def test_a_deposed_dispatcher_hands_in_its_result_and_the_followers_go_on(opened, database_url, gate, caplog, tmp_path):
    scheduler = opened(database=database_url, lease=1000)
    scheduler.add([gate.job("first"), Job(id="second", a="r", b="s", duration=1, command="true", after="first")])
    with serving(scheduler), closing(Database(database_url)) as database:
        until(lambda: gate.calls)
        with database.write() as transaction:
            gate.open()
            until(lambda: "Waiting for the database" in caplog.text and list(tmp_path.glob("state/bisched/*")))
            transaction.connection.exec_driver_sql("UPDATE control SET fence = fence + 1, holder = NULL")
        until(lambda: state(scheduler, "second") == "done")
    assert gate.calls == 1
    assert [each.outcome for each in scheduler.slices()] == ["ok", "ok"]
    assert "another dispatcher took over" in caplog.text


def test_a_failover_to_a_copy_that_lags_is_reconciled(opened, server, gate, caplog):
    scheduler, other = opened(database=server.new_database(), lease=1000), Gate()
    scheduler.add([gate.job("ends"), other.job("runs on", "r", "s")])
    with serving(scheduler):
        until(lambda: gate.calls and other.calls and scheduler.plans())
        server.stop()
        subprocess.run(["cp", "-a", server.folder / "data", server.folder / "copy"], check=True)
        server.start()
        gate.open()
        until(lambda: state(scheduler, "ends") == "done")
        server.stop("immediate")
        shutil.rmtree(server.folder / "data")
        (server.folder / "copy").rename(server.folder / "data")
        server.start()
        until(lambda: "lost commits" in caplog.text and state(scheduler, "ends") == "done")
        assert (gate.calls, other.calls, other.stops, state(scheduler, "runs on")) == (1, 1, 0, "running")


def test_a_lost_cancellation_makes_dispatch_start_afresh(opened, database_url, gate, caplog):
    scheduler = opened(database=database_url)
    scheduler.add([gate.job("job")])
    with serving(scheduler):
        until(lambda: gate.calls)
        scheduler.cancel("job")
        until(lambda: scheduler.slices()[0].outcome == "stopped")
        gate.open()
        edit(
            database_url,
            "UPDATE jobs SET state = 'pending', revision = 1",
            "UPDATE control SET revision = 1, commits = 1",
        )
        until(lambda: state(scheduler, "job") == "done")
    assert "gone back in time" in caplog.text


def test_a_running_job_that_nobody_runs_is_put_right_without_running_again(opened, gate, caplog, monkeypatch):
    monkeypatch.setattr("scheduler.executor.runtime.ledger._AUDIT_SECONDS", 0.1)
    gate.open()
    (scheduler := opened()).add([gate.job("job")])
    with serving(scheduler):
        until(lambda: state(scheduler, "job") == "done")
        edit("bisched.db", "UPDATE jobs SET state = 'running', progress = 0", "UPDATE slices SET outcome = 'running'")
        until(lambda: state(scheduler, "job") == "done")
    assert gate.calls == 1
    assert "nobody runs them, and so put right: job" in caplog.text


def test_a_clock_that_is_wrong_does_not_take_the_lease_from_a_dispatcher_at_work(opened, gate):
    (scheduler := opened(lease=LEASE)).add([gate.job("job")])
    (ahead := opened())._database.clock = lambda: time.time() + 1e7
    with serving(scheduler):
        until(lambda: gate.calls)
        threading.Timer(LEASE, ahead.stop).start()
        assert ahead.run().interrupted
        assert (gate.calls, gate.stops) == (1, 0)


def test_behind_pgbouncer_in_transaction_mode(opened, postgres, tmp_path, caplog):
    with pgbouncer(postgres.new_database()) as url:
        jobs = [Job(a=f"a{n % 4}", b=f"b{n % 3}", id=str(n), duration=1, call=lambda: None) for n in range(60)]
        scheduler = opened(database=url)
        assert scheduler.run(jobs).done == scheduler.status().counts["done"] == 60
    assert [record.message for record in caplog.records if record.levelname != "INFO"] == []


def test_a_run_does_not_wait_for_a_database_that_it_may_only_read(opened, gate):
    (scheduler := opened()).add([gate.job("job")])
    with pytest.raises(StoreError, match="readonly"):
        opened(database="sqlite:///file:bisched.db?mode=ro&uri=true").run()
    assert state(scheduler, "job") == "pending"
