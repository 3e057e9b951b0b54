"""Commands as a kind of work: their outcomes, and a process on each end."""

import os
import shlex
import socket
import sys
from contextlib import closing

import psutil
import pytest

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.readiness import parse_ready
from scheduler.domain.settings import Settings
from scheduler.executor.slices import AwayError, Control, LiveSlice, Suspension
from scheduler.launchers.pairs import Program, run_pair
from scheduler.launchers.permit import Grants
from scheduler.work.commands.kind import Commands
from scheduler.work.kind import Context
from tests.support.launchers import over_ssh
from tests.support.programs import Family, eventually, lives

locally = pytest.mark.parametrize("settings", ["local"], indirect=True)


@pytest.fixture
def context(settings, threads):
    with closing(Context(settings, None)) as made:
        yield made


def job(command, command_b=None, **more):
    return Job(id="j", a="alpha", b="beta", duration=1, command=command, command_b=command_b, **more)


def perform(context, job, control=None, token="token"):
    ends = map(context.settings.processor, (job.a, job.b))
    slice_ = LiveSlice(token, *ends, job, 0, 1, 1)
    return Commands().perform(slice_, control or Control(), context)


@locally
def test_a_stopped_command_keeps_its_last_output(context, stop):
    reached = []
    control = Control(stop, output=lambda text: stop.set(), reached=lambda: reached.append(True))
    outcome = perform(context, job("echo so far >&2; exec sleep 300", shell=True), control)
    assert (outcome.status, outcome.result, reached) == ("stopped", {"stderr": "so far\n"}, [True])


def test_a_refused_login_is_not_retried_and_a_host_that_is_down_is_away(server):
    server.known_hosts.write_text("")
    with closing(Context(over_ssh(server), None)) as context:
        outcome = perform(context, job("true"))
        assert (outcome.status, outcome.retry, outcome.away) == ("failed", False, None)
        server.stop()
        with pytest.raises(AwayError) as away:
            perform(context, job("true", "true"))
    assert away.value.processor == "beta"


@pytest.mark.parametrize("passes", [True, False])
def test_a_command_that_was_cut_off_runs_again_only_if_it_had_not_passed(server, threads, token, tmp_path, passes):
    script = f"cd {tmp_path}; echo ran >>runs; until [ -e go ]; do sleep 0.02; done"
    with closing(Context(over_ssh(server), None)) as context, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Grants, "outstanding", lambda grants: 0)  # The outage outlasts the wait for the host.
        running = threads.submit(perform, context, job(script, shell=True), token=token)
        eventually((tmp_path / "runs").exists)
        shell = eventually(
            lambda: [each for each in psutil.process_iter(["cmdline"]) if script in (each.info["cmdline"] or ())]
        )
        with server.silent():
            if passes:
                (tmp_path / "go").touch()
                eventually((server.home / ".local/state/bisched/passed").exists)
            server.stop()
        assert running.exception(60).processor == "alpha"
        eventually(lambda: not any(map(lives, shell)))
        with pytest.raises(AwayError):
            perform(context, job(script, shell=True), Control(unconfirmed={"other": 1, token: 1}))
        server.start()
        (tmp_path / "go").touch()
        assert perform(context, job(script, shell=True), Control(unconfirmed={"other": 1, token: 1})).status == "ok"
    assert (tmp_path / "runs").read_text() == "ran\n" * (1 if passes else 2)


@pytest.mark.parametrize(("command", "runs"), [("true", 1), ("false", 2)])
def test_a_pair_is_not_repeated_if_both_ends_passed(context, token, tmp_path, command, runs):
    receiver = f"echo up; read word <{tmp_path}/pipe; echo $word >>{tmp_path}/runs; {command}"
    pair = job(f"echo ran >{tmp_path}/pipe", receiver, ready="up", shell=True)
    os.mkfifo(tmp_path / "pipe")
    perform(context, pair, token=token)
    assert bool(Commands().clear(pair, token, context)) is (command == "true")
    perform(context, pair, Control(unconfirmed={token: 1}), token + "again")
    assert (tmp_path / "runs").read_text() == "ran\n" * runs


