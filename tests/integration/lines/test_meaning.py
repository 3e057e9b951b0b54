"""A line does through `exec` what it does bare, whatever its far end, and though it is paused on the way."""

import os
import random
import shutil
import subprocess
import threading

import psutil
import pytest

from scheduler import Job
from scheduler.domain.tools import understand
from tests.support.command import until
from tests.support.lines import free_port, job_where, plant, remote_shell, rsync_daemon, tree
from tests.support.openssh import Sshd
from tests.support.packages import require
from tests.support.s3 import ENVIRONMENT, KEY, Moto

# Each of these is in one set at least. The seed adds others to it.
TRAPS = [
    "--timeout=4",
    "--timeout=4 --append",
    "--timeout=4 --inplace --delete-after",
    "--timeout=4 --remove-source-files --delete",
    "--timeout=4 --backup --partial",
    "--remove-source-files --delete",
    "--backup --backup-dir=../old --delete --partial",
    "--inplace --update",
    "--link-dest=../src --partial-dir=.half",
    "--max-delete=0 --delete",
]
OTHERS = ["-H", "-AX", "-z", "-S", "-c", "--exclude=*.tmp", "--chmod=g+w", "--numeric-ids", "-W", "--no-times", "-q"]


def execute(scheduler, words, **fields):
    return scheduler.execute(scheduler.job_for(words, **fields))


def test_seeded_option_sets_end_as_they_do_bare(tmp_path, ssh, threads, opened, bisched):
    chance, watcher, starting = random.Random(1), opened(), threading.Lock()
    watcher.add([])
    threads.submit(watcher.serve, "@yearly")

    def compare(number, options, pulls):
        def line(folder):
            plant(folder, number, size=80_000)
            ends = [f"{folder}/src/", f"{folder}/dst"]
            ends[not pulls] = f"127.0.0.1:{ends[not pulls]}"
            return ["rsync", "-a", *options, "-e", remote_shell(ssh), *ends]

        bare, ours, name = tmp_path / f"bare{number}", tmp_path / f"ours{number}", f"line{number}"
        expected = subprocess.run([*line(bare), "--timeout=0"], capture_output=True).returncode
        words = [*line(ours), "--bwlimit=150"]
        with starting:
            process = bisched.start("exec", "--on", name, "--id", name, "--duration", "1h", *words)
        until(lambda: process.poll() is not None or (ours / "dst/link").is_symlink())
        watcher.add([Job(a=name, b=name, duration=5, weight=1e6, command="sleep 5")])
        assert (process.wait(), tree(ours)) == (expected, tree(bare)), (options, process.log.read_text())
        return "paused" in [each.outcome for each in watcher.slices(name)], understand(words, {})

    sets = [([*trap.split(), *chance.sample(OTHERS, 2)], chance.random() < 0.4) for trap in TRAPS]
    results = [future.result() for future in [threads.submit(compare, n, *each) for n, each in enumerate(sets)]]
    assert not any(paused for paused, tool in results if tool.has_timeout and not tool.repeatable)
    assert {tool.has_timeout for paused, tool in results if paused} == {True, False}


def test_a_key_that_rrsync_restricts_is_enough(tmp_path, opened):
    plant(tmp_path)
    with Sshd(tmp_path / "host", sftp=None, config=[f"ForceCommand {require('rrsync')} {tmp_path}/dst"]) as server:
        words = ["rsync", "-aH", "--delete", "-e", remote_shell(server), "src/", "127.0.0.1:"]
        tool = understand([*words, "-q"], {})
        assert tool.size_in(subprocess.check_output(tool.dry_run(), text=True)) >= 12 * 50_000
        assert execute(opened(processors={"far": {"host": server.host, "max_rate": "5 MB/s"}}), words) == 0
    assert tree(tmp_path / "dst") == tree(tmp_path / "src")


def test_a_line_with_two_remote_ends_runs_on_a_busybox_source_and_pauses_there(tmp_path, ssh, opened, threads):
    plant(tmp_path, size=100_000)
    (box := tmp_path / "bin").mkdir()
    subprocess.run([require("busybox"), "--install", "-s", box], check=True)
    for program in ("rsync", "ssh"):
        (box / program).symlink_to(shutil.which(program))
    with Sshd(tmp_path / "box", sftp=None, path=box) as source:
        client = f"-F {os.devnull} -i {ssh.identity_file} -oUserKnownHostsFile={ssh.known_hosts}"
        (box / "ssh").unlink()
        (box / "ssh").write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} {client} "$@"\n')
        (box / "ssh").chmod(0o755)
        settings = {"processors": {"box": source.table(), "far": ssh.table()}}
        words = ["rsync", "-aH", "--delete", "--bwlimit=400", f"box:{tmp_path}/src/", f"far:{tmp_path}/dst"]
        status = threads.submit(execute, opened(**settings), words, id="line", duration="1h")
        job = job_where(watcher := opened(**settings), "line", progress=bool)
        assert execute(opened(**settings), ["true"], on=["box", "far"], weight=1e6, duration=1) == 0
        assert (status.result(), job.a, job.b) == (0, "box", "far")
    assert watcher.slices("line")[0].outcome == "paused"
    assert tree(tmp_path / "dst") == tree(tmp_path / "src")


