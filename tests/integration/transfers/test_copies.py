"""Copies that are stored and dispatched: when they are listed, what stops them, and what they record."""

import errno
import os
import shutil
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import time_machine
from sqlalchemy import func, select

from scheduler import Copy, InputError, Job, Scheduler, Settings
from scheduler.store import tables
from scheduler.work.transfers import manifest, run
from scheduler.work.transfers.listing.names import MOST_DEPTH
from scheduler.work.transfers.stores.local import LocalVolume
from tests.support.command import until
from tests.support.openssh import Sshd
from tests.support.postgres import free_port
from tests.support.transfers import SFTP_SERVER, UNPRIVILEGED, contents, put, rsync_changes


def command(name, script, **fields):
    return Job(id=name, a="x", b="y", duration=1, command=script, shell=True, **fields)


def tick(scheduler, hours):
    with time_machine.travel(datetime.now(UTC) + timedelta(hours=hours)):
        return scheduler.run()


@pytest.fixture
def after_listing(monkeypatch):
    """Calls a function once, when a copy that runs has been listed and has moved nothing."""

    def arrange(action):
        def carry_out(self, step):
            monkeypatch.setattr(run.CopyRun, "carry_out", real)
            action()
            return real(self, step)

        real = run.CopyRun.carry_out
        monkeypatch.setattr(run.CopyRun, "carry_out", carry_out)

    return arrange


@pytest.mark.parametrize("each_file", [False, True])
@pytest.mark.parametrize("source", ["", "dump"])
@pytest.mark.parametrize("first_night", [False, True])
def test_a_copy_after_a_dump_holds_that_dump(local, opened, first_night, source, each_file):
    if not first_night:
        put(local.source / "dump", b"last night")
        put(local.target / "dump", b"last night")
    dump = command("dump", f"printf tonight >{local.source}/dump")
    result = opened().run([Copy("a", source, "b", "", after="dump", each_file=each_file), dump])
    assert (result.unfinished, contents(local.target)) == ({}, {"dump": b"tonight"})


def test_each_tick_copies_its_own_dump_and_leaves_a_record(local, opened):
    scheduler, dump = opened(), command("dump", f"echo night >>{local.source}/dump")
    scheduler.recur([dump, Copy("a", "", "b", "", after="dump", archive=True, delete=True)], "0 * * * *")
    for night in (1, 2, 3):
        assert tick(scheduler, night).failed == []
        assert contents(local.target) == {"dump": b"night\n" * night}
    assert [(each.id, each.state, each.bytes) for each in scheduler.copies("1d")] == [
        ("b:/", "done", size) for size in (6, 12, 18)
    ]


