"""Pauses, crashes, changing sources and writers that wake too late."""

import json
import os
import time
from dataclasses import replace
from itertools import pairwise

import pytest
from xxhash import xxh3_128_hexdigest

from scheduler.work.transfers.engines.builtin.destination import Destination
from scheduler.work.transfers.engines.tasks import BatchControl
from tests.support.transfers import contents, piece, put

MB = 1 << 20


class Killed(BaseException):
    pass


def kill(progress, place):
    raise Killed(progress)


def killed(pair, job):
    """The last progress of a mover that died on reporting it."""
    pair.configure("a", max_rate="1 MB/s")
    with pytest.raises(Killed) as death:
        pair.step(job, control=BatchControl(report=kill))
    pair.configure("a", max_rate=None)
    pair.restart()
    progress = death.value.args[0]
    assert 0 < progress.done < progress.total
    return replace(progress, checkpoint=json.loads(json.dumps(progress.checkpoint)))


def test_slices_tile_the_file_and_the_old_one_stands_until_the_last(pair):
    job, progress = pair.job(MB), None
    put(pair.target / "file", b"old")
    for end in (1, 70_001, 70_001, MB - 1):
        outcome = pair.step(job, progress, end)
        progress = outcome.progress
        assert (outcome.status, progress.done) == ("ok", end)
        assert (pair.target / "file").read_bytes() == b"old"
    assert pair.step(job, progress).result == {"xxh128": xxh3_128_hexdigest((pair.source / "file").read_bytes())}
    assert contents(pair.target) == contents(pair.source)


