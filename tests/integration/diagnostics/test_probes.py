"""Real programs, aimed only at loopback addresses."""

import json
import shutil
import socket
import threading
from contextlib import suppress

import psutil
import pytest

from scheduler import Checkup, Job, Settings
from scheduler.domain.processors import Processor
from scheduler.domain.work import Probe
from scheduler.executor.slices import Control, LiveSlice
from scheduler.launchers.launcher import Exit, LaunchError
from scheduler.work.diagnostics.probes import run_test
from scheduler.work.diagnostics.probes.iperf3 import read_iperf3
from scheduler.work.diagnostics.probes.ping import read_ping
from scheduler.work.diagnostics.timeouts import Timeouts
from scheduler.work.kind import Context
from tests.support.command import until
from tests.support.diagnostics import script
from tests.support.packages import require

needs_iperf3, needs_ping = pytest.mark.usefixtures("iperf3"), pytest.mark.usefixtures("ping")
ONE, TWO = "127.0.0.1", "127.0.0.2"
LOCAL = Settings()


@pytest.fixture
def iperf3():
    return require("iperf3")


@pytest.fixture
def ping():
    return require("ping")


@pytest.fixture
def probe(launch, token):
    def perform(a=ONE, b=TWO, settings=LOCAL, control=None, **options):
        method = Checkup.of([a, b], **options).method
        job = Job(id="t", a=a, b=b, duration=1, probe=Probe("diag-1", method.options()))
        task = LiveSlice(token, settings.processor(a), settings.processor(b), job, 0, 1, 1)
        context = Context(settings, None)
        context.launcher = launch(settings)
        context.launcher.renew(600)
        outcome = run_test(task, control or Control(), context, Timeouts())
        if outcome.status != "ok":
            return outcome.status
        return {name: value for name, value in outcome.result.items() if not name.endswith("_at")}

    return perform


