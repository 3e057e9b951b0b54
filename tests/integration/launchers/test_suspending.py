"""Every launcher suspends a whole tree, continues it, and ends it while it stands still."""

import signal
import sys
import threading

import psutil
import pytest

from scheduler.domain.settings import Settings
from scheduler.executor.slices import Suspension
from scheduler.launchers import trees
from scheduler.launchers.launcher import Exit, ProcessIO
from tests.support.programs import eventually


class Pauser:
    def __init__(self):
        self._confirmed = threading.Semaphore(0)
        self.suspension = Suspension(self._confirmed.release)

    def suspend(self):
        self.suspension.want(True)
        assert self._confirmed.acquire(timeout=30)

    def resume(self):
        self.suspension.want(False)


@pytest.fixture
def pauser():
    return Pauser()


@pytest.fixture
def start(settings, launch, threads, token, stop, pauser):
    launcher, io = launch(settings), ProcessIO(suspension=pauser.suspension)
    return lambda words: threads.submit(launcher.execute, settings.processor("alpha"), words, token, stop, io)


def test_a_whole_tree_stands_still_and_goes_on_as_often_as_asked(start, pauser, family, tmp_path):
    running = start(family.words(then=f"read word <{tmp_path}/pipe; echo $word", first=f"mkfifo {tmp_path}/pipe"))
    family.await_birth()
    for _ in range(3):
        pauser.suspend()
        assert len(family.stopped()) == 4 or "disk-sleep" in [member.status() for member in family.living()]
        pauser.resume()
        eventually(lambda: not family.stopped())
    pauser.suspend()
    pauser.resume()
    pauser.suspend()  # So soon that the launcher may never see the gap.
    assert len(family.stopped()) >= 3
    pauser.resume()
    (tmp_path / "pipe").write_text("once\n")
    assert running.result(30) == Exit(0, "once\n")


@pytest.mark.parametrize("settings", ["local", "ssh"], indirect=True)
def test_a_spared_process_goes_on_and_is_continued_with_the_rest(
    settings, launch, threads, token, stop, pauser, tmp_path
):
    """It stops itself here. A real one may be stopped just before it takes on the spared name."""
    (spared := tmp_path / "spared").symlink_to("/bin/sh")
    script = 'echo $$ >"$0/pid"; until [ -e "$0/go" ]; do :; done; kill -s STOP $$; echo continued'
    words = ["sh", "-c", '"$@"; true', "sh", str(spared), "-c", script, str(tmp_path)]
    io = ProcessIO(suspension=pauser.suspension, spared="spared")
    running = threads.submit(launch(settings).execute, settings.processor("alpha"), words, token, stop, io)
    process = psutil.Process(int(eventually(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())))
    pauser.suspend()
    assert (process.parent().status(), process.status() == "stopped") == ("stopped", False)
    (tmp_path / "go").touch()
    eventually(lambda: process.status() == "stopped")
    pauser.resume()
    assert running.result(30) == Exit(0, "continued\n")


def test_no_fork_slips_through(start, pauser, token, stop, tmp_path):
    program = """
import pathlib, subprocess, sys, threading
def spawn():
    while True:
        subprocess.run(["sh", "-c", "(setsid sleep 0.05 &)"])
for _ in range(2):
    threading.Thread(target=spawn).start()
pathlib.Path(sys.argv[1]).touch()
"""
    running = start([sys.executable, "-Sc", program, str(tmp_path / "begun")])
    eventually((tmp_path / "begun").exists)
    for _ in range(4):
        pauser.suspend()
        states = [
            process.info["status"]
            for process in psutil.process_iter(["environ", "status", "cmdline"])
            if token in (process.info["environ"] or {}).get(trees.MARK, "")
            and ("0.05" in " ".join(process.info["cmdline"] or ()) and "-s" not in process.info["cmdline"])
        ]
        assert "stopped" in states or "disk-sleep" in states
        assert set(states) <= {"stopped", "disk-sleep", "zombie"}
        pauser.resume()
        stop.wait(0.1)
    stop.set()
    assert running.result(30).status is None


def test_a_request_from_before_the_start_holds_and_a_stop_lets_a_suspended_program_clean_up(
    start, pauser, family, stop
):
    confirmed = threading.Thread(target=pauser.suspend)
    confirmed.start()
    running = start(family.words(first="trap 'echo tidy; exit' TERM"))
    confirmed.join()
    pauser.resume()
    family.await_birth()
    pauser.suspend()
    stop.set()
    ending = running.result(30)
    assert (ending.status, ending.stdout, family.living()) == (None, "tidy\n", [])


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_a_suspended_tree_ends_with_its_dispatcher(settings, launch, dispatcher, family, token, fate):
    frozen = fate == signal.SIGSTOP
    process = dispatcher(settings.model_copy(update={"lease": 2 if frozen else 60}), token, family.words())
    family.await_birth()
    process.send_signal(signal.SIGUSR1)
    assert process.stdout.readline() == "still\n"
    process.send_signal(fate)
    if not frozen and settings.launcher == "dask":  # The others notice a death unasked.
        launch(settings).clear(token, [settings.processor("alpha")])
    eventually(lambda: not family.living())


def test_a_tree_with_a_process_that_may_not_be_signalled_runs_on(
    launch, threads, token, stop, family, pauser, monkeypatch, caplog
):
    settings, send = Settings(), psutil.Process.send_signal
    io = ProcessIO(suspension=pauser.suspension)
    threads.submit(launch(settings).execute, settings.processor("alpha"), family.words(), token, stop, io)
    family.await_birth()

    def forbid(process, number):
        if number == signal.SIGSTOP and process == family.living()[0]:
            raise psutil.AccessDenied
        send(process, number)

    monkeypatch.setattr(psutil.Process, "send_signal", forbid)
    pauser.suspension.want(True)
    eventually(lambda: "cannot be suspended" in caplog.text)
    assert not family.stopped()
    assert not pauser._confirmed.acquire(blocking=False)


def test_a_pause_looks_only_at_the_tree_and_at_new_processes(launch, threads, token, stop, family, pauser, monkeypatch):
    settings, marks, seen = Settings(), trees.Tree._marks, []
    monkeypatch.setattr(trees.Tree, "_marks", lambda tree, process: seen.append(process.pid) or marks(tree, process))
    io = ProcessIO(suspension=pauser.suspension)
    threads.submit(launch(settings).execute, settings.processor("alpha"), family.words(), token, stop, io)
    family.await_birth()
    pauser.suspend()
    assert seen
    assert 1 not in seen or not trees.PidSnapshot.now()
