import json
import os
import signal
from collections import Counter
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.command import PATIENCE, until
from tests.support.postgres import free_port, postgres_server


def serve(bisched, *options, awaiting="Dispatching"):
    service = bisched.start("serve", "--cron", "@yearly", *options)
    until(lambda: awaiting in service.log.read_text() or service.poll() is not None)
    assert service.poll() is None, service.log.read_text()
    return service


def test_a_bad_expression_is_refused_at_start(bisched):
    assert "minute" in bisched("serve", "--cron", "61 * * * *", status=2).stderr
    assert list(bisched.folder.iterdir()) == []


def test_cron_previews_ticks_with_their_offsets(bisched):
    ran = bisched("cron", "30 2 * * *", "--timezone", "Europe/Berlin", "--after", "2030-03-30T12:00", "--count", 2)
    assert ran.stdout == "2030-03-31T03:00:00+02:00\n2030-04-01T02:30:00+02:00\n"


def test_sigterm_drains_and_logs_and_metrics_tell_the_story(bisched, witness):
    import prometheus_client  # noqa: F401

    port, hold = free_port(), witness.flag("hold", "first")
    service = serve(bisched, "--log-format", "json", "--verbose", "--metrics-port", port)
    bisched("add", witness.jobs([("first", "p", "q", 1), ("second", "p", "q", 2)]))
    until(lambda: witness.seen("begin") and '"event": "plan"' in service.log.read_text())
    metrics = build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics").read().decode()
    assert {'bisched_jobs{state="running"} 1.0', "bisched_dispatching 1.0"} <= set(metrics.splitlines())
    service.terminate()
    until(lambda: "draining" in service.log.read_text())
    hold.unlink()
    assert service.wait(PATIENCE) == 0
    assert [job["state"] for job in bisched.json("jobs")] == ["done", "pending"]
    events = [json.loads(line).get("event") for line in service.log.read_text().splitlines()]
    # Dispatch does not wait for a plan, so plans may be logged at any point.
    assert [each for each in events if each not in (None, "plan")] == ["active", "start", "draining", "done", "stopped"]


def test_a_standby_takes_over_and_recurring_work_comes_once_a_tick(bisched, witness, database_url):
    bisched.environment["BISCHED_DATABASE"] = database_url
    first, second = serve(bisched), serve(bisched, awaiting="Standing by")
    recurrence = bisched.json("add", witness.jobs([("beat", "p", "q", 1)]), "--every", "* * * * * *")
    until(lambda: len(witness.finished()) >= 2)
    first.kill()
    until(lambda: "Dispatching" in second.log.read_text())
    before = len(witness.finished())
    until(lambda: len(witness.finished()) >= before + 2)
    assert [each["id"] for each in bisched.json("recurring")] == [recurrence["id"]]
    assert bisched.json("recurring", "--remove", recurrence["id"]) == []
    assert set(Counter(each["job"] for each in bisched.json("slices") if each["outcome"] == "ok").values()) == {1}


def test_a_frozen_service_is_fenced_off(bisched, witness, postgres):
    bisched.environment["BISCHED_DATABASE"] = postgres.new_database()
    bisched.write("bisched.toml", "lease = 3\n")
    hold, first = witness.flag("hold", "job"), serve(bisched)
    second = serve(bisched, awaiting="Standing by")
    bisched("add", witness.jobs([("job", "p", "q", 1)]))
    until(lambda: witness.seen("begin"))
    first.send_signal(signal.SIGSTOP)
    until(lambda: "Dispatching" in second.log.read_text())
    first.send_signal(signal.SIGCONT)
    until(lambda: "Standing by" in first.log.read_text() and len(witness.seen("begin")) >= 2)
    hold.unlink()
    until(lambda: bisched.json("jobs")[0]["state"] == "done")
    assert witness.finished() == {"job": [(0, 1)]}


def test_the_service_outlives_a_database_restart_and_repeats_nothing(bisched, witness):
    with postgres_server() as server:
        bisched.environment["BISCHED_DATABASE"] = server.new_database()
        bisched.write("bisched.toml", 'lease = "1h"\n')
        hold, service = witness.flag("hold", "first"), serve(bisched)
        bisched("add", witness.jobs([("first", "p", "q", 1), ("second", "p", "q", 2)]))
        until(lambda: witness.seen("begin"))
        server.stop("immediate")
        hold.unlink()
        until(lambda: witness.finished() and "Waiting for the database" in service.log.read_text())
        assert len(witness.seen("begin")) == 1
        server.start()
        until(lambda: bisched.json("status")["counts"]["done"] == 2)
        assert witness.finished() == {"first": [(0, 1)], "second": [(0, 2)]}


def test_a_long_transfer_gives_way_to_a_short_new_one(bisched):
    for name in "pq":
        (bisched.folder / name).mkdir()
    bisched.write("bisched.toml", '[processors.p]\nurl = "p"\nmax_rate = "100 kB/s"\n[processors.q]\nurl = "q"\n')
    (bisched.folder / "p/long").write_bytes(os.urandom(10**8))
    bisched.write("p/short", "short")
    serve(bisched)
    bisched("copy", "p:long", "q:")
    until(lambda: bisched.json("jobs")[0]["progress"])
    bisched("copy", "p:short", "q:")
    until(lambda: len(bisched.json("slices")) == 3)
    paused, short, resumed = bisched.json("slices")
    assert [each["job"] for each in (paused, short, resumed)] == ["q:long", "q:short", "q:long"]
    assert 0 < paused["end"] == resumed["start"]


@pytest.mark.parametrize("command", ["drain", "restore"])
def test_an_unknown_processor_is_refused(bisched, command):
    assert "no processor 'z'" in bisched(command, "z", status=2).stderr


def test_status_watch_shows_changes_until_ctrl_c(bisched, witness):
    watcher = bisched.start("status", "--watch")
    until(lambda: "0 pending" in watcher.log.read_text())
    bisched("add", witness.jobs([("job", "p", "q", 1)]))
    until(lambda: "1 pending" in watcher.log.read_text())
    watcher.send_signal(signal.SIGINT)
    assert watcher.wait(PATIENCE) == 0
