"""What `archive`, `checksum` and `delete` do, here and over SFTP."""

import os
import stat

import pytest

from scheduler.domain.errors import InputError
from scheduler.domain.processors import Processor
from tests.support.openssh import Sshd
from tests.support.transfers import LONG_AGO, SFTP_SERVER, UNPRIVILEGED, Pair, contents, piece, put

MB = 1 << 20


@pytest.fixture(scope="module")
def sshd(tmp_path_factory):
    with Sshd(tmp_path_factory.mktemp("sshd")) as server:
        yield server


@pytest.fixture(params=["local", "upload", "download"])
def pair(request, local):
    if request.param != "local":
        end, root = ("b", local.target) if request.param == "upload" else ("a", local.source)
        local.configure(end, **request.getfixturevalue("sshd").table(root))
    return local


@pytest.fixture
def bound(local, tmp_path):
    """Both ends on a server that modes bind."""
    with Sshd(tmp_path / "bound", config=[f"Subsystem sftp {UNPRIVILEGED} {SFTP_SERVER}"], sftp=None) as server:
        local.configure("a", **server.table(local.source))
        local.configure("b", **server.table(local.target))
        yield local


def described(root):
    """All that an archive keeps, but for holes."""
    found, first_names = {}, {}
    for path in sorted([root, *root.rglob("*")]):
        status, name = path.lstat(), str(path.relative_to(root))
        content = os.readlink(path) if path.is_symlink() else None if path.is_dir() else path.read_bytes()
        first = first_names.setdefault(status.st_ino, name)
        found[name] = content, status.st_mode, status.st_uid, status.st_gid, int(status.st_mtime), first
    return found


def age(root):
    for number, path in enumerate([*root.rglob("*"), root]):
        os.utime(path, (LONG_AGO, LONG_AGO + number), follow_symlinks=False)


def test_an_archive_keeps_links_owners_and_times(pair):
    put(pair.source / "one/file", 1000)
    put(pair.source / "one/large", MB)
    (pair.source / "two/empty").mkdir(parents=True)
    (pair.source / "three").mkdir()
    for name, target in {"near": "one/file", "out": "/etc", "dangling": "no where", "two/up": ".."}.items():
        (pair.source / name).symlink_to(target)
    for name, target in {"two/twin": "one/file", "third": "one/file", "three/twin": "one/large"}.items():
        (pair.source / name).hardlink_to(pair.source / target)
    for name in ("one", "one/file", "near") if os.getuid() == 0 else ():
        os.chown(pair.source / name, 1234, 5678, follow_symlinks=False)
    (pair.source / "one/file").chmod(0o4750)
    (pair.source / "two").chmod(0o1770)
    age(pair.source)
    pair.copy(archive=True)
    assert described(pair.target) == described(pair.source)
    assert pair.expand(archive=True).jobs == []

    (pair.source / "near").unlink()
    (pair.source / "near").symlink_to("one/large")
    (pair.source / "fourth").hardlink_to(pair.source / "third")
    age(pair.source)
    pair.copy(archive=True)
    assert described(pair.target) == described(pair.source)


def test_names_that_are_no_longer_one_file_part(pair):
    put(pair.source / "one", b"same")
    (pair.source / "two").hardlink_to(pair.source / "one")
    pair.copy(archive=True)
    (pair.source / "two").unlink()
    put(pair.source / "two", b"same")
    (pair.source / "two").chmod(0o600)
    age(pair.source)
    os.utime(pair.source / "one", (LONG_AGO, LONG_AGO))
    os.utime(pair.source / "two", (LONG_AGO, LONG_AGO))
    pair.copy(archive=True)
    assert described(pair.target) == described(pair.source)


@pytest.mark.parametrize("archive", [False, True])
def test_new_content_does_not_reach_a_snapshot_that_shares_the_file(pair, tmp_path, archive):
    put(pair.source / "file", b"same")
    pair.copy()
    (tmp_path / "snapshot").hardlink_to(pair.target / "file")
    put(pair.source / "file", b"other")
    pair.copy(archive=archive)
    assert (tmp_path / "snapshot").read_bytes() == b"same"


def test_an_archive_keeps_holes_also_across_a_pause(pair):
    with (pair.source / "disk").open("wb") as file:
        for offset in (3 * MB, 9 * MB + 5):
            file.seek(offset)
            file.write(b"data")
        file.truncate(16 * MB)
    age(pair.source)
    job = pair.expand(archive=True).jobs[0]
    half = pair.step(job, end=5 * MB).progress
    pair.restart()
    assert pair.step(job, half).status == "ok"
    assert contents(pair.target) == contents(pair.source)
    assert (pair.target / "disk").stat().st_blocks * 512 < MB