def test_a_line_with_two_remote_ends_is_silent_when_another_login_takes_the_shared_socket(tmp_path, ssh, opened, capfd):
    plant(tmp_path)
    (programs := tmp_path / "bin").mkdir()
    client = f"{shutil.which('ssh')} -F {os.devnull} -i {ssh.identity_file} -oUserKnownHostsFile={ssh.known_hosts}"
    (programs / "ssh").write_text(
        f"""#!/bin/sh
        socket=$({client} -G "$@" | sed -n 's/^controlpath //p')
        [ -z "$socket" ] || mkdir "$socket" 2>/dev/null
        {client} "$@"
        rmdir "$socket" 2>/dev/null || true"""
    )
    (programs / "ssh").chmod(0o755)
    with Sshd(tmp_path / "near", path=f"{programs}:{os.environ['PATH']}") as source:
        scheduler = opened(processors={"near": source.table(), "far": ssh.table()})
        words = ["rsync", "-aH", "--delete", f"near:{tmp_path}/src/", f"far:{tmp_path}/dst"]
        assert (execute(scheduler, words, duration=1), capfd.readouterr().err) == (0, "")
    assert tree(tmp_path / "dst") == tree(tmp_path / "src")


def test_two_remote_ends_are_both_reached_by_the_lines_own_remote_shell(tmp_path, ssh, opened):
    plant(tmp_path)
    ends = f"127.0.0.1:{tmp_path}/src/", f"127.0.0.1:{tmp_path}/dst"
    scheduler = opened()
    assert scheduler.run([scheduler.job_for(["rsync", "-aH", "--delete", "-e", remote_shell(ssh), *ends])]).done == 1
    assert tree(tmp_path / "dst") == tree(tmp_path / "src")


def test_a_daemons_password_comes_from_the_callers_environment_and_is_not_stored(tmp_path, opened, monkeypatch):
    plant(tmp_path)
    (secrets := tmp_path / "secrets").write_text("me:hunter2\n")
    secrets.chmod(0o600)
    monkeypatch.setenv("RSYNC_PASSWORD", "hunter2")
    with rsync_daemon(tmp_path / "dst", port := free_port(), "auth users = me", f"secrets file = {secrets}"):
        assert execute(opened(), ["rsync", "-a", "--exclude=hunter2", "src/", f"rsync://me@127.0.0.1:{port}/data"]) == 0
    assert (tmp_path / "dst/f2.bin").read_bytes() == (tmp_path / "src/f2.bin").read_bytes()
    assert not any(b"hunter2" in file.read_bytes() for file in tmp_path.glob("bisched.db*"))


def test_a_stored_line_waits_for_its_host_and_loses_no_retries(tmp_path, opened, threads):
    plant(tmp_path)
    scheduler, port = opened(), free_port()
    name = scheduler.detach(scheduler.job_for(["rsync", "-a", "src/", f"rsync://127.0.0.1:{port}/data"]))
    os.chdir("/")
    result = threads.submit(opened().run)
    (away,) = until(lambda: scheduler.status().away)
    assert (away.name, "failed to connect" in away.reason) == (f"rsync://127.0.0.1:{port}/", True)
    with rsync_daemon(tmp_path / "dst", port):
        assert result.result().done == 1
    assert scheduler.jobs(name)[0].failures == 0
    assert (tmp_path / "dst/twin").exists()


def test_a_refused_login_is_a_failure_and_no_absence(tmp_path, ssh, opened):
    scheduler, words = opened(), ["rsync", "-e", remote_shell(ssh), "x", "nobody-here@127.0.0.1:"]
    result = scheduler.run([scheduler.job_for(words, id="line")])
    assert (result.failed, result.away) == (["line"], [])


def test_a_line_that_must_not_run_twice_is_not_repeated_after_it_is_cut_off(tmp_path, ssh, opened, threads):
    plant(tmp_path, size=200_000)
    words = ["rsync", "-a", "--remove-source-files", "--delete", "--bwlimit=300", "-e", remote_shell(ssh)]
    scheduler = opened()
    result = threads.submit(
        opened().run, [scheduler.job_for([*words, "src/", f"127.0.0.1:{tmp_path}/dst"], id="mv", retries=None)]
    )
    until(lambda: (tmp_path / "bisched.db").exists())
    job_where(scheduler, "mv", progress=bool)
    ssh.drop()
    assert (result.result().failed, len(scheduler.slices("mv"))) == (["mv"], 1)


