"""What only the SSH launcher has to get right."""

import os
import shutil
import subprocess

import psutil
import pytest

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import Exit, LaunchError, ProcessIO, RefusedError, UnreachableError
from scheduler.launchers.ssh import session
from tests.support.launchers import over_ssh
from tests.support.openssh import Sshd, make_key
from tests.support.programs import eventually, lives


@pytest.fixture
def runner(launch, token, stop):
    def connect(server, **changes):
        settings = over_ssh(server, **changes)
        launcher = launch(settings)
        return lambda words, on=None: launcher.execute(on or settings.processor("alpha"), words, token, stop)

    return connect


def test_a_processors_own_key_comes_first(server, runner, tmp_path):
    make_key(tmp_path / "wrong")
    run = runner(server, identity_file=tmp_path / "wrong")
    with pytest.raises(RefusedError, match="login was refused"):
        run(["true"])
    assert run(["true"], Processor(name="own", host=server.host, identity_file=server.identity_file)) == Exit(0)


def test_a_processor_without_a_host_is_reached_by_name(server, runner):
    assert runner(server)(["true"], Processor(name=server.host)) == Exit(0)


@pytest.mark.parametrize("name", ["-oProxyCommand=x", "a b", "$(id)", "host:99999", "user:secret@host"])
def test_a_name_that_is_no_host_is_refused(server, runner, name):
    with pytest.raises(RefusedError, match="not a host") as refusal:
        runner(server)(["true"], Processor(name=name))
    assert "secret" not in str(refusal.value)


def test_a_connection_is_reused_and_replaced_when_stale(server, runner):
    run = runner(server)
    assert [run(["true"]) for _ in range(3)] == [Exit(0)] * 3
    assert server.logins == 1
    server.drop()
    assert run(["true"]) == Exit(0)
    assert server.logins == 2


def test_a_host_that_is_down_is_away_until_it_is_back(server, runner):
    run = runner(server)
    server.stop()
    with pytest.raises(UnreachableError, match="Connection refused") as away:
        run(["true"])
    assert away.value.processor == "alpha"
    server.start()
    assert run(["true"]) == Exit(0)


def test_a_server_that_allows_one_session_and_few_handshakes_runs_many_programs(runner, threads, tmp_path):
    with Sshd(tmp_path, config=["MaxSessions 1", "MaxStartups 5"]) as server:
        run = runner(server)
        assert list(threads.map(lambda _: run(["true"]), range(8))) == [Exit(0)] * 8


def test_what_a_login_script_prints_is_not_the_programs(runner, tmp_path):
    greeting = 'ForceCommand echo Welcome; echo Beware >&2; eval "$SSH_ORIGINAL_COMMAND"'
    with Sshd(tmp_path, config=[greeting]) as server:
        assert runner(server)(["echo", "out"]) == Exit(0, "out\n")


def test_a_dropped_connection_ends_the_tree_before_the_slice_fails(server, runner, family, threads):
    running = threads.submit(runner(server), family.words())
    family.await_birth()
    server.drop()
    with pytest.raises(UnreachableError, match="lost touch with alpha"):
        running.result(60)
    assert not family.living()


def test_in_silence_the_host_ends_the_tree_by_itself_before_the_slice_fails(server, runner, family, threads):
    running = threads.submit(runner(server, timeout=2), family.words())
    family.await_birth()
    with server.silent():
        with pytest.raises(UnreachableError, match="lost touch with alpha"):
            running.result(60)
        assert not family.living()


def test_a_program_that_passes_unheard_counts_once_the_host_is_back(server, launch, threads, token, stop, tmp_path):
    settings, script = over_ssh(server), 'touch "$0/begun"; until [ -e "$0/go" ]; do sleep 0.02; done'
    words, io = ["sh", "-c", script, str(tmp_path)], ProcessIO(receipt=True)
    running = threads.submit(launch(settings).execute, settings.processor("alpha"), words, token, stop, io)
    eventually((tmp_path / "begun").exists)
    with server.silent():
        (tmp_path / "go").touch()
        eventually((server.home / ".local/state/bisched/passed").exists)
        server.drop()
    assert running.result(60) == Exit(0)


