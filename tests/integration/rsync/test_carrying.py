"""What arrives by rsync, and what does not."""

import os
import shutil
import stat
from dataclasses import replace

import pytest
from xxhash import xxh3_128_hexdigest

from scheduler.work.transfers.engines.tasks import BatchControl
from tests.support.packages import require
from tests.support.transfers import LONG_AGO, contents, put

NAMES = ["-rf", "#x", "; y ", "a\nb", "it's", '"$(touch pwned)"', "a[1]*?", "back\\#012", os.fsdecode(b"caf\xe9"), "é"]


def counting(host):
    """Makes the host's rsync note its statistics, and returns a function for the bytes that it has sent."""
    log = host.folder / "rsync.log"
    host.program(
        "rsync", f'case $1 in --version) ;; *) set -- --log-file={log} "$@";; esac\nexec {require("rsync")} "$@"'
    )
    return lambda: int(log.read_text().rpartition("] sent ")[2].split()[0].replace(",", ""))


@pytest.mark.parametrize("way", ["push", "pull", "upload", "download"])
def test_every_name_arrives_with_its_time_mode_and_checksum(rig, way):
    ends = rig(way, route="direct", a={"streams": 2})
    top = "we'ird $HOME [1]*\n\\é"
    for seed, name in enumerate(NAMES):
        put(ends.source / top / name, seed * 1000, seed)
        put(ends.source / top / "deep" / name / name, 10, seed)
    (ends.source / top / "empty").mkdir()
    (ends.source / top / "deep").chmod(0o750)
    (ends.source / top / "é").chmod(0o4751)
    jobs, finished = ends.jobs(top, top), {}

    def finish(outcome, place):
        finished[place] = (ends.target / jobs[place].transfer.destination).exists()

    outcomes = ends.perform(jobs, BatchControl(finish=finish))
    assert contents(ends.target) == contents(ends.source)
    for place, (job, outcome) in enumerate(zip(jobs, outcomes, strict=True)):
        assert outcome.status == "ok"
        if not job.transfer.folder:
            assert outcome.result == {"xxh128": xxh3_128_hexdigest((ends.source / job.transfer.source).read_bytes())}
            assert finished[place]
    assert [stat.S_IMODE((ends.target / top / name).stat().st_mode) for name in ("deep", "é")] == [0o750, 0o751]
    assert (ends.target / top / "#x").stat().st_mtime == LONG_AGO + 1
    assert {outcome.skipped for outcome in ends.carry([job for job in jobs if not job.transfer.folder])} == {True}


@pytest.mark.parametrize(("source", "destination"), [("image", "image"), ("image", "new [1]*\\name")])
def test_only_the_changed_part_of_a_file_is_sent(rig, source, destination):
    ends = rig("push")
    sent = counting(ends.hosts["a"])
    data = put(ends.target / destination, 2_000_000)
    put(ends.source / source, data[:1000] + b"inserted" + data[1000:], seed=1)
    ends.carry(ends.jobs(source, destination))
    assert contents(ends.target) == {destination: (ends.source / source).read_bytes()}
    assert sent() < 50_000


def test_an_archive_keeps_holes_and_hard_links_and_checksum_sees_through_size_and_time(rig):
    ends = rig("push", route="direct")
    sent = counting(ends.hosts["a"])
    put(ends.source / "holes", b"start")
    os.truncate(ends.source / "holes", 20_000_000)
    put(ends.source / "same", b"new")
    put(ends.target / "same", b"old")
    os.link(ends.source / "same", ends.source / "twin")
    ends.carry([job for job in ends.jobs(archive=True, checksum=True) if not job.transfer.folder])
    assert contents(ends.target) == contents(ends.source)
    assert (ends.target / "holes").stat().st_blocks < 1000
    assert (ends.target / "twin").samefile(ends.target / "same")
    assert sent() < 1_000_000


def test_a_missing_or_blocked_file_fails_alone(rig):
    ends = rig("push")
    for name in ("gone", "blocked", "link", "fine"):
        put(ends.source / name, 100)
    jobs = ends.jobs()
    (ends.source / "gone").unlink()
    (ends.source / "link").unlink()
    (ends.source / "link").symlink_to("/etc/passwd")
    (ends.target / "blocked").mkdir(parents=True)
    errors = {job.id: outcome.error for job, outcome in zip(jobs, ends.perform(jobs), strict=True)}
    assert errors.pop("b:fine") is None
    assert all(name.removeprefix("b:") in error for name, error in errors.items())
    assert contents(ends.target).keys() == {"blocked", "fine"}


def test_links_are_followed_only_under_the_root(rig, tmp_path):
    ends = rig("push", route="direct")
    for name in ("in/file", "out/file", "swapped/file", "final"):
        put(ends.source / name, 100)
    jobs = ends.jobs()
    put(tmp_path / "outside/file", b"private")
    shutil.rmtree(ends.source / "swapped")
    (ends.target / "real").mkdir(parents=True)
    (ends.target / "in").symlink_to("real")
    (ends.target / "final").symlink_to(tmp_path / "outside/file")
    for link in (ends.target / "out", ends.source / "swapped"):
        link.symlink_to(tmp_path / "outside")
    errors = {job.id: outcome.error for job, outcome in zip(jobs, ends.perform(jobs), strict=True) if outcome.error}
    assert errors.keys() == {"b:out/file", "b:swapped/file"}
    assert all("outside the processor's root" in error for error in errors.values())
    assert contents(tmp_path / "outside") == {"file": b"private"}
    assert contents(ends.target / "real") == contents(ends.source / "in")
    assert not (ends.target / "final").is_symlink()