@pytest.fixture
def taken_port():
    with socket.create_server((TWO, 0)) as squatter:
        yield squatter.getsockname()[1]


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a shell script ahead of a real program."""

    def install(name, body):
        (tmp_path / name).write_text(f"#!/bin/sh\nreal={shutil.which(name)}\n{body}\n")
        (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=":")

    return install


def iperf3_children():
    found = []
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            found += [child] if child.name() == "iperf3" else []
    return found


def test_a_command_runs_through_any_launcher(probe, settings):
    result = probe("alpha", "beta", settings, command=script('echo "$1 lost $2" >&2; exit 3'))
    assert result == {"passed": False, "note": "exit status 3: alpha lost beta"}


@pytest.mark.parametrize(
    ("line", "number"),
    [
        ("0", {"value": 0}),
        ("80 Mbit/s", {"value": 1e7, "unit": "B/s", "tool_unit": "Mbit/s"}),
        ("12:30:00", {}),
        ("1e999", {}),
        ("ok", {}),
    ],
)
def test_the_last_line_may_give_a_number(probe, line, number):
    assert probe(command=script(f"echo 5; echo {line}")) == {"passed": True, **number}


def test_both_ways_keeps_the_worse_direction(probe):
    timed = script('test "$1" = p && echo 2 ms || echo 9 ms')
    assert probe("p", "q", command=timed, both_ways=True) == {"passed": True, "value": 0.009, "unit": "s"}
    assert probe("p", "q", command="test {a} = p")["passed"]
    assert not probe("p", "q", command="test {a} = p", both_ways=True)["passed"]


@pytest.mark.parametrize("command", ["no-such-program {a}", script("no-such-program")])
def test_a_missing_program_is_not_a_failed_test(probe, command):
    with pytest.raises(LaunchError):
        probe(command=command)


def test_a_test_that_hangs_has_failed(probe):
    assert probe(command="sleep 600", timeout="0.1s") == {"passed": False, "note": "timed out after 100 ms"}


def test_a_host_that_never_let_the_test_start_has_not_failed_it(probe, server):
    with socket.create_server((ONE, 0)) as mute:
        hosts = {"alpha": {"host": f"{ONE}:{mute.getsockname()[1]}"}}
        settings = Settings(launcher="ssh", ssh=server.settings(timeout=1), processors=hosts)
        with pytest.raises(LaunchError):
            probe("alpha", "beta", settings, command="true", timeout="0.1s")


def test_a_server_whose_host_is_away_fails_the_test(probe, server):
    settings = Settings(launcher="ssh", ssh=server.settings(), processors={"beta": {"host": server.host}})
    server.stop()
    result = probe("alpha", "beta", settings, command="true", command_b="sleep 600")
    assert not result["passed"]
    assert "cannot reach beta" in result["note"]


def test_hosts_variables_fill_the_commands(probe, tmp_path):
    settings = Settings(processors={name: {"variables": {"device": f"mlx5 {name}"}} for name in "pq"})
    server = f"sh -c 'echo \"$1\" > {tmp_path}/seen; echo up; sleep 600' server {{device}}"
    client = """sh -c 'echo "$1,$2,$3" >&2; exit 1' client {device} {a.device} {b.device}"""
    result = probe("p", "q", settings, command=client, command_b=server, ready="up")
    assert result["note"] == "exit status 1: mlx5 p,mlx5 p,mlx5 q"
    assert (tmp_path / "seen").read_text() == "mlx5 q\n"


def test_a_server_that_fails_fails_the_test(probe):
    assert probe("p", "q", command="sleep 600", command_b="false") == {
        "passed": False,
        "note": "--command-b on q: exit status 1",
    }


@pytest.mark.parametrize(
    ("line", "options", "note"),
    [
        ("0 GB/s", {}, "senseless"),
        ("done", {"metric": "nccl"}, "no average bus bandwidth"),
        ("done", {"min": "1 GB/s"}, "no number"),
    ],
)
def test_exit_status_0_is_not_enough_where_a_number_is_due(probe, line, options, note):
    result = probe(command=f"echo {line}", **options)
    assert not result["passed"]
    assert note in result["note"]


@needs_iperf3
@pytest.mark.parametrize("form", ["", "--json", "--udp"])
def test_iperf3_as_a_command_with_a_server(probe, form):
    with socket.create_server((TWO, 0)) as spare:
        port = spare.getsockname()[1]
    client = f"iperf3 -c {{b}} -p {port} -t 1 -b 8M {form}"
    result = probe(command=client, command_b=f"iperf3 -s -1 -B {{b}} -p {port}", ready=f"port:{port}", metric="iperf3")
    assert (result["passed"], result["unit"]) == (True, "B/s")
    assert 0 < result["value"] < 2e6


@needs_iperf3
def test_an_iperf3_that_does_not_flush_its_banner_works(probe, stand_in, taken_port):
    stand_in("iperf3", 'case "$*" in *--server*) exec $real "$@" >/dev/null;; esac; exec $real "$@"')
    assert probe(probe="iperf3", duration=1, port=taken_port)["passed"]


@needs_ping
def test_ping_measures_the_round_trip(probe):
    result = probe(probe="ping")
    assert (result["passed"], result["unit"]) == (True, "s")
    assert 0 <= result["value"] < 2


@needs_ping
def test_pings_from_this_machine_clear_neither_host_unless_both_answer(probe, stand_in):
    stand_in(
        "ping", f'case "$*" in *"-- {ONE}") echo 3 packets transmitted, 0 received; exit 1;; esac; exec $real "$@"'
    )
    assert probe(probe="ping") == {"passed": False, "note": f"no answer from {ONE}"}


def test_an_address_may_follow_a_pattern(probe, stand_in):
    stand_in("ping", "echo 3 packets transmitted, 0 received; exit 1")
    assert probe("1", "2", probe="ping", address="127.0.0.{}")["note"] == f"no answer from {TWO}"


def test_an_address_is_never_an_option(probe):
    with pytest.raises(LaunchError, match="not an address"):
        probe("p", "q", Settings(processors={"q": {"host": "me@-f"}}), probe="ping")


def test_what_ping_says():
    lossy = Exit(0, "3 packets transmitted, 2 received, 33% packet loss\nrtt min/avg/max/mdev = 0.500/1/2/0.1 ms")
    assert read_ping(lossy, "q")[:4] == (True, 0.0005, "s", "lost 1 of 3 packets")
    assert not read_ping(Exit(2, "", "ping: connect: Network is unreachable"), "q").passed
    for complaint in ("ping: q: Name or service not known", "ping: socket: Operation not permitted"):
        with pytest.raises(LaunchError, match=complaint):
            read_ping(Exit(2, "", complaint), "q")


@needs_iperf3
def test_iperf3_moves_past_a_taken_port_and_leaves_nothing(probe, taken_port):
    result = probe(probe="iperf3", duration=1, port=taken_port)
    assert (result["passed"], result["unit"]) == (True, "B/s")
    assert result["value"] > 1e5
    assert iperf3_children() == []


@needs_iperf3
@pytest.mark.parametrize("settings", ["ssh", "dask"], indirect=True)
def test_iperf3_on_other_machines_aims_at_the_configured_host(probe, settings, taken_port):
    hosts = settings.processors or {name: Processor(name=name, host=ONE) for name in ("alpha", "beta")}
    settings = settings.model_copy(update={"processors": hosts})
    assert probe("alpha", "beta", settings, probe="iperf3", duration=1, port=taken_port)["passed"]


@needs_iperf3
def test_an_error_in_iperf3s_report_fails_the_test_whatever_its_status(probe, stand_in, taken_port, closed_port):
    astray = f"--client={ONE} --port={closed_port}"
    stand_in("iperf3", f'case "$*" in *--client*) $real "$@" {astray}; exit 0;; esac; exec $real "$@"')
    result = probe(probe="iperf3", port=taken_port)
    assert not result["passed"]
    assert "Connection refused" in result["note"]
    assert iperf3_children() == []


@needs_iperf3
def test_a_stopped_iperf3_test_has_no_result_and_leaves_nothing(probe, threads, taken_port):
    control = Control(threading.Event())
    running = threads.submit(probe, probe="iperf3", duration=60, port=taken_port, control=control)
    until(lambda: len(iperf3_children()) == 2)
    control.stop.set()
    assert running.result() == "stopped"
    assert iperf3_children() == []


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("echo 'unable to start listener: Address already in use' >&2; exit 1", "65534 to 65535 are all taken"),
        ("echo 'unable to start listener: Cannot assign requested address' >&2; exit 1", 'set launcher = "ssh"'),
    ],
)
def test_a_server_that_cannot_start_is_not_a_failed_test(probe, stand_in, body, message):
    stand_in("iperf3", body)
    with pytest.raises(LaunchError, match=message):
        probe(probe="iperf3", port=65534)


@pytest.mark.parametrize(
    "said",
    [
        "iperf3: unrecognized option",
        json.dumps({"end": {}}),
        json.dumps({"error": "the server is busy running a test. try again later"}),
        json.dumps({"error": "unable to connect to server: Name or service not known"}),
    ],
)
def test_a_client_that_could_not_try_is_not_a_failed_test(said):
    with pytest.raises(LaunchError):
        read_iperf3(Exit(0, said), local=False)
