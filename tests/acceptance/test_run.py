import json
import random
import signal
import time
from itertools import pairwise

import psutil
import pytest

from tests.support.command import PATIENCE, until

CHAIN = [("first", "p", "q", 1), ("second", "p", "q", 2), ("third", "p", "q", 3)]


@pytest.fixture
def stored(bisched, database_url):
    bisched.environment["BISCHED_DATABASE"] = database_url
    return bisched


def states(bisched):
    return {job["id"]: job["state"] for job in bisched.json("jobs")}


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def held_at_second(bisched, witness):
    hold = witness.flag("hold", "second")
    run = bisched.start("run", witness.jobs(CHAIN))
    until(lambda: len(witness.seen("begin")) == 2)
    return run, hold, witness.seen("begin")[1][-1]


def test_slices_run_in_plan_order_and_tile_their_jobs(stored, witness):
    rows = [("long", "p", "q", 9), ("blocker", "r", "s", 1), ("short", "q", "r", 2), ("other", "t", "u", 4)]
    stored("add", witness.jobs(rows))
    plan = stored.json("plan")
    assert max(len(job["slices"]) for job in plan["jobs"]) > 1
    assert stored.json("run") == {"done": 4, "failed": [], "left": 0, "interrupted": False}
    for name, _, _, duration in rows:
        parts = witness.finished()[name]
        assert (parts[0][0], parts[-1][1]) == (0, duration)
        assert all(first[1] == second[0] for first, second in pairwise(parts))
    on_q = sorted(
        (start, job["id"]) for job in plan["jobs"] if "q" in (job["a"], job["b"]) for start, _ in job["slices"]
    )
    assert [job for job, *_ in witness.seen("begin") if job in ("long", "short")] == [job for _, job in on_q]
    assert [each["cause"] for each in stored.json("plans")] == ["request", "start"]


def test_a_failure_exits_with_1_and_retry_mends_it(bisched, witness):
    bisched.write("bisched.toml", "retries = 1\nbackoff = 0\n")
    broken = witness.flag("fail", "first")
    assert "exit status 3" in bisched("run", witness.jobs(CHAIN), status=1).stderr
    assert states(bisched) == {"first": "failed", "second": "done", "third": "done"}
    assert "exit status 3" in bisched("status").stdout
    broken.unlink()
    bisched("retry", "--failed")
    bisched("run")
    assert [job for job, *_ in witness.seen("begin")].count("first") == 3
    assert "no job 'fourth'" in bisched("cancel", "fourth", status=2).stderr


def test_names_reach_a_command_as_text_and_cannot_drive_the_terminal(bisched):
    name = "$(touch gotcha); 'x' \x1b[2J"
    bisched.write(
        "jobs.json", json.dumps([{"id": name, "a": "p", "b": "q", "duration": 1, "command": "printf %s {id}"}])
    )
    bisched("run", "jobs.json")
    assert bisched.json("jobs")[0]["result"] == {"stdout": name}
    assert not (bisched.folder / "gotcha").exists()
    assert "\x1b" not in bisched("jobs").stdout


def test_ctrl_c_stops_cleanly_and_the_next_run_goes_on(bisched, witness):
    run, hold, child = held_at_second(bisched, witness)
    run.send_signal(signal.SIGINT)
    assert run.wait(PATIENCE) == 130
    assert has_ended(child)
    assert states(bisched) == {"first": "done", "second": "pending", "third": "pending"}
    hold.unlink()
    bisched("run", "jobs.csv")
    assert witness.finished() == {"first": [(0, 1)], "second": [(0, 2)], "third": [(0, 3)]}


def test_cancel_ends_a_running_child(bisched, witness):
    run, _, child = held_at_second(bisched, witness)
    bisched("cancel", "second")
    assert run.wait(PATIENCE) == 1
    assert has_ended(child)
    assert states(bisched) == {"first": "done", "second": "cancelled", "third": "done"}


def test_after_a_kill_the_next_run_takes_over_at_once_and_not_beside_a_survivor(stored, witness):
    stored.write("bisched.toml", 'lease = "1d"\n')
    run, hold, child = held_at_second(stored, witness)
    guardians = [process for process in psutil.Process(run.pid).children() if process.pid != child]
    for process in (*guardians, run):
        process.kill()
    run.wait()
    assert not has_ended(child)
    successor = stored.start("run")
    until(lambda: len(witness.seen("begin")) == 3)
    assert has_ended(child)
    hold.unlink()
    assert successor.wait(PATIENCE) == 0
    assert witness.finished() == {"first": [(0, 1)], "second": [(0, 2)], "third": [(0, 3)]}
    assert [each["outcome"] for each in stored.json("slices")] == ["ok", "lost", "ok", "ok"]


def test_kills_at_random_moments_lose_no_job_and_repeat_no_recorded_slice(stored, witness):
    chance = random.Random(4)
    stored.write("bisched.toml", 'algorithm = "greedy"\n')
    stored.write("pause", "0.03")
    stored("add", witness.jobs([(f"j{n}", *chance.sample("pqrstu", 2), chance.randint(1, 5)) for n in range(80)]))
    for _ in range(3):
        begun, run = len(witness.seen("begin")), stored.start("run")
        until(lambda: len(witness.seen("begin")) > begun or run.poll() is not None)  # noqa: B023
        time.sleep(chance.uniform(0, 0.1))
        run.kill()
        run.wait()
    assert stored.json("run")["done"] > 0
    slices = stored.json("slices")
    assert len(witness.seen("begin")) <= len(slices)
    for job in stored.json("jobs"):
        parts = [(each["start"], each["end"]) for each in slices if (each["job"], each["outcome"]) == (job["id"], "ok")]
        assert [start for start, _ in parts] + [job["total"]] == [0] + [end for _, end in parts]
        assert set(parts) <= set(witness.finished()[job["id"]])


def test_a_run_from_cron_leaves_the_work_to_the_one_still_going(bisched, witness):
    run, hold, _ = held_at_second(bisched, witness)
    assert f"process {run.pid}" in bisched("run").stderr
    again = bisched.start("run", "jobs.csv")  # It is asked for jobs, so it waits until they are done.
    until(lambda: "Standing by" in again.log.read_text())
    adding = bisched.start("run", witness.jobs([("fourth", "r", "s", 1)], "more.csv"))
    until(lambda: "fourth" in witness.finished())
    assert again.poll() is None
    hold.unlink()
    assert [each.wait(PATIENCE) for each in (run, again, adding)] == [0, 0, 0]
    assert [len(parts) for parts in witness.finished().values()] == [1] * 4
