"""Exit status 0 means that the work asked for is done, and nothing else decides it."""

import os
import random
import time

import pytest

from tests.support.command import PATIENCE, until
from tests.support.transfers import configure, contents, put, rsync_changes


@pytest.fixture
def ends(bisched):
    """A source of one file, and a destination behind the processor `far`."""
    source, target = bisched.folder / "src", bisched.folder / "far/dst"
    put(source / "file", 10**6)
    configure(bisched.folder, {"far": {"url": "far"}}, retries=0)
    return source, target


def serving(bisched):
    service = bisched.start("serve", "--cron", "@yearly")
    until(lambda: "Dispatching" in service.log.read_text())


def test_a_copy_that_is_cancelled_gives_1(bisched, ends):
    configure(bisched.folder, {"far": {"url": "far", "max_rate": "10 kB/s"}})
    copy = bisched.start("copy", "src", "far:dst", "--run", "--quiet")
    until(lambda: list(ends[1].glob(".bisched-partial/*")))
    assert bisched("cancel", "--unfinished").stdout == "Cancelled 1 job\n"
    assert (copy.wait(PATIENCE), copy.log.read_text().splitlines()[-1]) == (1, "Not done: far:dst/ was cancelled")
    assert contents(ends[1]) == {}


def test_a_copy_to_a_drained_processor_gives_1_and_says_why(bisched, ends):
    bisched("drain", "far")
    said = bisched("copy", "src", "far:dst", "--run", "--quiet", status=1).stderr
    assert "far:dst/ waits for far, which is drained" in said
    bisched("run")
    bisched("run", "--wait", status=1)


def test_beside_a_service_each_command_waits_for_its_own_work_and_reports_that(bisched, ends):
    serving(bisched)
    bisched("add", bisched.write("others.csv", "id,a,b,duration,command\nbad,p,q,1,false\nlong,r,s,999,sleep 999\n"))
    until(lambda: bisched.json("status")["counts"]["failed"])
    (ends[0] / "link").symlink_to("file")
    copied = bisched("copy", "src", "far:dst", "--run")
    assert "1 done (1 by another dispatcher), 0 failed, 0 left" in copied.stdout
    assert "src/link: a symbolic link" in copied.stderr
    bisched("run", bisched.write("own.csv", "id,a,b,duration,command\ngood,p,q,1,true\n"))
    bisched("cancel", "long")
    assert bisched.json("run", "--wait", status=1)["failed"] == ["bad"]
    bisched("run")  # An old failure does not fail every tick of a crontab.
    bisched("cancel", "bad")
    bisched("run", "--wait")


def test_a_copy_leaves_other_work_to_run_and_serve(bisched, ends):
    bisched("add", bisched.write("others.csv", "id,a,b,duration,command\nlong,r,s,999,sleep 999\n"))
    bisched("copy", "src", "far:dst", "--run")
    assert [line.split()[:4:3] for line in bisched("jobs").stdout.splitlines()[1:]] == [
        ["long", "pending"],
        ["far:dst/", "done"],
    ]
    assert "far:dst/file" in bisched("jobs", "--files").stdout
    (listed,) = bisched.json("copies", "--since", "1h")
    assert (
        listed.items() >= {"destination": "far:dst", "state": "done", "files": 1, "bytes": 10**6, "deleted": 0}.items()
    )


def test_a_job_file_whose_job_was_cancelled_earlier_gives_1(bisched):
    bisched("add", jobs := bisched.write("jobs.csv", "id,a,b,duration,command\nonce,p,q,1,true\n"))
    bisched("cancel", "once")
    assert "once was cancelled" in bisched("run", jobs, status=1).stderr


@pytest.mark.parametrize("seed", range(int(os.environ.get("HISTORIES", 2))))
def test_in_any_history_of_kills_cancellations_drains_and_failures_0_means_done(bisched, seed):
    chance, source, target = random.Random(seed), bisched.folder / "src", bisched.folder / "far/dst"
    configure(bisched.folder, {"far": {"url": "far", "max_rate": "1 MB/s"}}, retries=1, backoff=0)
    words, statuses = ("copy", "src", "far:dst", "--archive", "--delete", "--run"), []
    for turn, trouble in enumerate([*chance.sample(["kill", "kill", "cancel", "drain", "fail", "twin"], 4), None]):
        for name in chance.sample("abcdef", 3):
            put(source / name / "file", chance.choice([10, 700_000]), seed=turn * 9 + ord(name))
        for path in chance.sample(sorted(source.glob("*/file")), 1):
            path.unlink()
        put(source / "large", 800_000, turn)
        copies = [bisched.start(*words) for _ in range(1 + (trouble == "twin"))]
        until(lambda: list(target.glob("**/.bisched-partial/*")) or copies[0].poll() is not None)  # noqa: B023
        time.sleep(chance.random() / 2)
        if trouble == "kill":
            copies[0].kill()
        elif trouble in ("cancel", "drain"):
            bisched(trouble, "--unfinished" if trouble == "cancel" else "far")
        elif trouble == "fail" and not (target / "large").is_dir():
            for partial in target.glob(".bisched-partial/*"):
                partial.unlink(missing_ok=True)
        statuses += [copy.wait(PATIENCE) for copy in copies]
        assert 0 not in statuses[-len(copies) :] or rsync_changes(source, target) == [], copies[0].log.read_text()
        if trouble == "drain":
            bisched("restore", "far")
    assert statuses[-1] == 0
