"""What arrives, over each kind of connection."""

import os
import pickle
import stat
import time

import pytest
from xxhash import xxh3_128_hexdigest

from scheduler.work.transfers.engines.builtin.engine import BuiltinEngine
from tests.support.transfers import LONG_AGO, contents, piece, put

MB = 1 << 20
NAMES = [
    "a[1].txt",
    "a1.txt",
    "what?",
    "*",
    " two  spaces ",
    "-rf",
    "日本語/файл",
    "a::b",
    "c:#%20",
    "line\nbreak",
    "back\\slash",
    "~",
    "$(x)`y`'\"",
    "n" * 255,
    "/".join(["d" * 200] * 4),
    os.fsdecode(b"latin\xe9/caf\xe9"),
]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_any_name_and_size_arrives_and_nothing_else(pair):
    for seed, name in enumerate(NAMES):
        put(pair.source / name, [0, 1, 4096, 300_000][seed % 4], seed)
    (pair.source / "empty/inner").mkdir(parents=True)
    pair.copy()
    assert contents(pair.target) == contents(pair.source)
    again = pair.expand()
    assert (again.jobs, again.unchanged) == ([], len(NAMES))


@pytest.mark.parametrize("size", [10, 9 * MB])
def test_times_modes_and_checksum(pair, size):
    data = put(pair.source / "private/open/file", size)
    (pair.source / "private/open/file").chmod(0o4451)
    (pair.source / "private/open").chmod(0o777)
    (pair.source / "private").chmod(0o700)
    (outcome,) = pair.copy("private", "new/place")
    assert outcome.result == {"xxh128": xxh3_128_hexdigest(data)}
    copied = pair.target / "new/place/open/file"
    assert copied.read_bytes() == data
    assert copied.stat().st_mtime == LONG_AGO
    assert [mode(path) for path in (copied, *copied.parents[:2])] == [0o451, 0o777, 0o700]


def test_a_new_mode_is_copied_without_the_bytes(pair):
    put(pair.source / "file", 10)
    pair.copy()
    (pair.source / "file").chmod(0o600)
    assert [outcome.result for outcome in pair.copy()] == [{"unchanged": True}]
    assert mode(pair.target / "file") == 0o600


def test_a_missing_root_is_made(pair):
    root = pair.target / "not/yet"
    pair.configure("b", url=pair.b.url.get_secret_value() + "/not/yet")
    put(pair.source / "file", b"x")
    pair.copy()
    assert contents(root) == {"file": b"x"}


@pytest.mark.parametrize("size", [10, MB])
def test_a_file_is_synced_before_its_rename_and_its_folder_after(local, monkeypatch, size):
    job, events = local.job(size), []
    fsync, replace = os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: (events.append(os.fstat(fd).st_ino), fsync(fd)))
    monkeypatch.setattr(os, "replace", lambda old, new: (events.append("rename"), replace(old, new)))
    assert local.step(job).status == "ok"
    assert events[-3:] == [(local.target / "file").stat().st_ino, "rename", local.target.stat().st_ino]


def test_tasks_share_one_connection(remote, server):
    for number in range(30):
        put(remote.source / f"{number % 3}/{number}", 100, number)
    jobs = remote.expand().jobs
    for first in range(0, 30, 10):
        remote.move(*map(piece, jobs[first : first + 10]))
    assert remote.expand().jobs == []
    assert server.logins == 1
    assert contents(remote.target) == contents(remote.source)


@pytest.mark.parametrize(("end", "files", "size"), [("a", 1, 400_000), ("b", 100, 4000), ("b", 4, 100_000)])
def test_the_cap_holds_however_the_bytes_are_cut(local, end, files, size):
    for number in range(files):
        put(local.source / str(number), size, number)
    local.configure(end, max_rate="1 MB/s")
    jobs, began = local.expand().jobs, time.monotonic()
    for first in range(0, files, 10):
        local.move(*map(piece, jobs[first : first + 10]))
    assert time.monotonic() - began >= 0.4
    assert contents(local.target) == contents(local.source)


def test_reading_back_keeps_to_the_cap_too(upload, server):
    job, traffic = upload.job(500_000), []
    upload.configure("b", max_rate="500 kB/s")
    server.faults.on_traffic = lambda length: traffic.append(server.bytes_written - server.bytes_read)
    assert upload.step(job).status == "ok"
    assert server.bytes_read == server.bytes_written == 500_000
    assert max(traffic) <= 200_000


def test_the_source_can_be_read_by_another_mover(local):
    put(local.source / "large", MB)
    put(local.source / "small", 10)
    put(local.source / "went", 10)
    pieces = tuple(map(piece, local.expand().jobs))
    (local.source / "went").unlink()
    other, reachable = BuiltinEngine(), local.a
    local.configure("a", url=None)

    def source(ranges):
        return pickle.loads(pickle.dumps(other.read(reachable, pickle.loads(pickle.dumps(ranges)))))

    outcomes = local.move(*pieces, source=source)
    other.close()
    assert [outcome.status for outcome in outcomes] == ["ok", "ok", "failed"]
    assert "a:went: No such file" in outcomes[2].error
    assert contents(local.target) == contents(local.source)