def test_a_read_only_folder_is_kept_up_to_date(bound):
    put(bound.source / "shut/in/old", 1)
    for name in ("old", "new"):
        for folder in ("shut", "shut/in"):
            (bound.source / folder).chmod(0o755)
        (bound.source / "shut/in/old").rename(bound.source / "shut/in" / name)
        for folder in ("shut", "shut/in"):
            (bound.source / folder).chmod(0o555)
        age(bound.source)
        bound.copy(archive=True, delete=True)
        assert described(bound.target) == described(bound.source)


@pytest.mark.skipif(os.getuid() != 0, reason="only root can make a file of another's")
def test_an_owner_that_is_not_permitted_takes_the_set_id_bit_with_it(bound, caplog):
    put(bound.source / "tool", 1)
    os.chown(bound.source / "tool", 1234, 1234)
    (bound.source / "tool").chmod(0o6755)
    bound.copy(archive=True)
    assert stat.S_IMODE((bound.target / "tool").stat().st_mode) == 0o755
    assert "does not let us keep owners" in caplog.text


@pytest.mark.parametrize("size", [10, MB])
def test_a_checksum_sees_what_size_and_time_do_not(pair, size):
    for name in ("same", "rotten", "touched"):
        put(pair.source / name, size)
    pair.copy()
    put(pair.target / "rotten", bytes(size))
    assert pair.expand().jobs == []
    os.utime(pair.source / "touched", (LONG_AGO, LONG_AGO + 5))
    assert list(pair.attempt(checksum=True)) == ["b:rotten"]
    assert contents(pair.target) == contents(pair.source)


def test_what_the_source_lacks_is_deleted_but_nothing_through_a_link_or_excluded(pair, tmp_path):
    put(pair.source / "file", b"x")
    for name in ("extra", "old/deep/file", "mixed/file", "mixed/a.tmp", "cache/file", "../outside/file"):
        put(pair.target / name, b"x")
    (pair.target / "link").symlink_to(tmp_path / "outside")
    (pair.target / "old/link").symlink_to(tmp_path / "outside")
    before = contents(pair.target)
    assert pair.expand(delete=True).jobs
    assert contents(pair.target) == before
    pair.copy(delete=True, exclude=["*.tmp", "cache/"])
    assert sorted(contents(pair.target)) == ["cache", "cache/file", "file", "mixed", "mixed/a.tmp"]
    assert contents(tmp_path / "outside") == {"file": b"x"}


def test_only_what_is_included_is_deleted(local):
    for path in (local.source / "new.csv", local.target / "in/old.csv", local.target / "in/old.txt"):
        put(path, b"x")
    local.copy(delete=True, include="*.csv")
    assert sorted(contents(local.target)) == ["in", "in/old.txt", "new.csv"]


def test_a_name_that_has_changed_its_sort_is_replaced(pair):
    for path in ("source/was folder", "source/was file/in", "target/was folder/in", "target/was file"):
        put(pair.source.parent / path, 10)
    assert {outcome.status for outcome in pair.attempt().values()} == {"failed"}
    pair.copy(delete=True)
    assert contents(pair.target) == contents(pair.source)


@pytest.mark.parametrize("change", ["a link in its path", "the source has it", "it holds more"])
def test_a_deletion_spares_what_has_changed_since_the_listing(pair, change):
    put(pair.source / "in/kept", 1)
    pair.copy()
    put(pair.target / "in/old/file", 1)
    (job,) = pair.expand(delete=True).jobs
    spared = pair.target / "in/old/file"
    if change == "a link in its path":
        (pair.target / "in").rename(pair.target / "moved")
        (pair.target / "in").symlink_to("moved")
    elif change == "the source has it":
        put(pair.source / "in/old/file", 1)
    else:
        put(spared := pair.target / "in/old/new", 1)
    assert pair.step(job).status == ("ok" if change == "the source has it" else "failed")
    assert spared.exists()


@pytest.mark.parametrize("end", ["source", "target"])
def test_nothing_is_deleted_where_a_listing_failed(bound, end):
    for path in (bound.source / "shut/file", bound.target / "shut/file", bound.target / "shut/extra"):
        put(path, 1)
    (getattr(bound, end) / "shut").chmod(0o644)
    jobs = bound.expand(delete=True).jobs
    (getattr(bound, end) / "shut").chmod(0o755)
    assert "failed" in {outcome.status for outcome in bound.move(*map(piece, jobs))}
    assert sorted(contents(bound.target)) == ["shut", "shut/extra", "shut/file"]


