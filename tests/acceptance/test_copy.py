"""`bisched copy` with no configuration, against OpenSSH and rsync."""

import signal

import pytest

from tests.support.command import Command, until
from tests.support.openssh import client_home
from tests.support.packages import require
from tests.support.peers import Peer
from tests.support.transfers import configure, contents, put


@pytest.fixture
def nas(bisched, tmp_path):
    require("rsync")
    with Peer(tmp_path / "nas") as host:
        blocks = host.host_block("Nas"), host.host_block("127.0.0.1"), "Host *\n  Compression no\n"
        bisched.environment["HOME"] = str(client_home(tmp_path / "home", *blocks))
        yield host


def test_a_mirror_is_made_and_kept_in_one_command(bisched, nas):
    data, mirror = bisched.folder / "data", nas.home / "mirror"
    put(data / "sub/file", 1000)
    (data / "link").symlink_to("sub/file")
    put(mirror / "old/extra", 10)
    words = "copy", "./data", f"{nas.user}@127.0.0.1:mirror", "--archive", "--delete"
    listed = {row["destination"].partition("/mirror")[2]: row["action"] for row in bisched.json(*words, "--dry-run")}
    assert {"/old/extra": "delete", "/old": "delete", "/sub/file": "copy", "/link": "link"}.items() <= listed.items()
    assert bisched.json(*words, "--route", "direct", "--run")["failed"] == []
    assert contents(mirror) == contents(data)
    assert (mirror / "link").is_symlink()


def test_a_stored_copy_runs_from_another_folder(bisched, nas, tmp_path):
    bisched.environment["BISCHED_DATABASE"] = f"sqlite:///{tmp_path}/shared.db"
    data = put(nas.home / "file", 1000)
    bisched("add", bisched.write("copies.csv", "source,destination\nNas:~/file,./fetched/\nNas:file,Nas:twin"))
    elsewhere = Command(nas.folder)
    elsewhere.environment = bisched.environment
    assert "without rsync" not in elsewhere("run").stderr
    assert (bisched.folder / "fetched/file").read_bytes() == (nas.home / "twin").read_bytes() == data


def test_a_failed_file_gives_exit_status_1(bisched):
    put(bisched.folder / "data/file", 10)
    (bisched.folder / "copy/file").mkdir(parents=True)
    configure(bisched.folder, {}, retries=0)
    assert "a folder stands under that name" in bisched("copy", "data", "copy", "--run", status=1).stderr


@pytest.mark.parametrize(
    ("end", "said"),
    [("other:x", "no Host of ~/.ssh/config"), ("me@nas", "write me@nas:PATH"), ("me:s3cr3t@nas:x", "password")],
)
def test_an_unknown_name_is_an_error(bisched, tmp_path, end, said):
    bisched.environment["HOME"] = str(client_home(tmp_path / "home", "Host *\n  Compression no\n"))
    put(bisched.folder / "data/file", 10)
    error = " ".join(bisched("copy", "data", end, status=2).stderr.split())
    assert said in error
    assert "s3cr3t" not in error


@pytest.mark.parametrize("frozen", [False, True])
def test_a_successor_finishes_what_a_dead_or_frozen_dispatcher_began(bisched, tmp_path, frozen):
    require("rsync")
    source, target = tmp_path / "source", tmp_path / "target"
    put(source / "sub/file", 10**7)
    with Peer(tmp_path / "a") as a, Peer(tmp_path / "b") as b:
        b.admits(a)
        configure(bisched.folder, {"a": a.table(source, max_rate="100 kB/s"), "b": b.table(target)}, lease=2)
        first = bisched.start("copy", "a:", "b:", "--route", "direct", "--run")
        until(lambda: any(target.rglob("file")))
        if frozen:
            bisched.freeze(first)
        else:
            first.kill()
        configure(bisched.folder, {"a": a.table(source), "b": b.table(target)}, lease=2)
        bisched("run", "--wait")
        first.send_signal(signal.SIGCONT)
        first.wait(60)
    assert contents(target) == contents(source)


@pytest.mark.parametrize("cure", ["--delete", "--archive"])
def test_a_link_within_the_destination_does_not_lead_the_files_elsewhere(bisched, cure):
    data, copy = bisched.folder / "data", bisched.folder / "copy"
    put(data / "sub/deeper/file", 10)
    put(data / "good", 10)
    precious = put(bisched.folder / "other/deeper/file", 20)
    copy.mkdir()
    (copy / "sub").symlink_to("../other")
    assert "a link has that name at the destination" in bisched("copy", "data", "copy", "--run", status=1).stderr
    assert (copy / "good").exists()
    bisched("copy", "data", "copy", cure, "--run")
    assert contents(copy) == contents(data)
    assert (bisched.folder / "other/deeper/file").read_bytes() == precious


def test_cancelling_a_copy_by_its_id_says_only_what_it_did(bisched):
    put(bisched.folder / "data/file", 10)
    bisched("copy", "data", "copy")
    said = bisched("cancel", f"file://{bisched.folder}/copy/")
    assert (said.stdout, said.stderr) == ("Cancelled 1 job\n", "")
