"""Suspension, a process on each end, outages and the output of each attempt, through the installed command."""

import json
import shlex
import signal
import subprocess
import time

import pytest

from scheduler import Job, Scheduler
from tests.support.command import PATIENCE, PROGRAM, until
from tests.support.launchers import configure, over_ssh
from tests.support.packages import require
from tests.support.programs import Family


def start(bisched, **job):
    row = {"id": "long", "a": "alpha", "b": "beta", "duration": 600, "preemptible": True, **job}
    return bisched.start("run", bisched.write("jobs.json", json.dumps([row])))


def awaiting(file):
    return f"until [ -e {file} ]; do sleep 0.05; done"


def displace(bisched, *families):
    """Adds an urgent job, which holds alpha until the file `free` appears."""
    for family in families:
        until(family.file.exists)
        family.await_birth()
    command = f"touch {bisched.folder}/urgent; {awaiting(bisched.folder / 'free')}"
    with Scheduler(database=bisched.folder / "bisched.db") as scheduler:
        scheduler.add([Job(id="urgent", a="alpha", b="alpha", duration=1, weight=1000, command=command, shell=True)])
    until((bisched.folder / "urgent").exists)
    for family in families:
        assert len(family.stopped()) >= 3  # The shell may be waiting in the kernel for a child that has stopped.


def test_both_ends_make_way_and_go_on_where_they_stood(bisched, settings, family, tmp_path):
    configure(bisched, settings)
    server = Family(tmp_path / "server")
    command = shlex.join(family.words(then=awaiting(tmp_path / "free")))
    running = start(bisched, command=command, command_b=shlex.join(server.words("echo up; wait")), ready="up")
    displace(bisched, family, server)
    (tmp_path / "free").touch()
    assert running.wait(PATIENCE) == 0, running.log.read_text()
    assert [len(each.file.read_text().split()) for each in (family, server)] == [4, 4]  # Neither ran twice.
    assert not family.living() + server.living()


def test_the_time_out_counts_only_while_it_runs(bisched, family, tmp_path):
    running = start(bisched, command=shlex.join(family.words()), timeout=5, retries=0)
    displace(bisched, family)
    time.sleep(5)
    assert len(family.living()) == 4
    (tmp_path / "free").touch()
    until(lambda: not family.stopped())
    assert running.wait(PATIENCE) == 1
    assert "timed out after 5" in running.log.read_text()
    assert not family.living()


@pytest.mark.parametrize(
    ("settings", "event"), [("local", "stop"), ("ssh", "cancel"), ("dask", "takeover")], indirect=["settings"]
)
def test_a_suspended_tree_is_ended_like_any_other(bisched, settings, family, tmp_path, event):
    configure(bisched, settings)
    running = start(bisched, command=shlex.join(family.words(first=f"[ ! -e {tmp_path}/free ] || exit 0")))
    displace(bisched, family)
    if event == "cancel":
        bisched("cancel", "long")
        until(lambda: not family.living())
        (tmp_path / "free").touch()
    elif event == "stop":
        running.send_signal(signal.SIGINT)
    else:
        running.kill()
        (tmp_path / "free").touch()
        bisched("run")
    running.wait(PATIENCE)
    assert not family.living()


def test_a_time_out_ends_the_far_program_before_the_retry(bisched, server, tmp_path):
    configure(bisched, over_ssh(server))
    lock = [require("flock"), "-n", str(tmp_path / "lock")]
    far = shlex.join([*lock, "sleep", "300"])
    assert start(bisched, command="sleep 300", command_b=far, timeout=1.5, retries=1).wait(PATIENCE) == 1
    assert bisched("jobs", "long").stdout.count(", timed out after") == 2  # A survivor would have held the lock.
    assert subprocess.run([*lock, "true"]).returncode == 0


def test_jobs_wait_out_an_outage_and_keep_their_retries(bisched, server, tmp_path):
    configure(bisched, over_ssh(server))
    server.stop()
    rows = [{"a": "alpha", "b": "beta", "duration": 1, "command": f"mkdir {tmp_path}/ran-{n}"} for n in range(5)]
    running = bisched.start("run", bisched.write("jobs.json", json.dumps(rows)))
    until(lambda: "cannot reach alpha" in running.log.read_text())
    server.start()
    assert running.wait(PATIENCE) == 0, running.log.read_text()
    assert len(list(tmp_path.glob("ran-*"))) == 5


def test_a_retry_that_passes_in_silence_does_not_keep_the_first_tries_output(bisched):
    bisched.write("bisched.toml", "backoff = 0")
    row = {"a": "p", "b": "q", "duration": 1, "shell": True, "command": "! mkdir once 2>/dev/null || ! echo first"}
    bisched("run", bisched.write("jobs.json", json.dumps([row])))
    assert [(job["state"], job["result"]) for job in bisched.json("jobs")] == [("done", None)]


def test_the_log_of_a_callable_that_raises_holds_its_traceback(bisched):
    with Scheduler(database=bisched.folder / "bisched.db") as scheduler:
        scheduler.run([Job(id="call", a="p", b="q", duration=1, retries=0, call=lambda: 1 / 0)])
    shown = subprocess.run([PROGRAM, "logs", "call"], cwd=bisched.folder, capture_output=True, text=True).stdout
    assert "in <lambda>" in shown
    assert "ZeroDivisionError" in shown
