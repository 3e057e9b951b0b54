"""Copies that are stored and dispatched: what waits for what."""

import json
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import time_machine
from sqlalchemy import create_engine, text
from xxhash import xxh3_128_hexdigest

from scheduler import Job
from scheduler.domain.work import Copy
from scheduler.work.transfers.paths import fingerprint
from tests.support.openssh import Sshd
from tests.support.transfers import SFTP_SERVER, UNPRIVILEGED, contents, put


def states(scheduler):
    return {job.id: str(job.state) for job in scheduler.jobs()}


@pytest.mark.parametrize("each_file", [False, True])
def test_deletions_wait_until_every_file_has_arrived(local, opened, each_file):
    for name in ("one", "two", "gone", "three"):
        put(local.source / name, 10)
    for name in ("extra", "more"):
        put(local.target / name, 10)
    scheduler = opened()
    scheduler.copy("a:", "b:", delete=True, each_file=each_file)
    (local.source / "gone").unlink()
    assert scheduler.run().failed == ["b:gone"]
    assert sorted(contents(local.target)) == ["extra", "more", "one", "three", "two"]
    scheduler.copy("a:", "b:", delete=True, each_file=each_file)
    scheduler.run()
    assert contents(local.target) == contents(local.source)
    assert set(states(scheduler).values()) == {"done"}


@pytest.mark.parametrize("earlier", [{"each_file": True}, {}])
def test_deletions_wait_for_files_that_another_copy_stored(local, opened, earlier):
    put(local.source / "in/file", 10)
    put(local.target / "extra", 10)
    scheduler = opened()
    scheduler.copy("a:in", "b:in", **earlier)
    scheduler.copy("a:", "b:", delete=True)
    (local.source / "in/file").rename(local.source / "aside")
    assert scheduler.run().failed == ["b:in/file"]
    assert (local.target / "extra").exists()
    (local.source / "aside").rename(local.source / "in/file")
    scheduler.retry("b:in/file")
    scheduler.run()
    assert contents(local.target) == contents(local.source)


@pytest.mark.parametrize("options", [{}, {"each_file": True}, {"delete": True, "archive": True}])
def test_a_job_waits_for_the_whole_of_a_copy_by_its_id(local, opened, tmp_path, options):
    for name in ("one", "two", "three"):
        put(local.source / name, 10)
    put(local.target / "extra", 10)
    command = f"sh -c 'ls {local.target} >{tmp_path}/seen'"
    check = Job(id="check", a="x", b="y", duration=1, command=command, after=["night"])
    items, scheduler = [check, Copy("a", "", "b", "", id="night", release=0.5, **options)], opened()
    assert scheduler.run(items).failed == []
    assert (tmp_path / "seen").read_text().split() == ["extra", "one", "three", "two"]["delete" in options :]
    assert scheduler.add(items).stored == []


def test_a_folder_that_could_not_be_listed_is_cleared_once_it_is_mended(local, opened, tmp_path):
    put(local.source / "shut/file", 10)
    (local.source / "shut").chmod(0o644)
    with Sshd(tmp_path / "host", config=[f"Subsystem sftp {UNPRIVILEGED} {SFTP_SERVER}"], sftp=None) as server:
        local.configure("a", **server.table(local.source))
        scheduler = opened()
        scheduler.copy("a:", "b:")
        assert scheduler.run().failed == ["b:shut/"]
        (local.source / "shut").chmod(0o755)
        scheduler.copy("a:", "b:")
        assert scheduler.run().failed == []
    assert states(scheduler) == {"b:shut/": "done", "b:shut/file": "done"}


def test_a_recurring_mirror_follows_its_source(local, opened):
    scheduler = opened()
    put(local.source / "0", 10)
    scheduler.recur([Copy("a", "", "b", "", archive=True, checksum=True, delete=True)], "0 * * * *")
    for hours in (1, 2):
        (local.source / str(hours - 1)).rename(local.source / str(hours))
        (local.source / f"link{hours}").symlink_to(str(hours))
        with time_machine.travel(datetime.now(UTC) + timedelta(hours=hours)):
            assert scheduler.run().failed == []
        assert sorted(path.name for path in local.target.iterdir()) == sorted(p.name for p in local.source.iterdir())
    assert (local.target / "link1").is_symlink()


