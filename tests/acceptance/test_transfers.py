"""Copies through the installed command."""

import os
import signal

import pytest

from scheduler import Copy, Scheduler
from tests.support.command import until
from tests.support.ordeal import endure
from tests.support.sftp import PASSWORD, sftp_server
from tests.support.transfers import configure, contents, put


@pytest.fixture
def roots(tmp_path):
    return tmp_path / "source", tmp_path / "target"


def set_up(roots, settings=(), **target):
    tables = {"a": {"url": str(roots[0])}, "b": {"url": str(roots[1]), **target}}
    configure(roots[0].parent, tables, **dict(settings))


def add_copy(bisched):
    with Scheduler(bisched.folder / "bisched.toml", database=bisched.folder / "bisched.db") as scheduler:
        return scheduler.copy("a:", "b:")


def written(target):
    return sum(path.stat().st_size for path in target.glob(".bisched-partial/*"))


def test_kills_dropped_connections_and_a_full_disk_lose_nothing(bisched):
    counts = endure(bisched, seed=1, kills=4)
    assert counts["dropped connections"]
    assert counts["attempts failed by a full disk"]


def test_a_folder_goes_over_sftp_once_and_the_password_is_kept_nowhere(bisched, roots, database_url):
    source, target = roots
    for seed, name in enumerate(["a[1]?", "-x y", os.fsdecode(b"caf\xe9"), "/".join(["n" * 250] * 3), "skip.tmp"]):
        put(source / name, seed * 100_000, seed)
    with sftp_server(bisched.folder / "keys") as server:
        table = server.table(target) | {"password": PASSWORD}
        del table["identity_file"]
        set_up(roots, {"database": database_url}, **table)
        runs = [bisched("copy", "a:", "b:", "--exclude", "*.tmp"), bisched("run", "-v")]
        with Scheduler(bisched.folder / "bisched.toml") as scheduler:
            assert scheduler.expand([Copy("a", "", "b", "", exclude="*.tmp")]) == []
            jobs = scheduler.jobs()
    assert [run.stderr for run in runs if "Warning" in run.stderr] == []
    (source / "skip.tmp").unlink()
    assert contents(target) == contents(source)
    stored = b"".join(path.read_bytes() for path in bisched.folder.glob("bisched.db*"))
    assert PASSWORD not in f"{runs}{jobs}{stored}"


def test_a_cancelled_copy_leaves_nothing(bisched, roots):
    put(roots[0] / "file", 10**7)
    set_up(roots, max_rate="100 kB/s")
    add_copy(bisched)
    run = bisched.start("run")
    until(lambda: written(roots[1]))
    bisched("cancel", "b:file")
    run.wait(60)
    assert contents(roots[1]) == {}


def test_a_frozen_dispatcher_that_wakes_late_does_no_harm(bisched, roots):
    put(roots[0] / "file", 10**7)
    set_up(roots, {"lease": 2}, max_rate="100 kB/s")
    add_copy(bisched)
    frozen = bisched.start("run")
    until(lambda: written(roots[1]) > 50_000)
    bisched.freeze(frozen)
    set_up(roots, {"lease": 2})
    until(lambda: bisched("run", status=None).returncode == 0 and (roots[1] / "file").exists())
    frozen.send_signal(signal.SIGCONT)
    frozen.wait(60)
    assert contents(roots[1]) == contents(roots[0])
    assert add_copy(bisched).unchanged == 1