def test_no_byte_is_sent_or_read_back_twice(upload, server):
    job = upload.job(MB)
    upload.step(job, upload.step(job, end=MB // 2).progress)
    assert server.bytes_written == server.bytes_read == MB


def test_a_killed_copy_goes_on_from_its_checkpoint(upload, server):
    job = upload.job(2 * MB)
    progress, server.bytes_written = killed(upload, job), 0
    assert not (upload.target / "file").exists()
    assert upload.step(job, progress).status == "ok"
    assert server.bytes_written == 2 * MB - progress.done
    assert contents(upload.target) == contents(upload.source)


@pytest.mark.parametrize("damage", ["flipped", "cut", "removed", "checkpoint lost"])
def test_a_damaged_partial_file_is_started_again(pair, damage):
    job = pair.job(MB)
    progress = pair.step(job, end=MB // 2).progress
    pair.restart()
    partial = pair.partial()
    data = partial.read_bytes()
    if damage == "removed":
        partial.unlink()
    elif damage == "checkpoint lost":
        progress = None
    else:
        partial.write_bytes(data[:100] if damage == "cut" else bytes([data[0] ^ 1]) + data[1:])
    assert pair.step(job, progress).status == "ok"
    assert contents(pair.target) == contents(pair.source)


def test_damage_during_a_pause_fails_the_checksum(pair):
    job = pair.job(MB)
    progress = pair.step(job, end=MB // 2).progress
    with pair.partial().open("r+b") as partial:
        partial.write(b"damage")
    outcome = pair.step(job, progress)
    assert (outcome.status, outcome.retry, outcome.progress.done) == ("failed", True, 0)
    assert "checksum" in outcome.error
    assert contents(pair.target) == {}


def test_a_stop_keeps_what_was_written_and_a_discard_removes_it(pair):
    job = pair.job(4 * MB)
    pair.configure("b", max_rate="1 MB/s")
    control = BatchControl(report=lambda progress, place: control.stop.set())
    outcome = pair.step(job, control=control)
    assert outcome.status == "stopped"
    assert 0 < outcome.progress.done == pair.partial().stat().st_size < 4 * MB
    pair.discard(job)
    pair.discard(job)
    assert contents(pair.target) == {}


def test_a_stop_during_verification_leaves_an_empty_last_piece(local, monkeypatch):
    job, control, pread = local.job(MB), BatchControl(), os.pread
    progress = local.step(job, end=MB - 1).progress
    written = local.partial().stat().st_ino

    def stopping(descriptor, length, offset):
        if os.fstat(descriptor).st_ino == written:
            control.stop.set()
        return pread(descriptor, length, offset)

    monkeypatch.setattr(os, "pread", stopping)
    outcome = local.step(job, progress, control=control)
    assert (outcome.status, outcome.progress.done) == ("stopped", MB)
    assert local.step(job, outcome.progress).status == "ok"
    assert contents(local.target) == contents(local.source)


def test_a_stopped_batch_leaves_only_whole_files(local):
    for number in range(50):
        put(local.source / f"{number:02}", 1000, number)
    local.configure("a", max_rate="40 kB/s")
    control, jobs = BatchControl(), local.expand().jobs

    def source(ranges):
        if ranges[0].path >= "10":
            control.stop.set()
        return local.engine.read(local.a, ranges)

    outcomes = local.move(*map(piece, jobs), control=control, source=source)
    assert [outcome.status for outcome in outcomes] == ["ok"] * 10 + ["stopped"] * 40
    assert sorted(contents(local.target)) == [f"{number:02}" for number in range(10)]


def test_checkpoints_come_at_least_for_each_second_of_bytes(local):
    job, reports = local.job(150_000), []
    local.configure("a", max_rate="100 kB/s")
    local.step(job, control=BatchControl(report=lambda progress, place: reports.append(progress)))
    marks = [0, *(progress.done for progress in reports), 150_000]
    assert all(0 <= later - earlier <= 100_000 for earlier, later in pairwise(marks))


@pytest.mark.parametrize("size", [10, MB])
def test_a_kill_after_the_rename_costs_nothing(pair, size):
    job = pair.job(size)
    progress = pair.step(job, end=size // 2).progress if size == MB else None
    pair.step(job, progress)
    finished = (pair.target / "file").stat().st_ino
    pair.restart()
    assert pair.step(job, progress).result == {"unchanged": True}
    assert (pair.target / "file").stat().st_ino == finished
    assert contents(pair.target) == contents(pair.source)


@pytest.mark.parametrize("size", [MB // 4, MB, 2 * MB])
def test_a_source_that_changed_in_a_pause_starts_again(pair, size):
    job = pair.job(MB)
    progress = pair.step(job, end=MB // 2).progress
    put(pair.source / "file", size, seed=1)
    outcome = pair.step(job, progress)
    assert (outcome.status, outcome.progress.done, outcome.progress.total) == ("ok", size, size)
    assert contents(pair.target) == contents(pair.source)


def test_a_source_that_changes_in_a_slice_never_arrives_mixed(pair):
    job = pair.job(4 * MB)
    pair.configure("a", max_rate="2 MB/s")
    outcome = pair.step(
        job, control=BatchControl(report=lambda progress, place: put(pair.source / "file", 4 * MB, seed=1))
    )
    assert (outcome.status, outcome.retry, outcome.progress.done) == ("failed", True, 0)
    assert "changed" in outcome.error
    assert contents(pair.target) == {}


def test_a_local_change_shows_even_if_size_and_time_are_put_back(local):
    job = local.job(MB)
    progress = local.step(job, end=MB // 2).progress
    put(local.source / "file", bytes(MB))
    local.step(job, progress)
    assert contents(local.target) == {"file": bytes(MB)}


def test_two_changes_in_one_second_show_over_sftp(connect):
    pair = connect("download")
    job = pair.job(MB)
    time.sleep(1.05 - time.time() % 1)
    (pair.source / "file").write_bytes(b"1" * MB)
    progress = pair.step(job, end=MB // 2).progress
    (pair.source / "file").write_bytes(b"2" * MB)
    pair.step(job, progress)
    assert contents(pair.target) == {"file": b"2" * MB}


@pytest.mark.parametrize("size", [0, 5, 20, MB])
def test_a_file_resized_before_its_turn_arrives_as_it_is_now(pair, size):
    job = pair.job(10)
    put(pair.source / "file", size, seed=1)
    outcome = pair.step(job)
    assert (outcome.status, outcome.progress.done, outcome.progress.total) == ("ok", size, size)
    assert contents(pair.target) == contents(pair.source)


def test_a_file_that_has_outgrown_its_listing_tells_its_size_before_it_goes(local):
    job, heard = local.job(10), []
    os.truncate(local.source / "file", 5 << 30)
    control = BatchControl(report=lambda progress, place: (heard.append(progress), control.stop.set()))
    assert local.step(job, control=control).status == "stopped"
    assert [(progress.done, progress.total) for progress in heard] == [(0, 5 << 30)]
    assert contents(local.target) == {}


@pytest.mark.parametrize("rewritten", [False, True])
def test_a_writer_that_wakes_after_its_successor_finished_does_no_harm(pair, rewritten):
    job = pair.job(MB)
    successor = pair.successor()
    pair.configure("a", max_rate="200 kB/s")

    def freeze(progress, place):
        if (pair.target / "file").exists():
            return
        if rewritten:
            put(pair.source / "file", MB, seed=1)
        assert successor.step(job, progress).status == "ok"

    assert pair.step(job, control=BatchControl(report=freeze)).status == "failed"
    successor.close()
    assert contents(pair.target) == contents(pair.source)
    assert pair.expand().unchanged == 1


@pytest.mark.parametrize("size", [10, MB])
def test_a_writer_frozen_before_its_rename_cannot_publish_its_successors_half(pair, monkeypatch, size):
    job, publish = pair.job(size), Destination.publish
    successor, halves = pair.successor(), []

    def freeze(*arguments, **options):
        monkeypatch.setattr(Destination, "publish", publish)
        halves.append(successor.step(job, end=size // 2))
        publish(*arguments, **options)

    monkeypatch.setattr(Destination, "publish", freeze)
    assert pair.step(job).status == "failed"
    assert not (pair.target / "file").exists()
    assert successor.step(job, halves[0].progress).status == "ok"
    successor.close()
    assert contents(pair.target) == contents(pair.source)
