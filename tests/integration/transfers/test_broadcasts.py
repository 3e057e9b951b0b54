"""Copies to many OpenSSH hosts, which pass the data on."""

import logging
import os
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack

import psutil
import pytest

from scheduler import Scheduler
from scheduler.work.transfers.broadcast import packs
from tests.support.command import PATIENCE, PROGRAM, until
from tests.support.how_to import commands
from tests.support.openssh import client_home
from tests.support.packages import require
from tests.support.peers import Peer
from tests.support.programs import eventually
from tests.support.s3 import ENVIRONMENT, Moto
from tests.support.transfers import configure, contents, put, rsync_changes

HOSTS = "h1", "h2", "h3"
ODD_NAMES = "-dash", "a [1]?*", 'it\'s "$HOME" `x` \\n', "new\nline", os.fsdecode(b"caf\xe9"), "é" * 120


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    require("rsync")
    folder = tmp_path_factory.mktemp("fleet")
    with ExitStack() as stack:
        peers = {name: stack.enter_context(Peer(folder / name)) for name in ("h0", *HOSTS)}
        for host in peers.values():
            for other in peers.values():
                host.admits(other)
        yield peers


class Rig:
    """The processors `source` and h1 to h3, each with a folder of its own as its root."""

    def __init__(self, folder, servers, stack):
        self.folder, self.servers, self.source, self._stack = folder, servers, folder / "source", stack
        self.tables = {name: servers[name].table(folder / name, duplex=True) for name in HOSTS}
        self.tables["source"] = {"url": str(self.source), "duplex": True}
        for name in self.tables:
            (folder / name).mkdir()

    def scheduler(self, **settings):
        configure(self.folder, self.tables, database=f"sqlite:///{self.folder}/bisched.db", backoff=0, **settings)
        return self._stack.enter_context(Scheduler(self.folder / "bisched.toml"))

    def push(self, source="source:", destination="h[1-3]:app", settings=None, **options):
        """Returns each host's record."""
        scheduler = self.scheduler(**settings or {})
        scheduler.copy(source, destination, **options)
        return {copy.b: copy for copy in scheduler.run().copies or scheduler.copies(since="1h")}

    def on(self, host):
        return self.folder / host / "app"

    def replace(self, host, program, script):
        """`real` in the script is the program itself."""
        path = self.servers[host].programs / program
        original = path.read_bytes() if path.exists() else None
        self._stack.callback(lambda: path.write_bytes(original) if original else path.unlink())
        self.servers[host].program(program, f'real() {{ {shutil.which(program)} "$@"; }}\n{script}')


@pytest.fixture
def rig(tmp_path, servers):
    with ExitStack() as stack:
        yield Rig(tmp_path, servers, stack)


@pytest.fixture
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield unused.getsockname()[1]


def differences(source, target):
    """But for the times of links and folders, which SFTP sets to the second."""
    return [line for line in rsync_changes(source, target) if not re.match(r"\.[dL]\.\.t\.{6} ", line)]


def sent(records, sender):
    return sum(record.senders.get(sender, 0) for record in records.values())


def test_a_mirror_passes_from_host_to_host_and_a_second_push_moves_only_what_has_changed(rig, monkeypatch):
    monkeypatch.setattr(packs, "PACK_BYTES", 200_000)
    for seed, name in enumerate(ODD_NAMES):
        put(rig.source / "odd" / name, 60_000, seed)
    put(rig.source / "large", 500_000)
    put(rig.source / "empty", 0)
    put(rig.source / "skipped.tmp", 10)
    (rig.source / "large").chmod(0o2751)
    os.utime(rig.source / "odd/-dash", ns=(1, 1_600_000_000_123_456_789))
    os.link(rig.source / "odd/-dash", rig.source / "second name")
    (rig.source / "link").symlink_to("large")
    (rig.source / "nothing").mkdir()
    with (rig.source / "holes").open("wb") as file:
        file.truncate(300_000)
    put(rig.on("h2") / "old", 10)
    options = {"archive": True, "delete": True, "exclude": "*.tmp"}

    records = rig.push(**options)

    (rig.source / "skipped.tmp").unlink()
    for host in HOSTS:
        assert differences(rig.source, rig.on(host)) == []
        assert (rig.on(host) / "holes").stat().st_blocks == 0
    assert {record.state for record in records.values()} == {"done"}
    assert 1_160_000 < sent(records, "source") < 1.1 * 1_160_000

    put(rig.source / "odd/-dash", 50_000, seed=9)
    records = rig.push(**options)
    assert [differences(rig.source, rig.on(host)) for host in HOSTS] == [[]] * 3
    assert [sum(record.senders.values()) for record in records.values()] == [50_000] * 3