def test_a_stored_copy_takes_the_source_as_it_is_when_it_starts(local, opened):
    put(local.source / "early", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:")
    (local.source / "early").rename(local.source / "late")
    assert scheduler.run().failed == []
    assert contents(local.target) == contents(local.source)


@pytest.mark.parametrize("way", ["file", "tick"])
def test_a_dead_host_or_a_missing_folder_holds_up_only_its_own_copy(local, tmp_path, way):
    put(local.source / "good/file", 10)
    processors = {"a": local.a, "b": local.b, "dead": {"url": f"sftp://127.0.0.1:{free_port()}/data"}}
    alerts = {"on_failure": f"sh -c 'echo $0 >>{tmp_path}/alerts' {{id}}", "give_up_after": 0, "retries": 0}
    (jobs := tmp_path / "jobs.csv").write_text("source,destination\ndead:,b:1\na:missing,b:2\na:good,b:3\n")
    with Scheduler(Settings(processors=processors, **alerts), database=tmp_path / "jobs.db") as scheduler:
        if way == "tick":
            scheduler.recur(jobs, "0 * * * *")
        result = scheduler.run(jobs) if way == "file" else tick(scheduler, 1)
        status = scheduler.status()
    assert contents(local.target / "3") == contents(local.source / "good")
    assert (result.failed, result.away, (tmp_path / "alerts").read_text()) == (["b:2/"], ["dead"], "b:2/\n")
    assert ([job.id for job in status.failed], [each.name for each in status.away]) == (["b:2/"], ["dead"])
    assert "a:missing is missing" in status.failed[0].error


def test_a_copy_by_itself_is_refused_if_it_cannot_be_listed(opened):
    scheduler = opened()
    with pytest.raises(InputError, match="a:missing is missing"):
        scheduler.copy("a:missing", "b:")
    assert scheduler.jobs() == []


def test_a_file_that_vanishes_is_a_warning_and_the_mirror_is_finished(local, opened, after_listing, caplog):
    for name in ("in/gone", "in/moved", "in/stays"):
        put(local.source / name, 10)
    for name in ("in/gone", "extra"):
        put(local.target / name, b"old")

    def churn():
        (local.source / "in/gone").unlink()
        (local.source / "in/moved").rename(local.source / "renamed")

    after_listing(churn)
    result = opened().run([Copy("a", "", "b", "", archive=True, delete=True)])
    assert (result.unfinished, rsync_changes(local.source, local.target)) == ({}, [])
    assert "a:in/gone vanished" in caplog.text
    assert [(each.files, each.files_done, each.deleted) for each in result.copies] == [(2, 2, 2)]


@pytest.mark.parametrize("delete", [False, True])
@pytest.mark.parametrize("names", [["one"], ["one", "two"]])
def test_a_source_that_is_unmounted_during_the_copy_fails_it(local, opened, after_listing, names, delete):
    for name in names:
        put(local.source / name, 10)
    put(local.target / "one", b"old")
    after_listing(lambda: (shutil.rmtree(local.source), local.source.mkdir()))
    result = opened().run([Copy("a", "", "b", "", delete=delete)])
    assert "mounted" in result.unfinished["b:/"]
    assert contents(local.target) == {"one": b"old"}


def test_a_log_that_grows_is_copied_as_far_as_it_went(local, opened, caplog):
    data, over = put(log := local.source / "log", 600_000), threading.Event()
    local.configure("a", max_rate="1 MB/s")

    def append():
        with log.open("ab", buffering=0) as file:
            while not over.wait(0.01):
                file.write(b"line\n")

    (writer := threading.Thread(target=append)).start()
    try:
        result = opened().run([Copy("a", "", "b", "", id="logs"), command("next", "true", after="logs")])
    finally:
        over.set()
        writer.join()
    copied = (local.target / "log").read_bytes()
    assert (result.unfinished, copied.startswith(data), log.read_bytes().startswith(copied)) == ({}, True, True)
    assert "a:log grew during the copy" in caplog.text


@pytest.mark.parametrize("each_file", [False, True])
def test_nothing_is_deleted_until_every_file_has_arrived(local, opened, monkeypatch, each_file):
    for name in ("one", "bad", "two"):
        put(local.source / name, 10)
    put(local.target / "extra", 10)
    scheduler, read = opened(), LocalVolume.read

    def read_badly(self, path, *arguments):
        if path.endswith("bad"):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return read(self, path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(LocalVolume, "read", read_badly)
        assert scheduler.run([Copy("a", "", "b", "", delete=True, each_file=each_file)]).failed == ["b:bad"]
    assert sorted(contents(local.target)) == ["extra", "one", "two"]
    assert "b:bad" in scheduler.retry("b:bad")
    assert scheduler.run().unfinished == {}
    assert contents(local.target) == contents(local.source)


def test_a_file_that_always_fails_spends_the_retries_though_others_keep_changing(local, tmp_path, monkeypatch):
    put(local.source / "bad", 10)
    (local.target / "bad").mkdir()
    listed = run.list_copy
    monkeypatch.setattr(
        run, "list_copy", lambda *given: (put(local.source / os.urandom(4).hex(), 9), listed(*given))[1]
    )
    settings = Settings(processors={"a": local.a, "b": local.b}, backoff=0)
    with Scheduler(settings, database=tmp_path / "jobs.db") as scheduler:
        assert scheduler.run([Copy("a", "", "b", "")]).failed == ["b:bad"]
        assert len(scheduler.attempts("b:bad")) == 3


@pytest.mark.parametrize("options", [{}, {"each_file": True}, {"delete": True, "archive": True}])
def test_a_job_waits_for_the_whole_of_a_copy_by_its_id(local, opened, tmp_path, options):
    for name in ("one", "two", "three"):
        put(local.source / name, 10)
    put(local.target / "extra", 10)
    check = command("check", f"ls {local.target} >{tmp_path}/seen", after="night")
    items, scheduler = [check, Copy("a", "", "b", "", id="night", release=0.2, **options)], opened()
    assert scheduler.run(items).failed == []
    assert (tmp_path / "seen").read_text().split() == ["extra", "one", "three", "two"]["delete" in options :]
    assert scheduler.add(items).stored == []


def test_a_failed_copy_is_forgotten_once_it_has_been_made(local, opened, tmp_path):
    put(local.source / "shut/file", 10)
    (local.source / "shut").chmod(0o644)
    with Sshd(tmp_path / "host", config=[f"Subsystem sftp {UNPRIVILEGED} {SFTP_SERVER}"], sftp=None) as server:
        local.configure("a", **server.table(local.source))
        scheduler = opened()
        scheduler.copy("a:", "b:")
        assert scheduler.run().failed == ["b:shut/"]
        (local.source / "shut").chmod(0o755)
        scheduler.copy("a:", "b:")
        assert scheduler.run().unfinished == {}
    assert {job.state for job in scheduler.jobs()} == {"done"}
    assert [each.state for each in scheduler.copies("1h")] == ["failed", "done"]


def test_a_job_file_asks_for_a_mirror(local, opened, tmp_path):
    put(local.source / "file", b"new")
    (local.source / "link").symlink_to("file")
    put(local.target / "file", b"old")
    put(local.target / "extra", b"old")
    (tmp_path / "copies.csv").write_text("source,destination,archive,checksum,delete\na:,b:,yes,yes,yes\n")
    assert opened().run(tmp_path / "copies.csv").failed == []
    assert contents(local.target) == {"file": b"new", "link": b"new"}


def test_a_copy_of_many_pages_is_one_job_and_is_planned_whole(local, database_url, monkeypatch):
    monkeypatch.setattr(manifest, "PAGE_ITEMS", 4)
    for number in range(30):
        put(local.source / f"{number:02}", 100_000)
    local.configure("b", rate=10_000)
    with Scheduler(Settings(database=database_url, processors={"a": local.a, "b": local.b})) as scheduler:
        assert len(scheduler.copy("a:", "b:").stored) == 30
        plan = scheduler.plan()
        assert [job.finish * plan.slot_seconds for job in plan.jobs] == [pytest.approx(300, rel=0.01)]
        assert scheduler.copies()[0].progress_line == "0 of 30 files, 0 B of 3 MB"
        assert scheduler.run().done == 30
        assert [job.id for job in scheduler.jobs(files=False)] == ["b:/"]
        assert (scheduler.copies(), len(scheduler.slices())) == ([], 1)
    assert contents(local.target) == contents(local.source)


def test_a_pause_costs_no_second_listing(local, opened, monkeypatch):
    put(local.source / "big", 1_500_000)
    local.configure("a", max_rate="1 MB/s")
    scheduler, listings, listed = opened(), [], run.list_copy
    monkeypatch.setattr(run, "list_copy", lambda *given: (listings.append(1), listed(*given))[1])
    scheduler.copy("a:", "b:")

    def interrupt():
        until(lambda: scheduler.copies()[0].size_done)
        scheduler.add([Job(a="a", b="b", duration=0.01, weight=100, command="true")])

    (thread := threading.Thread(target=interrupt)).start()
    scheduler.run()
    thread.join()
    first, second = scheduler.slices("b:big")
    assert (len(listings), first.end, contents(local.target)) == (1, second.start, contents(local.source))


@pytest.mark.parametrize("then", ["again", "vanished", "cancel"])
def test_a_stopped_copy_leaves_nothing_stray_whatever_follows(local, opened, then):
    put(local.source / "in/big", 10**7)
    put(local.source / "small", 10)
    local.configure("a", max_rate="300 kB/s")
    scheduler = opened()
    scheduler.run(
        [Copy("a", "", "b", "")],
        progress=lambda *counts: any(each.size_done > 10 for each in scheduler.copies()) and scheduler.stop(),
    )
    begun = local.partial().stat().st_ino
    local.configure("a", max_rate=None)
    scheduler = opened()
    if then == "cancel":
        assert "b:in/big" in scheduler.cancel("b:/")
    if then != "again":
        (local.source / "in/big").unlink()
    if then != "cancel":
        assert scheduler.run([Copy("a", "", "b", "")]).unfinished == {}
    assert contents(local.target) == contents(local.source)
    assert then != "again" or (local.target / "in/big").stat().st_ino == begun


def test_prune_forgets_the_old_runs_of_a_mirror_that_goes_on(local, opened):
    scheduler = opened()
    scheduler.recur([Copy("a", "", "b", "")], "0 * * * *")
    for hour in (1, 2, 30):
        put(local.source / "file", hour, hour)
        tick(scheduler, hour)
    with time_machine.travel(datetime.now(UTC) + timedelta(hours=31)):
        scheduler.prune("1d")
        assert (len(scheduler.slices()), [each.bytes for each in scheduler.copies("9d")]) == (1, [30])
    with scheduler._database.read() as transaction:
        assert transaction.execute(select(func.count()).select_from(tables.manifests)).scalar() == 1


def test_folders_past_the_limit_of_depth_fail_by_name_and_the_rest_arrives(local, opened):
    put(local.source / "file", 10)
    deepest = local.source
    for depth in range(1, 1201):
        (deepest := deepest / "d").mkdir()
        if depth == MOST_DEPTH:
            put(kept := deepest / "file", 10)
    try:
        result = opened().run([Copy("a", "", "b", "", archive=True)])
        assert f"more than {MOST_DEPTH} folders deep" in result.unfinished["b:/"]
        assert (local.target / kept.relative_to(local.source)).exists()
    finally:
        os.system(f"rm -rf {local.source} {local.target}")  # Python would recurse.


def test_a_copy_that_another_account_added_is_run_with_a_warning(local, opened, monkeypatch, caplog):
    put(local.source / "file", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:")
    monkeypatch.setattr(run, "account", lambda: "somebody-else")
    scheduler.run()
    assert "runs with the rights of somebody-else" in caplog.text


def test_a_source_within_its_destination_is_not_written_to(local, opened):
    outer = put(local.source / "inner/file", 10)
    put(local.source / "inner/inner/file", 20)
    scheduler = opened()
    scheduler.copy("a:inner", "a:")
    assert scheduler.run().failed == ["a:inner/"]
    assert (local.source / "inner/file").read_bytes() == (local.source / "file").read_bytes() == outer


def test_a_destination_within_its_source_is_left_out(local, opened):
    put(local.source / "file", b"x")
    for _ in range(2):
        assert opened().run([Copy("a", "", "a", "backup")]).unfinished == {}
    assert contents(local.source) == {"file": b"x", "backup": None, "backup/file": b"x"}


def test_a_link_that_stays_under_a_configured_root_is_followed_with_a_warning(local, opened, caplog):
    data = put(local.source / "sub/file", 10)
    (local.target / "roomy").mkdir()
    (local.target / "sub").symlink_to("roomy")
    opened().run([Copy("a", "", "b", "")])
    assert (local.target / "roomy/file").read_bytes() == data
    assert "b:sub is a link, and the files go where it leads" in caplog.text


def test_a_path_object_is_on_this_machine_whatever_its_name(local, opened, monkeypatch):
    put(local.source / "a:b/file", 10)
    monkeypatch.chdir(local.source)
    scheduler = opened()
    scheduler.copy(Path("a:b"), local.target)
    scheduler.run()
    assert contents(local.target) == contents(local.source / "a:b")