@pytest.mark.parametrize("holds", ["nothing", "an empty folder", "what is excluded"])
def test_an_empty_source_deletes_only_if_that_is_allowed(local, holds):
    put(local.target / "precious", 1)
    if holds == "an empty folder":
        (local.source / "lost+found").mkdir()
    elif holds == "what is excluded":
        put(local.source / ".DS_Store", 1)
    with pytest.raises(InputError, match="--allow-empty"):
        local.expand(delete=True, exclude=".*")
    local.copy(delete=True, exclude=".*", allow_empty=True)
    assert "precious" not in contents(local.target)


def test_a_source_within_its_destination_is_not_deleted(tmp_path):
    put(tmp_path / "top/source/file", b"x")
    roots = tmp_path / "top/source", tmp_path / "top"
    pair = Pair(*roots, *(Processor(name=name, url=str(root)) for name, root in zip("ab", roots, strict=True)))
    pair.copy(delete=True)
    pair.close()
    assert contents(tmp_path / "top") == {"file": b"x", "source": None, "source/file": b"x"}


@pytest.mark.parametrize("size", [1000, 3 * MB])
def test_a_growing_log_is_taken_as_far_as_it_went(pair, size):
    job, log = pair.job(size), pair.source / "file"

    def source(ranges):
        chunks = pair.engine.read(pair.a, ranges)
        with log.open("ab") as file:
            file.write(b"another line\n")
        os.utime(log, (LONG_AGO, LONG_AGO + log.stat().st_size))  # A fresh time would cost a second's wait over SFTP.
        return chunks

    half = pair.step(job, end=size // 2, source=source).progress
    assert pair.step(job, half, source=source).status == "ok"
    copied = (pair.target / "file").read_bytes()
    assert size < len(copied) < log.stat().st_size  # As far as it went when the copy was taken up again.
    assert log.read_bytes().startswith(copied)


@pytest.mark.parametrize("size", [1000, 3 * MB])
@pytest.mark.parametrize("rewritten", [False, True])
def test_an_append_that_has_moved_only_the_times_is_told_from_a_rewrite(local, monkeypatch, size, rewritten):
    job, log, pread = local.job(size), local.source / "file", os.pread

    def change_under_the_last_read(descriptor, length, offset):
        data = pread(descriptor, length, offset)
        if offset + length == size and os.fstat(descriptor).st_ino == log.stat().st_ino:
            monkeypatch.setattr(os, "pread", pread)
            with log.open("r+b") as file:
                file.write(b"other bytes" * rewritten)
            os.utime(log)
            if not rewritten:
                monkeypatch.setattr("time.sleep", lambda seconds: os.truncate(log, size + 1))  # The append completes.
        return data

    monkeypatch.setattr(os, "pread", change_under_the_last_read)
    outcome = local.step(job)
    assert os.pread is pread
    assert ("changed" in (outcome.error or "")) == rewritten
    assert contents(local.target) == ({} if rewritten else {"file": log.read_bytes()[:size]})


@pytest.mark.parametrize("size", [MB, MB + 10])
def test_a_log_that_was_rewritten_is_not_taken_for_grown(pair, size):
    job = pair.job(MB)
    half = pair.step(job, end=MB // 2).progress
    put(pair.source / "file", size, seed=1)
    assert pair.step(job, half).status == "ok"
    assert contents(pair.target) == contents(pair.source)


def test_names_that_a_disk_takes_for_one_fail_there_and_arrive_elsewhere(upload, server):
    for seed, name in enumerate(["README", "readme", "Docs/x", "docs/x", "\u00e9", "e\u0301", "Other"]):
        put(upload.source / name, 10, seed)
    server.faults.folding = str(upload.target)
    failed = {name: outcome.error for name, outcome in upload.attempt().items() if outcome.status != "ok"}
    assert sorted(failed) == ["b:Docs/x", "b:README", "b:docs/x", "b:readme"]
    assert "only in case" in failed["b:readme"]
    upload.copy(exclude=["README", "Docs"])
    server.faults.folding = None
    upload.copy(delete=True)
    assert contents(upload.target) == contents(upload.source)


def test_a_change_of_case_deletes_nothing_on_a_disk_that_ignores_it(upload, server):
    for path in ("source/Docs/x", "source/File", "target/docs/x", "target/file", "target/extra"):
        put(upload.source.parent / path, b"x")
    server.faults.folding = str(upload.target)
    upload.copy(delete=True)
    assert contents(upload.target) == {"docs": None, "docs/x": b"x", "file": b"x"}