def test_a_file_spreads_from_an_ssh_source_under_other_names_also_where_only_the_receiver_can_log_in(rig):
    data = put(rig.source / "weights", 412_345)
    rig.tables["source"] = rig.servers["h0"].table(rig.source, duplex=True)
    rig.replace("h0", "ssh", "exit 255")
    rig.tables["h2"]["max_rate"] = rig.tables["h3"]["max_rate"] = 10**6

    records = rig.push("source:weights", "h2:one", to=["h3:models/"], settings={"timeout": 50})

    assert (contents(rig.folder / "h2"), (rig.folder / "h3/models/weights").read_bytes()) == ({"one": data}, data)
    assert sent(records, "source") == len(data)
    assert (rig.folder / "h2/one").stat().st_mtime_ns == (rig.source / "weights").stat().st_mtime_ns


def test_a_host_with_no_room_to_make_holes_gets_the_file_from_the_source(rig):
    with (rig.source / "holes").open("wb") as file:
        file.truncate(1 << 20)
    full = 'case "$1" in --sparse*) echo part >"$3"; echo "cp: No space left on device" >&2; exit 1;; esac'
    rig.replace("h2", "cp", f'{full}; real "$@"')

    rig.push(archive=True)

    assert (contents(rig.on("h2")), (rig.on("h2") / "holes").stat().st_blocks) == (contents(rig.source), 0)


def test_a_host_that_writes_wrong_bytes_fails_alone_and_names_no_file(rig):
    for seed in range(3):
        put(rig.source / f"file{seed}", b"zzzz" * 20_000, seed)
    rig.replace("h1", "head", 'real "$@" | sed s/zzzz/zzzy/g')

    records = rig.push(settings={"retries": 0})

    assert {host: record.state for host, record in records.items()} == {"h1": "failed", "h2": "done", "h3": "done"}
    assert "fails the checksum" in records["h1"].error
    assert contents(rig.on("h2")) == contents(rig.on("h3")) == contents(rig.source)
    assert not list(rig.on("h1").glob("file*"))


def test_a_host_that_comes_back_catches_up_from_a_peer_and_one_that_has_rotted_is_mended(rig, caplog):
    put(rig.source / "one", 50_000, 1)
    put(rig.source / "two", 50_000, 2)
    scheduler = rig.scheduler()
    scheduler.copy("source:", "h[1-3]:app")
    scheduler.drain("h2", "h3")
    scheduler.run()
    scheduler.restore("h2")
    scheduler.run()
    scheduler.drain("h2")
    scheduler.restore("h3")
    put(rig.on("h1") / "two", b"x" * 50_000, 2)
    scheduler.run()

    records = {copy.b: copy for copy in scheduler.copies(since="1h")}
    assert list(records["h2"].senders) == ["h1"]
    assert [contents(rig.on(host)) for host in HOSTS] == [contents(rig.source)] * 3
    assert {record.state for record in records.values()} == {"done"}
    assert "h3:app/two, from h1, fails the source's checksum" in caplog.text