def test_a_job_file_asks_for_a_mirror(local, opened, tmp_path):
    put(local.source / "file", b"new")
    (local.source / "link").symlink_to("file")
    put(local.target / "file", b"old")
    put(local.target / "extra", b"old")
    (tmp_path / "copies.csv").write_text("source,destination,archive,checksum,delete\na:,b:,yes,yes,yes\n")
    assert opened().run(tmp_path / "copies.csv").failed == []
    assert contents(local.target) == {"file": b"new", "link": b"new"}


def test_a_file_that_the_first_release_left_half_done_carries_on(local, opened, tmp_path):
    data, scheduler = put(local.source / "file", 2_000_000), opened()
    scheduler.copy("a:file", "b:file")
    status = (local.source / "file").stat()
    put(partial := local.target / f".bisched-partial/{fingerprint('file')}.0123456789ab.ba9876543210", data[:900_000])
    begun = partial.stat().st_ino
    version = f"2000000/{status.st_mtime_ns}/{status.st_ctime_ns}/None"
    saved = {
        "source": version,
        "lineage": "0123456789ab",
        "length": 800_000,
        "xxh128": xxh3_128_hexdigest(data[:800_000]),
    }
    transfer = {"source": "file", "destination": "file", "size": 2_000_000}
    spec = {"id": "b:file", "a": "a", "b": "b", "duration": 0.02, "preemptible": True, "transfer": transfer}
    engine = create_engine(f"sqlite:///{tmp_path}/jobs.db")
    with engine.begin() as connection:
        change = text("UPDATE jobs SET progress = 800000, checkpoint = :saved, spec = :spec")
        connection.execute(change, {"saved": json.dumps(saved), "spec": json.dumps(spec)})
    engine.dispose()
    assert scheduler.run().failed == []
    assert contents(local.target) == {"file": data}
    assert (local.target / "file").stat().st_ino == begun


def test_a_large_copy_is_held_a_few_files_at_a_time_but_planned_whole(local, opened, monkeypatch):
    monkeypatch.setattr("scheduler.executor.reserve.MOST_HELD", 4)
    for number in range(30):
        put(local.source / f"{number:02}", 100_000)
    put(local.target / "extra", 1)
    local.configure("b", rate=10_000)
    scheduler, counts = opened(), []
    scheduler.copy("a:", "b:", delete=True)
    plan = scheduler.plan()
    assert plan.jobs[0].finish * plan.slot_seconds == pytest.approx(300, rel=0.01)
    scheduler.cancel(*(f"b:{number}" for number in range(10, 25)))
    assert scheduler.run(progress=lambda ended, left: counts.append(ended + left)).done == 15
    assert counts[0] >= 16
    assert max(Counter(each.started_at for each in scheduler.slices()).values()) <= 4
    assert (local.target / "extra").exists()
    scheduler.retry(*(f"b:{number}" for number in range(10, 25)))
    assert scheduler.run().done == 16
    assert contents(local.target) == contents(local.source)


def test_a_source_within_its_destination_is_not_written_to(local, opened):
    outer = put(local.source / "inner/file", 10)
    put(local.source / "inner/inner/file", 20)
    scheduler = opened()
    scheduler.copy("a:inner", "a:")
    assert scheduler.run().failed == ["a:inner/"]
    assert (local.source / "inner/file").read_bytes() == (local.source / "file").read_bytes() == outer


def test_a_link_that_stays_under_a_configured_root_is_followed_with_a_warning(local, opened, caplog):
    data = put(local.source / "sub/file", 10)
    (local.target / "roomy").mkdir()
    (local.target / "sub").symlink_to("roomy")
    scheduler = opened()
    scheduler.copy("a:", "b:")
    scheduler.run()
    assert (local.target / "roomy/file").read_bytes() == data
    assert "b:sub is a link, and the files go where it leads" in caplog.text


def test_a_path_object_is_on_this_machine_whatever_its_name(local, opened, monkeypatch):
    put(local.source / "a:b/file", 10)
    monkeypatch.chdir(local.source)
    scheduler = opened()
    scheduler.copy(Path("a:b"), local.target)
    scheduler.run()
    assert contents(local.target) == contents(local.source / "a:b")
