"""A command's folder and variables, and a stream from one end into the other."""

import random
from contextlib import closing

import pytest

from scheduler.domain.jobs import Job
from scheduler.executor.slices import Control, LiveSlice
from scheduler.launchers.launcher import LaunchError
from scheduler.work.commands.kind import Commands
from scheduler.work.kind import Context

pytestmark = pytest.mark.parametrize("settings", ["local", "ssh"], indirect=True)


@pytest.fixture
def perform(settings, tmp_path):
    def perform_one(command, command_b=None, **more):
        fields = {"cwd": tmp_path, "pipe": bool(command_b), "shell": True} | more
        job = Job(id="j", a="alpha", b="beta", duration=1, command=command, command_b=command_b, **fields)
        slice_ = LiveSlice("token", *map(settings.processor, (job.a, job.b)), job, 0, 1, 1)
        return Commands().perform(slice_, Control(), context)

    with closing(Context(settings, None)) as context:
        yield perform_one


def test_a_folder_and_variables_stay_text(perform, tmp_path):
    (folder := tmp_path / "it's $(here) alpha").mkdir()
    outcome = perform('pwd; echo "$ONE/$TWO"', cwd=f"{tmp_path}/it's $(here) {{a}}", env="ONE=`x` {b};TWO=a;b")
    assert outcome.result == {"stdout": f"{folder}\n`x` beta/a;b\n"}
    assert perform("true", cwd=tmp_path / "absent").status == "failed"


def test_every_byte_arrives_and_the_receiver_may_take_its_time(perform, tmp_path):
    (tmp_path / "dump").write_bytes(data := random.Random(0).randbytes(5_000_000))
    assert perform("cat dump", "cat >part; sleep 1.2; mv part restored").status == "ok"
    assert (tmp_path / "restored").read_bytes() == data


def test_a_receiver_never_sees_the_end_of_a_stream_whose_sender_failed(perform, tmp_path):
    outcome = perform("echo half; exit 3", "cat >/dev/null && touch committed")
    assert (outcome.status, outcome.exit_status, (tmp_path / "committed").exists()) == ("failed", 3, False)


def test_a_receiver_that_fails_or_leaves_early_fails_the_job(perform):
    outcome = perform("echo all", "cat >/dev/null; echo full >&2; exit 4")
    assert (outcome.status, outcome.error) == ("failed", "command_b on beta: exit status 4: full")
    try:
        assert perform("head -c 50000000 /dev/zero", "head -c 1").status == "failed"
    except LaunchError as error:
        assert "did not get the whole stream" in str(error)  # noqa: PT017