def test_a_stop_does_not_wait_for_a_host_that_never_answered(server, runner, stop, threads):
    with server.silent():
        running = threads.submit(runner(server, timeout=600), ["true"])
        assert not stop.wait(0.2)
        stop.set()
        assert running.result(30) == Exit(None)


def test_a_killed_dispatchers_programs_end_unasked(server, dispatcher, family, token):
    process = dispatcher(over_ssh(server), token, family.words())
    family.await_birth()
    process.kill()
    eventually(lambda: not family.living(), 20)


def test_the_tree_ends_even_if_its_supervisor_is_killed(server, runner, tmp_path):
    script = 'setsid sh -c \'echo $$ >"$0"; exec sleep 60\' "$0" >/dev/null 2>&1 & until [ -s "$0" ]; do :; done'
    with pytest.raises(LaunchError, match="supervisor was killed") as failure:
        runner(server)(["sh", "-c", script + "; kill -KILL 0", str(tmp_path / "pid")])
    assert not isinstance(failure.value, UnreachableError)  # Else the job would be run again for ever.
    assert not is_alive(int((tmp_path / "pid").read_text()))


def is_alive(pid):
    return psutil.pid_exists(pid) and lives(psutil.Process(pid))


def test_a_server_that_shares_its_process_group_loses_no_bystander(runner, tmp_path):
    # The shell that leads the group is no part of the tree, and nor is its other child.
    wrapper = f'ForceCommand sleep 60 >/dev/null 2>&1 & echo $! >{tmp_path}/pid; sh -c "$SSH_ORIGINAL_COMMAND"; exit'
    with Sshd(tmp_path, config=[wrapper]) as server:
        assert runner(server)(["sh", "-c", "sleep 60 &"]) == Exit(0)
    bystander = psutil.Process(int((tmp_path / "pid").read_text()))
    assert lives(bystander)
    bystander.kill()


def test_a_host_without_the_tools_says_so(runner, tmp_path):
    for tool in ("env", "sh"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    with Sshd(tmp_path, path=str(tmp_path)) as server, pytest.raises(LaunchError, match="awk"):
        runner(server)(["true"])


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_a_host_whose_sh_is_bash(runner, tmp_path, family):
    (tmp_path / "sh").symlink_to(shutil.which("bash"))
    with Sshd(tmp_path, path=f"{tmp_path}:{os.environ['PATH']}") as server:
        run = runner(server)
        with pytest.raises(LaunchError, match="cannot start"):
            run(["no-such-program"])
        assert run(family.words(then="exit 127")) == Exit(127)
        family.await_birth()
        assert not family.living()


@pytest.mark.skipif(not shutil.which("ps"), reason="needs ps")
def test_a_host_without_proc_is_cleared_through_ps(server, launch, family, threads, token, stop, monkeypatch):
    script = session._script().replace(b"/proc/", b"/no/proc/")
    monkeypatch.setattr(session, "_script", lambda: script)
    settings = over_ssh(server)
    launcher, alpha = launch(settings), settings.processor("alpha")
    threads.submit(launcher.execute, alpha, family.words(), token, stop)
    family.await_birth()
    launcher.clear(token, [alpha])
    # Without /proc there is no way to see the mark of an orphan that has left the group.
    assert [os.getsid(member.pid) == member.pid for member in family.living()] == [True]


def test_the_name_of_a_process_cannot_draw_a_bystander_into_the_tree(server, runner, tmp_path):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        odd = tmp_path / f"\nmarked {bystander.pid}\n"
        odd.symlink_to(shutil.which("cat"))
        with subprocess.Popen(["cat"], executable=odd, stdin=subprocess.PIPE):
            assert runner(server)(["true"]) == Exit(0)
        assert bystander.poll() is None