def test_lines_are_sized_beside_the_loop_and_then_by_their_last_run(tmp_path, opened, threads):
    for name, size in (("large", 300_000), ("small", 10_000)):
        plant(tmp_path / name, size=size)
    rows = "".join(f"{name},rsync -a --bwlimit=3000 {name}/src/ {name}/dst\n" for name in ("large", "small"))
    (tmp_path / "lines.csv").write_text(f"id,command\n{rows}")
    scheduler = opened()
    scheduler.add("lines.csv")
    blocker = threads.submit(
        execute, opened(), ["cat", os.mkfifo("gate") or "gate"], on=["file:///"], id="x", weight=1e6
    )
    job_where(scheduler, "x", state="running")
    result = threads.submit(opened().run)
    job_where(scheduler, "large", total=13 * 300_000)
    job_where(scheduler, "small", total=13 * 10_000)
    until(lambda: any(plan.cause == "listing" for plan in scheduler.plans()))
    (tmp_path / "gate").write_text("")
    assert (blocker.result(), result.result().done - result.result().done_besides >= 2) == (0, True)
    assert [each.job for each in scheduler.slices()] == ["x", "small", "large"]
    assert 10**6 < scheduler.jobs("large")[0].result["bytes"] < 2 * 13 * 300_000

    (tmp_path / "small/src/new").write_text("new")
    assert opened().run("lines.csv").done == 2
    assert (tmp_path / "small/dst/new").exists()


@pytest.mark.parametrize("attached", [False, True])
def test_a_line_is_sized_for_a_rival_on_its_link(tmp_path, ssh, opened, threads, attached):
    plant(tmp_path, size=10_000)
    links = {"wan": {"between": ["localhost,p", "127.0.0.1,q"]}}
    scheduler, other = opened(links=links), opened(links=links)
    os.mkfifo("gate")
    blocker = threads.submit(execute, other, ["cat", "gate"], on=["p", "q"], id="x")
    job_where(scheduler, "x", state="running")
    words = ["rsync", "-a", "-e", remote_shell(ssh), "src/", f"127.0.0.1:{tmp_path}/dst"]
    job = scheduler.job_for(words, id="line")
    line = threads.submit(scheduler.execute, job) if attached else threads.submit(scheduler.run, [job])
    job_where(other, "line", state="pending", total=13 * 10_000)
    (tmp_path / "gate").write_text("")
    line.result()
    assert (blocker.result(), other.jobs("line")[0].state) == (0, "done")


def test_a_line_keeps_to_its_processors_cap(tmp_path, ssh, opened, threads):
    plant(tmp_path)
    scheduler = opened(processors={"far": ssh.table(max_rate="500 KiB/s")})
    status = threads.submit(
        execute, scheduler, ["rsync", "-a", "-e", remote_shell(ssh), "src/", f"127.0.0.1:{tmp_path}/dst"]
    )

    def limits():
        children = psutil.Process().children()
        return [word for child in children if child.name() == "rsync" for word in child.cmdline() if "bwlimit" in word]

    assert until(limits) == ["--bwlimit=500"]
    assert status.result() == 0


@pytest.fixture
def moto(tmp_path):
    with Moto(tmp_path) as server:
        yield server


def test_rclone_syncs_to_a_bucket(tmp_path, moto, opened, monkeypatch):
    require("rclone")
    plant(tmp_path)
    remote = {"TYPE": "s3", "PROVIDER": "Other", "ENDPOINT": f"http://127.0.0.1:{moto.port}"}
    remote |= {"ACCESS_KEY_ID": KEY, "SECRET_ACCESS_KEY": KEY}
    for name, value in (ENVIRONMENT | {f"RCLONE_CONFIG_BOX_{name}": value for name, value in remote.items()}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("AWS_CA_BUNDLE", raising=False)
    words = [
        "rclone",
        "--config",
        os.devnull,
        "sync",
        "-q",
        "--skip-links",
        "src",
        f"box:{(bucket := moto.new_bucket())}",
    ]
    tool = understand(words, {})
    assert tool.size_in(subprocess.run(tool.dry_run(), capture_output=True, text=True).stderr) == 13 * 50_000
    assert not moto.keys(bucket)
    assert execute(scheduler := opened(processors={"box": {"max_rate": "10 MB/s"}}), words) == 0
    assert (scheduler.jobs()[0].b, len(moto.keys(bucket))) == ("box", 13)
    assert moto.get(bucket, "twin") == (tmp_path / "src/twin").read_bytes()
