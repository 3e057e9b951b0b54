"""What every launcher promises."""

import hashlib
import json
import os
import random
import signal
import sys
import time

import pytest

from scheduler.domain.processors import Processor
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import Exit, LaunchError, ProcessIO
from scheduler.launchers.output import KEPT_BYTES
from scheduler.launchers.receipts import search_words
from tests.support import calls
from tests.support.programs import eventually


@pytest.fixture
def launcher(settings, launch):
    return launch(settings)


@pytest.fixture
def run(launcher, settings, token, stop):
    def execute(words, stdout=None, **io):
        return launcher.execute(settings.processor("alpha"), words, token, stop, ProcessIO(stdout=stdout, **io))

    return execute


def test_status_and_both_streams_come_back(run):
    assert run(["true"]) == Exit(0)
    assert run(["sh", "-c", "echo out; printf err >&2; exit 3"]) == Exit(3, "out\n", "err")
    assert run(["sh", "-c", "exit 127"]) == Exit(127)
    assert run(["sh", "-c", "kill -KILL $$"]).status in (-9, 128 + 9)


def test_arguments_arrive_as_they_are(run):
    words = [
        "",
        "a b",
        "it's",
        '"',
        "$(id)",
        "`id`",
        "; exit 1",
        "*",
        "~",
        "-n",
        "\\",
        "two\nlines",
        "雪",
        "!x",
        "\udcff",
    ]
    ending = run([sys.executable, "-Sc", "import json, sys; print(json.dumps(sys.argv[1:]))", *words])
    assert json.loads(ending.stdout) == words


def test_there_is_no_standard_input(run):
    assert run(["cat"]) == Exit(0)


def test_a_long_input_arrives_whole(run):
    data = random.Random(0).randbytes(3 << 20)
    assert run(["sha256sum"], stdin=data).stdout.split()[0] == hashlib.sha256(data).hexdigest()
    assert run(["true"], stdin=data) == Exit(0)


def test_the_start_is_announced_before_both_streams_are_heard_unfinished(run, stop):
    heard = []

    def hear(text):
        heard.append(text)
        if len(heard) == 3:
            stop.set()

    script = "printf 'a<z'; printf err >&2; exec sleep 300"  # Unlike a hex digit, z cannot begin a notice's label.
    run(["sh", "-c", script], hear, stderr=hear, started=lambda: heard.append("started"))
    assert (heard[0], sorted(heard[1:])) == ("started", ["a<z", "err"])


def test_what_cannot_start_is_not_a_failed_program(run, tmp_path):
    plain, orphaned = tmp_path / "plain", tmp_path / "orphaned"
    plain.write_text("#!/bin/sh\n")
    orphaned.write_text("#!/no/such/interpreter\n")
    orphaned.chmod(0o755)
    for program in ["no-such-program", "exit", "-c", "A=b", "nul\0", str(plain), str(orphaned), str(tmp_path)]:
        with pytest.raises(LaunchError, match="cannot start"):
            run([program, "true"])


def test_long_output_keeps_its_tail_and_is_passed_on_whole(run):
    heard = []
    program = "import sys; [print('€' * 700_000 + 'end', file=stream) for stream in (sys.stdout, sys.stderr)]"
    ending = run([sys.executable, "-X", "utf8", "-Sc", program], heard.append)
    assert "".join(heard) == "€" * 700_000 + "end\n"
    for text in (ending.stdout, ending.stderr):
        assert text.endswith("€end\n")
        assert len(text) == pytest.approx(KEPT_BYTES / 3, abs=5)


def test_output_is_heard_while_the_program_runs_and_a_stop_lets_it_clean_up(run, stop):
    script = "trap 'echo tidy; exit 0' TERM; echo ready; while :; do sleep 0.05; done"
    ending = run(["sh", "-c", script], lambda text: stop.set())
    assert (ending.status, ending.stdout) == (None, "ready\ntidy\n")


def test_nothing_starts_once_stopped(run, stop, tmp_path):
    stop.set()
    assert run(["touch", str(tmp_path / "ran")]) == Exit(None)
    assert not (tmp_path / "ran").exists()


def test_a_stop_ends_a_whole_tree_that_ignores_term(run, stop, family, threads):
    running = threads.submit(run, family.words(first="trap '' TERM"))
    family.await_birth()
    assert len(family.living()) == 4
    stop.set()
    assert running.result(30).status is None
    assert not family.living()


def test_children_do_not_outlive_a_program_that_ends(run, family):
    assert run(family.words(then="sleep 300 & exit 5")).status == 5
    family.await_birth()
    assert not family.living()


def test_a_program_may_signal_its_own_group(run):
    assert run(["sh", "-c", "trap '' TERM; kill 0; sleep 0.2; exit 4"]).status == 4


def test_a_listener_that_fails_leaves_nothing_running(run, family):
    with pytest.raises(ZeroDivisionError):
        run(family.words(then="while :; do echo born; sleep 0.01; done"), lambda text: 1 / 0)
    family.await_birth()
    assert not family.living()


