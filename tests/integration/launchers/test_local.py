"""The local launcher when its own processes are killed, and how a launcher is chosen."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from scheduler.domain.errors import MissingExtraError
from scheduler.domain.settings import Settings
from scheduler.launchers import open_launcher
from scheduler.launchers.guardian import Guardian
from scheduler.launchers.trees import MARK, mark
from tests.support.programs import eventually, guardians, lives


def test_the_guardian_ends_even_a_program_that_dropped_its_mark(dispatcher, token, tmp_path):
    note = tmp_path / "pid"
    script = 'sleep 0.2; echo $$ >"$0"; exec sleep 60'
    process = dispatcher(Settings(), token, ["env", "-i", "sh", "-c", script, str(note)])
    program = psutil.Process(int(eventually(lambda: note.exists() and note.read_text())))
    (guardian,) = guardians(process.pid)
    process.kill()
    eventually(lambda: not lives(program) and not lives(guardian))


def test_the_guardian_ends_a_program_that_it_was_never_told_of():
    guardian = Guardian()
    environment = {**os.environ, MARK: mark(guardian.label())}
    with subprocess.Popen(["sleep", "60"], env=environment, start_new_session=True) as program:
        guardian.allow_until(0)
        assert program.wait(30) == -9
    guardian.close()


def test_clear_finds_survivors_when_the_guardian_was_killed_too(launch, dispatcher, family, token):
    process = dispatcher(Settings(), token, family.words())
    family.await_birth()
    process.send_signal(signal.SIGSTOP)
    guardians(process.pid)[0].kill()
    process.kill()
    process.wait()
    assert len(family.living()) == 4
    launch(Settings()).clear(token, [])
    assert not family.living()


def test_a_killed_guardian_is_replaced(dispatcher, family, token):
    process = dispatcher(Settings(), token, family.words())
    family.await_birth()
    (first,) = guardians(process.pid)
    first.kill()
    eventually(lambda: set(guardians(process.pid)) - {first})
    process.kill()
    eventually(lambda: not family.living())


def test_nothing_leaks(stop, token):
    settings, this = Settings(), psutil.Process()
    before = this.num_fds(), set(this.children())
    launcher = open_launcher(settings)
    for _ in range(20):
        launcher.execute(settings.processor("alpha"), ["true"], token, stop)
    launcher.close()
    assert this.num_fds() <= before[0]
    assert set(this.children()) <= before[1]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "scheduler.launchers.dask.launcher", None)
    with pytest.raises(MissingExtraError, match=r"pip install .*\[dask\]"):
        open_launcher(Settings(launcher="dask"))
