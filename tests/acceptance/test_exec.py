"""`bisched exec`, seen from a shell."""

import json
import os
import pty
import signal
import subprocess

import psutil
import pytest

from tests.support.command import PROGRAM, until
from tests.support.lines import gated, plant
from tests.support.programs import lives


def program_of(folder, name):
    until((folder / f"{name}.began").exists)
    return psutil.Process(int((folder / f"{name}.pid").read_text()))


def test_the_program_has_the_callers_streams_files_folder_and_environment(bisched):
    script = 'cat; cat <&7; pwd; echo "${LC_CTYPE-none} $SECRET" --config "$@"; printf "\\377\\033" >&2; exit 7'
    (bisched.folder / "seven").write_text("from 7\n")
    environment = {"PATH": os.environ["PATH"], "SECRET": "hunter2"}

    def run(*prefix):
        words = ["sh", "-c", 'exec "$@" 7<seven', "sh", *prefix, "sh", "-c", script, "sh", "--help", "{a}"]
        ran = subprocess.run(words, input=b"in\0\n", capture_output=True, cwd=bisched.folder, env=environment)
        return ran.returncode, ran.stdout, ran.stderr

    assert run(PROGRAM, "exec", "--on", "p,q") == run()
    assert not any(b"hunter2" in file.read_bytes() for file in bisched.folder.glob("bisched.db*"))


def test_rsync_prints_what_it_prints_bare(bisched):
    plant(bisched.folder)
    words = ["rsync", "-ain", "--files-from=-", "src", "dst"]
    bare = subprocess.run(words, input="f0.bin\nabsent\n", capture_output=True, text=True, cwd=bisched.folder)
    ours = bisched("exec", *words, stdin="f0.bin\nabsent\n", status=23)
    assert (ours.stdout, ours.stderr) == (bare.stdout, bare.stderr)


def test_a_line_that_would_copy_the_database_gets_a_warning(bisched):
    assert "bisched.db lies within ./" in bisched("exec", "rsync", "-an", "./", "dst").stderr
    assert not bisched("exec", "rsync", "-an", "--exclude=bisched.db*", "./", "dst").stderr


@pytest.mark.parametrize(("words", "said"), [(["gzip", "x"], "--on"), (["--weigth", "2", "true"], "--weigth")])
def test_its_own_errors_exit_with_125_and_store_nothing(bisched, words, said):
    assert said in bisched("exec", *words, status=125).stderr
    assert not os.listdir(bisched.folder)


def test_a_retry_never_passes_on_an_input_that_the_first_attempt_has_eaten(bisched):
    words = ["exec", "--on", "p", "--retries", "1", "sh", "-c", "cat; test -e again || { touch again; exit 3; }"]
    assert "not tried again" in bisched(*words, stdin="rows\n", status=3).stderr
    (bisched.folder / "again").unlink()
    with (bisched.folder / bisched.write("dump", "rows\n")).open() as dump:
        assert subprocess.check_output([PROGRAM, *words], stdin=dump, cwd=bisched.folder) == b"rows\n" * 2


def test_a_call_within_a_job_that_holds_its_processor_is_refused(bisched):
    assert "holds p" in bisched("exec", "--on", "p,q", PROGRAM, "exec", "--on", "r,p", "true", status=125).stderr


def test_a_killed_exec_takes_its_program_along_and_frees_its_ports(bisched):
    killed = bisched.start("exec", "--on", "p,q", "--id", "killed", *gated("killed"))
    program = program_of(bisched.folder, "killed")
    waiting = bisched.start("exec", "--on", "q,r", "--id", "waiting", *gated("waiting"))
    killed.kill()
    until(lambda: not lives(program))
    program = program_of(bisched.folder, "waiting")
    waiting.terminate()
    assert (waiting.wait(), lives(program), waiting.log.read_text()) == (128 + signal.SIGTERM, False, "")
    assert {job["id"]: job["state"] for job in bisched.json("jobs")} == {"killed": "failed", "waiting": "cancelled"}


def test_the_program_can_ask_on_the_terminal_and_ctrl_c_ends_it(bisched):
    terminal, line = pty.openpty()
    script = 'read answer </dev/tty; echo "$answer" >answer; exec sleep 300'
    words = ["setsid", "--ctty", PROGRAM, "exec", "--on", "p", "sh", "-c", script]
    with subprocess.Popen(words, stdin=line, stdout=line, stderr=line, cwd=bisched.folder) as process:
        os.write(terminal, b"yes\n")
        until(lambda: (bisched.folder / "answer").exists() and (bisched.folder / "answer").read_text() == "yes\n")
        os.write(terminal, b"\x03")
    os.close(terminal)
    os.close(line)
    assert process.returncode == -signal.SIGINT


def test_a_detached_line_is_stored_for_each_call_and_runs_in_its_folder(bisched):
    names = [bisched("exec", "--detach", "--on", "p", "sh", "-c", "pwd >>log").stdout.strip() for _ in range(2)]
    assert not (bisched.folder / "log").exists()
    environment = bisched.environment | {"BISCHED_DATABASE": str(bisched.folder / "bisched.db")}
    subprocess.run([PROGRAM, "run", "--wait", "--quiet"], cwd="/", env=environment, check=True)
    assert (len(set(names)), (bisched.folder / "log").read_text()) == (2, f"{bisched.folder}\n" * 2)


def test_a_stream_is_not_taken_for_whole_when_its_dispatcher_is_killed(bisched):
    job = {"a": "p", "b": "q", "duration": 1, "pipe": True, "shell": True, "command": "echo half; sleep 300"}
    job["command_b"] = "echo $$ >sink.pid; read half; touch sink.began; cat && touch committed"
    dispatcher = bisched.start("run", bisched.write("jobs.json", json.dumps([job])))
    sink = program_of(bisched.folder, "sink")
    dispatcher.kill()
    until(lambda: not lives(sink))
    assert not (bisched.folder / "committed").exists()