def test_many_programs_run_at_once_and_may_share_a_token(run, threads, tmp_path):
    script = 'touch "$0/$1"; until [ "$(ls "$0" | wc -l)" -eq 12 ]; do sleep 0.1; done; sleep "0.$(($1 % 3))"; echo $1'
    endings = threads.map(lambda n: run(["sh", "-c", script, str(tmp_path), str(n)]), range(12), timeout=60)
    assert list(endings) == [Exit(0, f"{n}\n") for n in range(12)]


def test_closing_ends_what_still_runs(settings, family, threads, token, stop):
    launcher = open_launcher(settings)
    running = threads.submit(launcher.execute, settings.processor("alpha"), family.words(), token, stop)
    family.await_birth()
    launcher.close()
    assert not family.living()
    assert running.result(30).status is None


def test_work_ends_when_the_lease_lapses_and_goes_on_after_a_renewal(launcher, run, family, threads):
    running = threads.submit(run, family.words(first="trap 'exit 0' TERM"))
    family.await_birth()
    launcher.renew(0.1)
    assert running.result(30).status is None
    assert not family.living()
    assert run(["true"]) == Exit(None)
    launcher.renew(60)
    assert run(["true"]) == Exit(0)


def test_a_killed_dispatchers_programs_are_gone_after_clear(launcher, settings, dispatcher, family, token):
    process = dispatcher(settings, token, family.words())
    family.await_birth()
    process.kill()
    assert not launcher.clear(token, [settings.processor("alpha")])
    assert not family.living()


def test_clear_ends_only_what_carries_its_token(launcher, settings, run, family, threads, token):
    threads.submit(run, family.words())
    family.await_birth()
    for other in (token[1:], token[:-1]):
        launcher.clear(other, [settings.processor("alpha")])
    assert len(family.living()) == 4
    launcher.clear(token, [settings.processor("alpha")])
    assert not family.living()


def test_a_frozen_dispatchers_programs_end_with_its_lease_and_only_a_pass_of_their_own_earns_a_receipt(
    launcher, settings, dispatcher, family, token, tmp_path
):
    brief, alpha = settings.model_copy(update={"lease": 3}), [settings.processor("alpha")]
    script = 'touch "$0/begun"; until [ -e "$0/go" ]; do sleep 0.02; done'
    passing = dispatcher(brief, token + "p", ["sh", "-c", script, str(tmp_path)])
    ended = dispatcher(brief, token, family.words(first="trap 'exit 0' TERM", then="sleep 300; exit 0"))
    family.await_birth()
    eventually((tmp_path / "begun").exists)
    for process in (passing, ended):
        process.send_signal(signal.SIGSTOP)
    lapse = time.monotonic() + 3
    (tmp_path / "go").touch()
    eventually(lambda: not family.living(), settings.dask.timeout - 3)  # Sooner than silence alone would do it.
    time.sleep(max(lapse - time.monotonic(), 0))  # A host's grant may run out a little before the lease does.
    eventually(lambda: launcher.clear(token + "p", alpha))  # Each dispatcher's guardian keeps its own time.
    assert not launcher.clear(token, alpha)
    for process in (passing, ended):
        process.send_signal(signal.SIGCONT)
    assert (passing.stdout.readline(), ended.stdout.readline()) == ("0\n", "None\n")


def test_a_pass_that_was_heard_has_a_receipt_too_as_it_may_never_be_stored(launcher, settings, token, stop):
    alpha = settings.processor("alpha")
    for program in ("true", "false"):
        launcher.execute(alpha, [program], token + program, stop, ProcessIO(receipt=True))
        assert launcher.clear(token + program, [alpha]) is (program == "true")
    found = launcher.execute(alpha, search_words([token + "false", token + "true"]), token, stop).stdout
    assert (token + "true" in found, token + "false" in found) == (True, False)
    mode = ["sh", "-c", 'stat -c %a "${XDG_STATE_HOME:-$HOME/.local/state}/bisched/passed"']
    assert launcher.execute(alpha, mode, token, stop).stdout == "600\n"


def test_a_function_is_called_with_its_site(launcher, settings, stop):
    alpha, beta, heard = settings.processor("alpha"), settings.processor("beta"), []
    assert launcher.call(beta, calls.ask_for_double, alpha, 21, hear=heard.append, peers=[alpha]) == 42
    assert heard == ["asking"]
    assert launcher.call(beta, calls.await_stop, stop=stop, hear=lambda news: stop.set()) is True
    assert launcher.call(beta, calls.await_stop, hear=lambda news: launcher.renew(0)) is True


def test_every_launcher_can_run_a_program_here_or_on_an_ssh_host_under_its_lease(launcher, server, token, stop):
    host, words = Processor(name="host", **server.table()), ["sh", "-c", 'echo "$HOME"']
    assert launcher.ssh.execute(host, words, token, stop) == Exit(0, f"{server.home}\n")
    assert launcher.local.execute(host, words, token, stop) == Exit(0, os.environ["HOME"] + "\n")
    for programs in (launcher.ssh, launcher.local):
        launcher.renew(60)
        assert programs.execute(
            host, ["sleep", "300"], token, stop, ProcessIO(started=lambda: launcher.renew(0))
        ) == Exit(None)