def test_where_hosts_cannot_log_in_to_each_other_the_source_serves_them_after_one_line(rig, caplog):
    put(rig.source / "file", 1000)
    for host in HOSTS:
        rig.replace(host, "ssh", "echo Permission denied >&2; exit 255")

    records = rig.push()

    assert [record.senders for record in records.values()] == [{"source": 1000}] * 3
    assert [contents(rig.on(host)) for host in HOSTS] == [contents(rig.source)] * 3
    (line,) = [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    assert re.search(r"cannot log in to h. \(Permission denied\).*make `ssh HOST true` work", line)


def test_a_file_that_changes_at_the_source_arrives_whole_and_the_others_are_still_passed_on(rig):
    put(rig.source / "steady", 100_000)
    log = rig.source / "log"
    put(log, 5000)
    for host in HOSTS:  # Each stream finds it longer.
        rig.replace(host, "dd", f'echo more >>{log}; real "$@"')

    records = rig.push()

    for host in HOSTS:
        assert contents(rig.on(host)).keys() == {"steady", "log"}
        assert (rig.on(host) / "steady").read_bytes() == (rig.source / "steady").read_bytes()
        assert log.read_bytes().startswith(arrived := (rig.on(host) / "log").read_bytes())
        assert len(arrived) >= 5000
    assert sum(sent(records, host) for host in HOSTS) >= 200_000


def test_two_names_for_one_folder_and_a_destination_that_is_the_source_are_noticed(rig, caplog):
    put(rig.source / "app/file", 1000)
    rig.tables["h2"] = rig.servers["h2"].table(rig.folder / "h1", duplex=True)
    rig.tables["h3"] = rig.servers["h3"].table(rig.source, duplex=True)

    records = rig.push("source:app", delete=True)

    assert {record.state for record in records.values()} == {"done"}
    assert list(contents(rig.on("h1"))) == list(contents(rig.source / "app")) == ["file"]
    assert re.search("h[12]:app and h[12]:app are one and the same", caplog.text)
    assert "h3:app is the source itself" in caplog.text


def test_a_bucket_is_read_once_and_a_local_folder_is_served_by_the_source(rig, monkeypatch):
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    files = {"one": b"1" * 30_000, "two": b"2" * 30_000}
    with Moto(rig.folder) as moto:
        rig.tables["source"] = moto.table(bucket := moto.new_bucket())
        for key, data in files.items():
            moto.client.put_object(Bucket=bucket, Key=f"v1/{key}", Body=data)

        records = rig.push("source:v1", to=[rig.folder / "here"])

    assert [contents(folder) for folder in (*map(rig.on, HOSTS), rig.folder / "here")] == [files] * 4
    assert sent(records, "source") == 2 * 60_000
    assert len({(rig.on(host) / "one").stat().st_mtime for host in HOSTS}) == 1


def test_the_commands_of_the_how_to_page_work(rig):
    blocks = (rig.servers[f"h{number}"].host_block(f"web{number}") for number in (1, 2, 3))
    home = client_home(rig.folder / "home", *blocks)
    environment = {**os.environ, "HOME": str(home), "PATH": f"{PROGRAM.parent}:{os.environ['PATH']}"}
    script = "".join(commands("push-a-release.md"))

    ran = subprocess.run(
        ["sh", "-ec", script], cwd=home, env=environment, capture_output=True, text=True, timeout=PATIENCE
    )

    assert ran.returncode == 0, ran.stderr
    assert [contents(rig.servers[host].home / "release") for host in HOSTS] == [contents(home / "release")] * 3


def test_jobs_has_one_line_for_all_hosts_unless_it_is_asked_for_them(rig, bisched):
    put(rig.source / "file", 10)
    scheduler = rig.scheduler()
    scheduler.copy("source:", "h[1-3]:app", id="push")
    assert [line.split()[:4] for line in bisched("jobs").stdout.splitlines()[1:]] == [
        ["push", "source", "h[1-3]", "pending"]
    ]
    assert re.findall(r" source +(\S+)", bisched("jobs", "push").stdout) == list(HOSTS)


def test_after_a_kill_the_same_command_goes_on_and_names_the_hosts_that_lack_the_data(rig, bisched, closed_port):
    data = put(rig.source / "image", 3_000_000)
    rig.tables["source"]["max_rate"] = 10**6
    rig.tables |= {host: {"url": f"sftp://{rig.servers['h0'].address}:{closed_port}/"} for host in ("h4", "h5")}
    scheduler, words = rig.scheduler(give_up_after=1, lease=2), ["copy", "source:", "h[1-5]:app", "--run"]

    def spooled():
        return [path.stat().st_size for path in rig.folder.glob("h?/app/.bisched-partial/*/*") if path.is_file()]

    killed = bisched.start(*words)
    until(lambda: len(spooled()) == 3 and min(spooled()) > 500_000)
    (entry,) = scheduler.status().copies
    killed.kill()
    assert entry.progress_line.startswith("0 of 5 hosts done, 3 under way, 2 away (h[4-5]), ")
    eventually(
        lambda: (
            not any(
                "/.bisched-partial/" in " ".join(each.info["cmdline"] or ())
                and str(rig.folder) in " ".join(each.info["cmdline"])
                for each in psutil.process_iter(["cmdline"])
            )
        )
    )
    had = sum(spooled())
    del rig.tables["source"]["max_rate"]
    scheduler = rig.scheduler(give_up_after=1, lease=2)

    ran = bisched(*words, status=1)

    assert re.search(r"Hosts that lack source:: h\[4-5\]$", ran.stderr, re.MULTILINE)
    assert [contents(rig.on(host)) for host in HOSTS] == [{"image": data}] * 3
    assert sum(sum(copy.senders.values()) for copy in scheduler.copies()) <= 3 * len(data) - had
    scheduler.report(page := rig.folder / "report.html")
    drawing = page.read_text().partition("Who sent to whom: h[1-5]:app")[2]
    assert sorted(re.findall(r'class="state ?\w*">(\w+)', drawing)[:6]) == [*HOSTS, "h4", "h5", "source"]