def test_a_server_that_prints_nothing_is_awaited_by_its_port_and_may_finish_after_its_client(context, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    address, python, heard = f"('127.0.0.1', {port})", f"{sys.executable} -Sc", []
    server = f"import socket, time; time.sleep(0.3); print(socket.create_server({address}).accept()[0].recv(9))"
    client = f"import socket; socket.create_connection({address}).send(b'{{a}}')"
    pair = job(f'{python} "{client}"', f'{python} "{server}"', ready=f"port:{port}")
    outcome = perform(context, pair, Control(output=heard.append))
    assert (outcome.status, outcome.result) == ("ok", {"stdout_b": "b'alpha'\n"})
    assert "".join(heard) == "b'alpha'\n"


@locally
@pytest.mark.parametrize("ready", ["{b} is (up)", "regex:^\\w+ is .up", "delay:1.5s"])
def test_the_command_waits_until_the_other_is_ready_which_ends_with_the_slice(context, family, tmp_path, ready):
    announce = f"printf '{{b}} is ' >&2; sleep 0.2; touch {tmp_path}/up; echo '(up)' >&2; wait"
    outcome = perform(context, job(f"test -e {tmp_path}/up", shlex.join(family.words(then=announce)), ready=ready))
    family.await_birth()
    assert (outcome.status, family.living()) == ("ok", [])


@locally
@pytest.mark.parametrize(
    ("command", "command_b", "ready", "error", "status"),
    [
        ("echo ran", "echo no room >&2; exit 4", None, "command_b on beta: exit status 4: no room", 4),
        ("echo ran", "true", "up", "command_b on beta ended before it was ready", None),
        ("exec sleep 300", "echo up; sleep 0.2; echo broke; exit 5", "up", "beta: exit status 5: broke", 5),
        ("exit 6", "echo up; exec sleep 300", "up", "exit status 6", 6),
    ],
)
def test_either_end_fails_the_slice_in_its_own_words(context, command, command_b, ready, error, status):
    outcome = perform(context, job(command, command_b, ready=ready, shell=True))
    assert (outcome.status, outcome.exit_status) == ("failed", status)
    assert error in outcome.error
    assert "stdout" not in (outcome.result or {})


def test_the_wait_for_readiness_has_an_end(launch):
    here = Settings().processor("here")
    a, b = Program(here, ["echo", "ran"]), Program(here, ["sleep", "300"])
    ending = run_pair(launch(Settings()), a, b, "token", Control(), parse_ready("never"), patience=0.1)
    assert ending.unready.startswith("was not ready in")
    assert not ending.a.stdout


@locally
def test_a_stop_while_the_other_end_is_not_ready_is_explained_in_the_output(context, stop):
    heard = []
    control = Control(stop, output=lambda text: heard.append(text) or stop.set())
    assert (
        perform(context, job("true", "echo soon; exec sleep 300", ready="up", shell=True), control).status == "stopped"
    )
    assert "The program on beta was not yet ready" in "".join(heard)


def test_both_ends_stand_still_go_on_and_are_cleared_together(context, family, threads, token, tmp_path):
    other, confirmed = Family(tmp_path / "other"), []
    control = Control(suspension=Suspension(lambda: confirmed.append(True)))
    pair = job(shlex.join(family.words()), shlex.join(other.words(then="echo up; wait")), ready="up")
    threads.submit(perform, context, pair, control, token)
    family.await_birth()
    other.await_birth()
    control.suspension.want(True)
    eventually(lambda: confirmed)
    assert min(len(family.stopped()), len(other.stopped())) >= 3
    control.suspension.want(False)
    eventually(lambda: not family.stopped() and not other.stopped())
    Commands().clear(pair, token, context)
    assert not family.living() + other.living()


@pytest.mark.parametrize("text", ["port:", "port:70000", "port:http", "delay:soon", "delay:-1", "regex:("])
def test_a_wrong_way_to_be_ready_is_refused(text):
    with pytest.raises(InputError):
        parse_ready(text)
