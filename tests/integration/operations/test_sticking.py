"""Nothing loops or sticks: not on a host that is away, a failure, a crash or a clock."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from scheduler import Job
from scheduler.executor.runtime import jumps
from tests.support.command import PATIENCE, until
from tests.support.openssh import Sshd
from tests.support.s3 import ENVIRONMENT, Moto
from tests.support.services import serving, state

YEAR = 365 * 86400


def command(name, text="true", a="p", b="q", **fields):
    return Job(id=name, a=a, b=b, duration=1, command=text, **fields)


@pytest.fixture
def hosts(tmp_path):
    with Sshd(tmp_path / "down") as down, Sshd(tmp_path / "up") as up:
        yield down, {"launcher": "ssh", "processors": {"p": down.table(), "r": up.table()}, "retries": 0}


def test_jobs_wait_for_a_host_that_is_away_and_go_on_by_themselves(opened, hosts):
    down, settings = hosts
    down.stop()
    jobs = [*(command(f"job{n}") for n in range(5)), command("other", a="r")]
    with ThreadPoolExecutor(1) as thread:
        (scheduler := opened(**settings)).add(jobs)
        run = thread.submit(scheduler.run)
        (away,) = until(lambda: state(scheduler, "other") == "done" and scheduler.status().away)
        assert (away.name, away.jobs) == ("p", 5)
        down.start()
        assert (run.result().done, run.result().failed, run.result().away) == (6, [], [])
    assert scheduler.status().away == []


def test_a_command_waits_for_its_other_end_too_once_that_is_known_to_be_away(opened, hosts):
    down, settings = hosts
    down.stop()
    scheduler = opened(**settings, give_up_after=0)
    assert scheduler.run([command("from")]).away == ["p"]
    scheduler.cancel("from")
    result = scheduler.run([command("to", a="r", b="p")])
    assert (result.done, result.left, result.away) == (0, 1, ["p"])
    down.start()
    assert scheduler.run().done == 1


@pytest.mark.parametrize("store", ["ssh", "s3"])
def test_a_store_that_goes_down_in_a_copy_stays_away_and_is_tried_with_one_file(
    opened, tmp_path, caplog, monkeypatch, store
):
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "source").mkdir()
    for number in range(5):
        (tmp_path / f"source/{number}").write_bytes(random.Random(number).randbytes(600_000))
    with ExitStack() as server:
        if store == "s3":
            table = (moto := server.enter_context(Moto(tmp_path))).table(moto.new_bucket())
        else:
            table = (host := server.enter_context(Sshd(tmp_path / "host"))).table(host.home)
        processors = {"p": {"url": str(tmp_path / "source")}, "q": table | {"max_rate": "1 MB/s"}}
        scheduler = opened(processors=processors, give_up_after=2.5)
        scheduler.copy("p:", "q:copy")
        with ThreadPoolExecutor(1) as thread:
            run = thread.submit(scheduler.run)
            until(lambda: scheduler.jobs(states=["done"]))
            server.close()
            assert (run.result(PATIENCE).away, run.result().failed) == (["q"], [])
    assert (caplog.text.count("q is away"), caplog.text.count("q is back")) == (1, 0)
    lost = next(each.started_at for each in scheduler.slices() if each.outcome == "away")
    assert set(Counter(each.started_at for each in scheduler.slices() if each.started_at > lost).values()) == {1}


def test_a_run_gives_up_and_the_next_tries_again_however_long_the_host_has_been_away(opened, hosts):
    down, settings = hosts
    down.stop()
    scheduler = opened(**settings, give_up_after=0)
    result = scheduler.run([command("job"), command("follower", a="r", after="job"), command("other", a="r", b="s")])
    assert (result.done, result.failed, result.left, result.away) == (1, [], 2, ["p"])
    with serving(opened(**settings)):
        assert scheduler.run().away == ["p"]
    while len(scheduler.slices("job")) < 3:
        scheduler.run()
    down.start()
    assert scheduler.run().done == 2
    tries = len(scheduler.slices("job"))
    assert [each.number for each in scheduler.attempts("job")] == [1, tries - 1, tries]


def test_a_command_that_passed_while_its_host_was_cut_off_does_not_run_again(opened, hosts, tmp_path):
    down, settings = hosts
    text = f"cd {tmp_path}; echo >> began; until [ -e go ]; do sleep 0.05; done"
    (scheduler := opened(**settings, ssh={"timeout": 3})).add([command("job", text, shell=True)])
    with serving(scheduler):
        until((tmp_path / "began").exists)
        with down.silent():
            (tmp_path / "go").touch()
            until(lambda: scheduler.status().away)
        until(lambda: state(scheduler, "job") == "done")
    assert (tmp_path / "began").read_text() == "\n"


def test_the_followers_of_a_failed_job_wait_and_retry_frees_them(opened, tmp_path):
    scheduler = opened(retries=0)
    jobs = [command("dump", "test -e mended"), command("load", after="dump"), command("check", after="load")]
    result = scheduler.run(jobs)
    assert (result.failed, result.left) == (["dump"], 2)
    assert result.stranded == scheduler.status().stranded == {"load": "dump", "check": "load"}
    assert scheduler.run().stranded == result.stranded
    (tmp_path / "mended").touch()
    scheduler.retry("dump")
    assert scheduler.run().done == 3


def test_status_shows_ports_in_use_and_suspended_jobs(opened, gate):
    scheduler = opened(processors={"hub": {"ports": 3}})
    scheduler.add([Job(id="long", a="p", b="q", duration=1e5, command="sleep 600", preemptible=True)])
    with serving(scheduler):
        until(lambda: state(scheduler, "long") == "running")
        scheduler.add([gate.job("one", "p", "hub"), gate.job("two", "r", "hub")])
        until(lambda: gate.calls == 2)
        found = scheduler.status()
        gate.open()
        until(lambda: scheduler.attempts("long")[0].suspended)
    assert found.suspended == ["long"]
    assert [(each.processor, each.in_use, each.ports) for each in found.ports] == [
        ("hub", 2, 3),
        ("p", 1, 1),
        ("r", 1, 1),
    ]


def test_a_job_that_kills_its_dispatcher_fails_and_costs_no_other_an_attempt(bisched, opened):
    bisched.write("bisched.toml", 'retries = 0\nalgorithm = "greedy"\n')
    bisched.write("work.py", "import os, time\ndef crash(): os.kill(os.getpid(), 9)\ndef nap(): time.sleep(0.5)\n")
    bisched.environment["PYTHONPATH"] = f"{bisched.folder}:{bisched.environment.get('PYTHONPATH', '')}"
    calls = [Job(id=name, a=name, b=name, duration=1, call=f"work:{name}") for name in ("crash", "nap")]
    (scheduler := opened()).add([*calls, command("command", "sleep 0.5")])
    statuses = []
    while 1 not in statuses:
        statuses.append(bisched("run", status=None).returncode)
        assert len(statuses) <= 3
    assert [(job.state, job.failures) for job in scheduler.jobs()] == [("failed", 1), ("done", 0), ("done", 0)]
    assert "dispatcher keeps dying" in scheduler.jobs("crash")[0].error


def test_one_run_with_the_clock_a_year_ahead_kills_no_recurrence_and_strands_no_job(opened, caplog):
    (scheduler := opened()).recur([command("beat")], "* * * * * *")
    (ahead := opened())._database.clock = lambda: time.time() + YEAR
    assert ahead.run().done == 1
    ahead.add([command("added then")])
    until(lambda: scheduler.run() and len(scheduler.jobs(states=["done"])) >= 3)
    assert state(scheduler, "added then") == "done"
    assert "so a clock was ahead; it goes on from now" in caplog.text


def test_a_jump_of_the_clock_times_nothing_out(opened, gate, caplog, monkeypatch):
    skew, offset = [0], jumps._offset
    monkeypatch.setattr(jumps, "_offset", lambda: offset() + skew[0])
    (scheduler := opened()).add([gate.job("job", timeout=3600)])
    scheduler._database.clock = lambda: time.time() + skew[0]
    with serving(scheduler):
        until(lambda: gate.calls)
        skew[0] = YEAR
        until(lambda: "The clock has jumped" in caplog.text)
        scheduler.add([command("later", a="r", b="s")])
        until(lambda: state(scheduler, "later") == "done")
        assert (gate.stops, state(scheduler, "job")) == (0, "running")
