"""The local launcher when its own processes are killed, and how a launcher is chosen."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from scheduler.domain.errors import MissingExtraError
from scheduler.domain.settings import Settings
from scheduler.launchers import open_launcher, receipts
from scheduler.launchers.guardian import Guardian
from scheduler.launchers.trees import MARK, mark
from tests.support.programs import eventually, guardians, holds_a_pidfd, lives, tells_an_orphans_status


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


def test_a_pass_counts_though_the_dispatcher_is_frozen_and_then_killed(launch, dispatcher, token, tmp_path):
    script = 'sleep 0.2; touch "$0/begun"; until [ -e "$0/go" ]; do sleep 0.02; done'
    process = dispatcher(Settings(lease=600), token, ["sh", "-c", script, str(tmp_path)])
    eventually((tmp_path / "begun").exists)
    process.send_signal(signal.SIGSTOP)
    (tmp_path / "go").touch()
    eventually(lambda: receipts.has_passed(token))
    process.kill()
    assert launch(Settings()).clear(token, [])


@pytest.mark.skipif(not tells_an_orphans_status(), reason="needs Linux 6.15")
@pytest.mark.parametrize(
    ("ending", "passed"),
    [
        ("/bin/echo no broken pipe && touch $0/whole", True),
        ("exit 3", False),
        ("trap 'exit 0' TERM; sleep 300 & wait", False),
    ],
)
def test_a_program_that_ends_just_after_its_dispatcher_earns_a_receipt_only_by_its_own_pass(
    launch, dispatcher, token, tmp_path, ending, passed
):
    script = f'touch "$0/begun"; while [ "$(cut -d" " -f4 /proc/$$/stat)" = $PPID ]; do sleep 0.01; done; {ending}'
    process = dispatcher(Settings(), token, ["sh", "-c", script, str(tmp_path)])
    eventually((tmp_path / "begun").exists)
    (guardian,) = guardians(process.pid)
    eventually(lambda: holds_a_pidfd(guardian))
    process.kill()
    launch(Settings()).clear(token, [])  # As a successor would, at once.
    eventually(lambda: not lives(guardian))
    assert (receipts.has_passed(token), (tmp_path / "whole").exists()) == (passed, passed)


def test_an_answer_to_a_service_managers_term_earns_no_receipt(dispatcher, family, token):
    process = dispatcher(Settings(), token, family.words(first="trap 'exit 0' TERM"))
    family.await_birth()
    (guardian,) = guardians(process.pid)
    eventually(lambda: holds_a_pidfd(guardian))
    process.kill()
    for each in (guardian, *family.living()):
        with suppress(psutil.NoSuchProcess):
            each.terminate()
    eventually(lambda: not lives(guardian))
    assert not receipts.has_passed(token)


def test_receipts_take_bounded_room_and_the_latest_are_kept(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setattr(receipts, "_FULL", 100)
    for number in range(1000, 1100):
        receipts.note_passed(mark(str(number)))
        assert all(receipts.has_passed(str(each)) for each in range(max(number - 10, 1000), number + 1))
    assert not receipts.has_passed("1000")
    assert sum(file.stat().st_size for file in (tmp_path / "bisched").iterdir()) < 220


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
