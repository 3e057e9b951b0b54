"""Small files that are written, synced and named together."""

import errno
import os
import subprocess
import threading
import time

from scheduler.work.transfers.engines.builtin.batches import MOST_FILES
from scheduler.work.transfers.engines.tasks import BatchControl
from scheduler.work.transfers.stores.local import LocalVolume
from tests.support.command import PATIENCE, PROGRAM
from tests.support.packages import require
from tests.support.transfers import contents, piece, put


def parts_of(pair, count):
    for number in range(count):
        put(pair.source / f"{number:03}", 100, number)
    return [piece(job) for job in pair.expand().jobs]


def test_each_file_is_synced_before_its_own_rename(local, monkeypatch):
    parts, synced, in_order = parts_of(local, 3 * MOST_FILES), set(), []
    fsync, replace = os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.add(os.fstat(fd).st_ino)))
    monkeypatch.setattr(
        os, "replace", lambda old, new: (in_order.append(os.stat(old).st_ino in synced), replace(old, new))
    )
    local.move(*parts)
    assert in_order == [True] * len(parts)
    assert contents(local.target) == contents(local.source)


def test_a_failed_sync_costs_only_its_own_file(local, monkeypatch):
    parts, fsync, bad = parts_of(local, 5), os.fsync, (local.source / "002").read_bytes()

    def fail_for_one(descriptor):
        if os.fstat(descriptor).st_size == len(bad) and os.pread(descriptor, len(bad), 0) == bad:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_for_one)
    assert [outcome.status for outcome in local.move(*parts)] == ["ok", "ok", "failed", "ok", "ok"]
    assert contents(local.target) == {name: data for name, data in contents(local.source).items() if name != "002"}


def test_a_stop_keeps_the_files_that_are_written_and_begins_no_more(local, monkeypatch):
    parts, control, pwrite, written = parts_of(local, 5), BatchControl(), os.pwrite, []

    def stop_at_the_second(*arguments):
        written.append(arguments)
        if len(written) == 2:
            control.stop.set()
        return pwrite(*arguments)

    monkeypatch.setattr(os, "pwrite", stop_at_the_second)
    assert [outcome.status for outcome in local.move(*parts, control=control)] == ["ok"] * 2 + ["stopped"] * 3
    assert contents(local.target) == {name: contents(local.source)[name] for name in ("000", "001")}


def test_on_a_slow_mount_the_threads_work_side_by_side(local, monkeypatch):
    parts, opening, most, real = parts_of(local, 4 * MOST_FILES), set(), [], LocalVolume.open

    def open_slowly(*arguments):
        opening.add(threading.get_ident())
        time.sleep(0.02)
        most.append(len(opening))
        opening.remove(threading.get_ident())
        return real(*arguments)

    monkeypatch.setattr(LocalVolume, "open", open_slowly)
    local.move(*parts)
    assert max(most) > 1
    assert contents(local.target) == contents(local.source)


def test_a_low_limit_on_open_files_is_kept(local, tmp_path):
    parts_of(local, 10 * MOST_FILES)
    (tmp_path / "bisched.toml").write_text("retries = 0")
    words = [require("prlimit"), "--nofile=40", PROGRAM, "copy", local.source, local.target, "--run", "--quiet"]
    subprocess.run(words, cwd=tmp_path, check=True, timeout=PATIENCE)
    assert contents(local.target) == contents(local.source)