@pytest.mark.parametrize("always", [False, True])
def test_a_file_that_changes_under_rsync_is_never_published_so(rig, always):
    """The change keeps the size and the time, and comes after rsync has read the file."""
    ends = rig("push")
    file, once = ends.source / "file", ends.source.with_name("changed")
    put(file, b"1111")
    put(ends.target / "file", b"old")
    change = f"printf 2222 >{file}; touch -d @{LONG_AGO} {file}; {'' if always else f'touch {once}'}"
    run = f'said=$({require("rsync")} "$@"); [ "$1" = --version ] || [ -e {once} ] || {{ {change}\n}}; echo "$said"'
    ends.hosts["a"].program("rsync", run)
    (outcome,) = ends.perform(ends.jobs())
    assert contents(ends.target) == {"file": b"old" if always else b"2222"}
    assert ("changed while" in outcome.error) if always else outcome.result == {"xxh128": xxh3_128_hexdigest(b"2222")}


def test_files_are_synced_before_their_rename_and_folders_after(rig):
    ends = rig("upload")
    log = ends.hosts["b"].folder / "calls"
    for name in ("sync", "mv"):
        ends.hosts["b"].program(name, f'echo "{name} $*" >>{log}; exec {shutil.which(name)} "$@"')
    put(ends.source / "new/file", 10)
    ends.carry(ends.jobs())
    before, _, after = log.read_text().partition("mv ")
    assert "/new/file" in before
    assert f"{ends.target}/new" in after.partition("\n")[2]


@pytest.mark.parametrize(("program", "cause"), [("sync", "could not be synced"), ("mv", "disk is full")])
def test_a_failed_sync_or_rename_is_a_failure(rig, program, cause):
    ends = rig("upload")
    put(ends.source / "file", b"new")
    put(ends.target / "file", b"older")
    fail = f'case $* in *partial*) echo "{program}: x: No space left on device" >&2; exit 1;; esac'
    ends.hosts["b"].program(program, fail)
    (outcome,) = ends.perform(ends.jobs())
    assert cause in outcome.error
    assert contents(ends.target) == {"file": b"older"}


def test_a_file_that_rsync_cannot_write_fails_by_name_and_the_others_go_on(rig):
    ends = rig("upload")
    put(ends.source / "big", 500_000)
    put(ends.source / "small", 10)
    ends.hosts["b"].program("rsync", f'ulimit -f 100; trap "" XFSZ; exec {require("rsync")} "$@"')
    big, small = ends.perform(ends.jobs())
    assert (big.error, small.status) == ("cannot write b:big: File too large", "ok")


def test_a_job_stored_by_the_last_release_is_carried(rig):
    ends = rig("pull", route="direct")
    put(ends.source / "x/y/file", 10)
    (ends.source / "x").chmod(0o711)
    (job,) = ends.jobs()
    ends.carry([replace(job, transfer=replace(job.transfer, depth=0, copy=None))])
    assert contents(ends.target) == contents(ends.source)
    assert stat.S_IMODE((ends.target / "x").stat().st_mode) == 0o711


def test_a_mirror_is_not_written_through_a_link_that_appeared_after_the_listing(rig):
    ends = rig("upload")
    put(ends.source / "sub/file", 10)
    jobs = [job for job in ends.jobs(archive=True) if job.transfer.is_file]
    (ends.target / "other").mkdir(parents=True)
    (ends.target / "sub").symlink_to("other")
    (outcome,) = ends.perform(jobs)
    assert "a mirror never follows" in outcome.error
    assert contents(ends.target / "other") == {}


def test_names_that_the_source_has_parted_are_parted_in_the_mirror(rig):
    ends = rig("upload", route="direct")
    for path in (ends.source / "one", ends.source / "two", ends.target / "one"):
        put(path, b"same")
    os.link(ends.target / "one", ends.target / "two")
    ends.carry([job for job in ends.jobs(archive=True) if job.transfer.is_file])
    assert not (ends.target / "one").samefile(ends.target / "two")


def test_permissions_fail_only_the_files_that_they_bar(rig):
    powerless = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.getuid() == 0 else []
    ends = rig("push", route="direct", server={"prefix": powerless})
    for name in ("top", "open/fine", "open/secret"):
        put(ends.source / name, 10)
    (ends.source / "open/fine").chmod(0o444)
    (ends.source / "open/secret").chmod(0)
    (ends.target / "open").mkdir(parents=True)
    ends.target.chmod(0o555)
    jobs = ends.jobs()
    errors = sorted(outcome.error.partition(";")[0] for outcome in ends.perform(jobs) if outcome.error)
    assert errors == ["cannot read a:open/secret: Permission denied", "cannot write b:top: Permission denied"]
    assert contents(ends.target).keys() == {"open", "open/fine"}
