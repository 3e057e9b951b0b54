"""Each failure names its cause, and spares the other files."""

import errno
import logging
import os
import resource
import threading
from urllib.parse import quote

import pytest

from scheduler.domain.errors import InputError
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.engines.builtin.destination import Destination
from scheduler.work.transfers.engines.builtin.pacing import MAX_CHUNK
from scheduler.work.transfers.engines.tasks import BatchControl
from scheduler.work.transfers.stores.local import LocalFile
from tests.support.sftp import PASSWORD, USER, sftp_server
from tests.support.transfers import contents, piece, put

MB = 1 << 20


@pytest.mark.parametrize("size", [10, 300_000])
def test_one_bad_file_spares_the_rest(pair, size):
    for name in ("blocked/x", "folder", "good", "missing", "pipe"):
        put(pair.source / name, size)
    pieces = list(map(piece, sorted(pair.expand().jobs, key=lambda job: job.id)))
    put(pair.target / "blocked", b"")
    (pair.target / "folder").mkdir()
    (pair.source / "missing").unlink()
    (pair.source / "pipe").unlink()
    os.mkfifo(pair.source / "pipe")
    blocked, folder, good, missing, pipe = pair.move(*pieces)
    assert "cannot write b:blocked/x: Not a directory" in blocked.error
    assert "cannot write b:folder: Is a directory" in folder.error
    assert "cannot read a:missing: No such file" in missing.error
    assert "cannot read a:pipe: it is no longer a regular file" in pipe.error
    assert good.status == "ok"
    assert sorted(contents(pair.target)) == ["blocked", "folder", "good"]


@pytest.mark.parametrize("size", [10, MB])
@pytest.mark.parametrize(("fault", "cause"), [("full_for", "No space left"), ("corrupt", "checksum")])
def test_a_bad_write_leaves_nothing_and_can_be_tried_again(upload, server, size, fault, cause):
    job = upload.job(size)
    server.after(size // 2, lambda: setattr(server.faults, fault, 1))
    outcome = upload.step(job)
    assert (outcome.status, outcome.retry) == ("failed", True)
    assert cause in outcome.error
    assert contents(upload.target) == {}
    assert upload.step(job, outcome.progress).status == "ok"
    assert contents(upload.target) == contents(upload.source)


@pytest.mark.parametrize("later", [OSError(errno.ESPIPE, os.strerror(errno.ESPIPE)), StoppedError()], ids=repr)
def test_a_failed_read_back_is_not_hidden_by_what_befalls_the_next_write(local, monkeypatch, later):
    job, write = local.job(2 * MAX_CHUNK), LocalFile.write

    def spoil_then_fail(file, offset, data):
        if offset:
            raise later
        write(file, offset, bytes(len(data)))

    monkeypatch.setattr(LocalFile, "write", spoil_then_fail)
    outcome = local.step(job)
    assert (outcome.status, outcome.progress.done, contents(local.target)) == ("failed", 0, {})
    assert "fails the checksum" in outcome.error


def test_a_local_write_that_is_cut_short_is_not_taken_for_whole(local):
    job, limits = local.job(MB), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (MB - 1, limits[1]))
    try:
        outcome = local.step(job)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "File too large" in outcome.error
    assert local.step(job, outcome.progress).status == "ok"
    assert contents(local.target) == contents(local.source)


@pytest.mark.parametrize("end", [MB - 1, MB])
def test_a_failed_sync_is_not_mended_by_a_second(local, monkeypatch, end):
    job, fsync = local.job(MB), os.fsync
    progress = local.step(job, end=MB - 2).progress

    def fail_once(descriptor):
        monkeypatch.setattr(os, "fsync", fsync)
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, "fsync", fail_once)
    outcome = local.step(job, progress, end)
    assert (outcome.status, outcome.progress.done, contents(local.target)) == ("failed", 0, {})


def test_a_refused_permission_is_named(connect, server):
    pair = connect("download")
    job = pair.job(10)
    server.faults.denied = "file"
    assert "cannot read a:file: Permission denied" in pair.step(job).error


def test_a_folder_that_cannot_be_listed_is_a_job_that_fails(connect, server):
    pair = connect("download")
    put(pair.source / "closed/file", 1)
    put(pair.source / "open/file", 1)
    server.faults.denied = "closed"
    bad, good = pair.move(*map(piece, pair.expand().jobs))
    assert (good.status, bad.status, bad.retry) == ("ok", "failed", False)
    assert "cannot list a:closed: Permission denied" in bad.error


