"""The command in another folder, with closed streams, and after the death of the one before it."""

import os
import subprocess

import pytest

from tests.support.command import PATIENCE, PROGRAM, until
from tests.support.programs import guardians, holds_a_pidfd, tells_an_orphans_status

JOB = "id,a,b,duration,command\njob,p,q,1,sh -c 'echo out && echo error >&2 && cat && touch ran'\n"


def test_a_configuration_that_names_no_database_finds_the_one_beside_it(bisched):
    home = bisched.folder
    config = home / bisched.write("bisched.toml", "retries = 0\n")
    assert f"Created the database {home}/bisched.db" in bisched("add", "-", stdin=JOB).stderr
    bisched.folder = home / "elsewhere"
    bisched.folder.mkdir()
    assert "Created" not in bisched("--config", config, "add", "-", stdin="id,a,b,duration\nother,p,q,1\n").stderr
    assert [job["id"] for job in bisched.json("--config", config, "jobs")] == ["job", "other"]
    assert list(bisched.folder.iterdir()) == []

    ran = bisched("run", "--quiet", "-", stdin=JOB)  # Now each folder has a database.
    assert (ran.stdout, ran.stderr) == ("", "")
    assert f"{bisched.folder}/bisched.db is used, not {home}/bisched.db" in bisched("--config", config, "jobs").stderr


def redirected(bisched, redirection, *arguments):
    words = ["sh", "-c", f'exec "$@" {redirection}', "-", PROGRAM, *arguments]
    return subprocess.run(words, cwd=bisched.folder, input="", capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize("redirection", [">&-", "2>&-", "<&- >&- 2>&-", "2>/dev/full"])
def test_work_is_done_though_a_stream_is_closed_or_full(bisched, redirection):
    (bisched.folder / "data").mkdir()
    bisched.write("data/file", "content")
    for arguments in (["copy", "./data", "./copy", "--run"], ["run", bisched.write("jobs.csv", JOB)], ["logs", "job"]):
        ran = redirected(bisched, redirection, *arguments)
        assert (ran.returncode, "Traceback" in ran.stderr, "Planned" in ran.stdout) == (0, False, False), ran.stderr
    assert (bisched.folder / "copy/file").read_text() == "content"
    assert (bisched.folder / "ran").exists()
    assert redirected(bisched, redirection, "solve", "absent.csv").returncode == 2


def test_a_closed_input_is_an_empty_file(bisched):
    ran = redirected(bisched, "<&-", "solve", "-")
    assert (ran.returncode, "standard input: it is empty" in ran.stderr) == (2, True)


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize(("stream", "status"), [("stdout", 141), ("stderr", 0)])
def test_work_is_done_though_a_pipe_has_lost_its_reader(bisched, stream, status, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, stream: writer}
    words, environment = [PROGRAM, "run", "-"], {**os.environ, "PYTHONUNBUFFERED": unbuffered}
    ran = subprocess.run(words, cwd=bisched.folder, env=environment, input=JOB, text=True, timeout=PATIENCE, **streams)
    os.close(writer)
    assert (ran.returncode, "Error" in (ran.stderr or "")) == (status, False)
    assert (bisched.folder / "ran").exists()


@pytest.mark.skipif(not tells_an_orphans_status(), reason="needs Linux 6.15")
def test_a_command_that_passes_just_after_a_kill_of_the_dispatcher_runs_once(bisched):
    script = bisched.write(
        "job.sh", "echo began >> journal; until [ -e go ]; do sleep 0.01; done; echo ended >> journal"
    )
    run = bisched.start("run", bisched.write("jobs.csv", f"a,b,duration,command\np,q,1,sh {script}\n"))
    until(lambda: (bisched.folder / "journal").exists() and any(map(holds_a_pidfd, guardians(run.pid))))
    run.kill()
    run.wait()
    (bisched.folder / "go").touch()
    bisched("run")
    assert [job["state"] for job in bisched.json("jobs")] == ["done"]
    assert (bisched.folder / "journal").read_text() == "began\nended\n"