@pytest.mark.parametrize("fault", ["drop", "stall"])
def test_a_lost_connection_is_made_again_and_the_copy_resumes(remote, server, fault):
    job = remote.job(MB)
    progress = remote.step(job, end=MB // 2).progress
    if fault == "stall":
        remote.configure("a", stall_timeout=2)
        remote.configure("b", stall_timeout=2)
    server.after(100_000, server.drop if fault == "drop" else lambda: setattr(server.faults, "stalled", True))
    outcome = remote.step(job, progress)
    assert outcome.away == ("a" if "sftp" in remote.a.url.get_secret_value() else "b")
    assert "the connection was lost" in outcome.error
    assert outcome.progress.done >= MB // 2
    server.faults.stalled = False
    assert remote.step(job, outcome.progress).status == "ok"
    assert contents(remote.target) == contents(remote.source)


def test_a_batch_that_loses_its_connection_can_be_run_again(remote, server):
    for number in range(60):
        put(remote.source / str(number), 1000, number)
    pieces = list(map(piece, remote.expand().jobs))
    server.after(30_000, server.drop)
    left = [each for each, outcome in zip(pieces, remote.move(*pieces), strict=True) if outcome.status != "ok"]
    assert {outcome.status for outcome in remote.move(*left)} == {"ok"}
    assert contents(remote.target) == contents(remote.source)


def test_a_connection_lost_after_the_last_file_leaves_nothing_stray(upload, server, monkeypatch):
    job, settle = upload.job(10), Destination.settle
    with monkeypatch.context() as patch:
        patch.setattr(Destination, "settle", lambda *arguments: (server.drop(), settle(*arguments)))
        assert upload.step(job).away == "b"
    assert upload.step(job).skipped
    assert contents(upload.target) == contents(upload.source)


def test_a_discard_beside_a_running_task_does_not_fail_it(pair, monkeypatch):
    job, other, begin = pair.job(10), pair.job(10, "other"), Destination.begin
    monkeypatch.setattr(Destination, "begin", lambda *given, **named: (pair.discard(other), begin(*given, **named))[1])
    assert pair.step(job).status == "ok"


def test_a_stop_does_not_wait_for_a_stalled_server(upload, server):
    job, control = upload.job(MB), BatchControl()
    upload.configure("b", stall_timeout="1h")
    server.after(100_000, lambda: (setattr(server.faults, "stalled", True), control.stop.set()))
    assert upload.step(job, control=control).status == "stopped"


def test_a_server_without_extensions_will_do(upload, server):
    server.faults.plain = True
    put(upload.source / "file", MB)
    put(upload.target / "file", b"old")
    upload.copy()
    assert contents(upload.target) == contents(upload.source)


def test_a_server_that_is_down_is_named(local, tmp_path):
    job = local.job(1)
    with sftp_server(tmp_path / "keys") as server:
        local.b = server.processor("b", local.target)
    outcome = local.step(job)
    assert outcome.away == "b"
    assert "Connection refused" in outcome.error


@pytest.mark.parametrize("known", ["nothing", "another key", "an empty file"])
def test_host_keys_are_checked_unless_that_is_turned_off(upload, server, known):
    job = upload.job(1)
    upload.restart()
    if known == "nothing":
        upload.configure("b", known_hosts=None)
    else:
        with sftp_server(upload.source.parent / "other") as other:
            line = other.known_hosts.read_text().replace(f":{other.port} ", f":{server.port} ")
        server.known_hosts.write_text(line if known == "another key" else "")
    outcome = upload.step(job)
    assert (outcome.status, outcome.retry, outcome.away) == ("failed", False, None)
    assert "host key" in outcome.error
    with pytest.raises(InputError, match="host key"):
        upload.expand()
    upload.configure("b", check_host_key=False)
    assert upload.step(job).status == "ok"


def test_the_users_own_known_hosts_is_the_default(upload, server, tmp_path):
    put(tmp_path / ".ssh/known_hosts", server.known_hosts.read_bytes())
    upload.configure("b", known_hosts=None)
    assert upload.step(upload.job(1)).status == "ok"


@pytest.mark.parametrize("place", ["url", "setting"])
@pytest.mark.parametrize("password", [PASSWORD, "s3cr3t-but-wrong"])
def test_passwords_work_and_show_nowhere(upload, server, caplog, place, password):
    job = upload.job(1)
    caplog.set_level(logging.DEBUG)
    url = f"sftp://{USER}:{quote(password, safe='')}@127.0.0.1:{server.port}{upload.target}"
    upload.configure("b", identity_file=None, **({"url": url} if place == "url" else {"password": password}))
    outcome = upload.step(job)
    assert outcome.status == "ok" if password == PASSWORD else "login was refused" in outcome.error
    assert "s3cr3t" not in f"{outcome} {job} {upload.b} {caplog.text}"


@pytest.mark.parametrize(
    ("url", "cause"),
    [(None, "has no url"), ("sftp://u:s3cr3t/x@127.0.0.1/", "malformed"), ("nope://u:s3cr3t@x/", "not known")],
)
def test_a_bad_url_is_refused_without_its_password(local, url, cause):
    local.configure("a", url=url)
    with pytest.raises(InputError, match=cause) as refusal:
        local.expand()
    assert "s3cr3t" not in str(refusal.value)


def test_a_failure_is_told_while_the_other_files_are_still_under_way(local):
    bad, good, told = local.job(MB, "bad"), local.job(MB, "good"), threading.Event()
    (local.source / "bad").unlink()

    def source(ranges):
        assert ranges[0].path == "bad" or told.wait(60)
        return local.engine.read(local.a, ranges)

    control = BatchControl(finish=lambda outcome, place: outcome.status == "failed" and told.set())
    outcomes = local.move(piece(bad), piece(good), control=control, source=source)
    assert [outcome.status for outcome in outcomes] == ["failed", "ok"]
