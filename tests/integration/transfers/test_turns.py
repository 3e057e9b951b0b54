"""Copies whose destinations overlap."""

import os
import threading
from itertools import pairwise, permutations

import pytest

from scheduler import Copy, InputError, Job, Scheduler, Settings
from scheduler.domain.processors import Processor
from scheduler.work.transfers.ends import copy_of
from tests.support.command import until
from tests.support.postgres import free_port
from tests.support.services import serving, state
from tests.support.transfers import contents, put, rsync_changes


@pytest.mark.parametrize("order", list(permutations(["outer", "inner", "outer again"])), ids=" then ".join)
def test_nested_copies_are_both_made(local, opened, order):
    put(local.source / "d/f", 10)
    (local.source / "d").chmod(0o550)
    scheduler = opened()
    for place, name in enumerate(order):
        scheduler.copy(*(("a:d", "b:d") if name == "inner" else ("a:", "b:")), archive=True)
        (local.source / "d").chmod(0o750)
        put(local.source / f"d/{place}", 10)
        (local.source / "d").chmod(0o550)
    assert (scheduler.run().unfinished, rsync_changes(local.source, local.target)) == ({}, [])


def test_they_go_one_at_a_time_and_in_the_order_of_their_requests(local, opened):
    put(local.source / "first/file", 10**6)
    put(local.source / "second/file", 10)
    put(local.source / "third/inner", 10)
    for end in "ab":
        local.configure(end, ports=3)
    scheduler = opened()
    scheduler.copy("a:first", "b:", delete=True)
    scheduler.copy("a:second", "b:", weight=10)
    scheduler.copy("a:third", "b:sub", weight=100)
    scheduler.run()
    slices = scheduler.slices()
    assert [each.job for each in slices] == ["b:/", "b:/ (2)", "b:sub/"]
    assert all(earlier.ended_at <= later.started_at for earlier, later in pairwise(slices))
    assert {name: len(data or b"") for name, data in contents(local.target).items()} == {
        "file": 10,
        "sub": 0,
        "sub/inner": 10,
    }


def test_an_earlier_copy_that_waits_for_a_later_one_is_no_cycle(local, opened):
    put(local.source / "in/file", 10)
    between = Job(id="between", a="x", b="y", duration=1, command="true", after="inner")
    items = [Copy("a", "", "b", "", after="between"), between, Copy("a", "in", "b", "in", id="inner")]
    assert opened().run(items).unfinished == {}


@pytest.mark.parametrize("hold", ["drain", "release"])
def test_a_copy_that_cannot_start_holds_up_no_other(local, opened, hold):
    put(local.source / "file", 10)
    put(local.target / "old/file", 10)
    scheduler = opened()
    scheduler.copy("b:old", "b:new", release=3600 * (hold == "release"))
    scheduler.copy("b:old", "a:new", release=3600 * (hold == "release"))
    scheduler.drain(*["b"] * (hold == "drain"))
    assert scheduler.run_copy(Copy("a", "file", "a", "new/other")).unfinished == {}
    assert [each.job for each in scheduler.slices()] == ["a:new/other"]


def test_a_mirror_that_is_added_again_after_names_have_changed_their_sort(local, opened):
    put(local.source / "b", 10)
    put(local.source / "d", 10)
    put(local.target / "b/inside", 10)
    put(local.target / "d", 20)
    scheduler = opened()
    scheduler.copy("a:", "b:", delete=True, archive=True)
    for name in "bd":
        (local.source / name).unlink()
    put(local.source / "d/inside", 10)
    result = scheduler.run([Copy("a", "", "b", "", delete=True, archive=True)])
    assert (result.unfinished, rsync_changes(local.source, local.target)) == ({}, [])


def test_an_archive_links_what_a_waiting_checksum_copy_brings(local, opened):
    put(local.source / "file", b"new")
    (local.source / "other").hardlink_to(local.source / "file")
    for name in ("file", "other"):
        put(local.target / name, b"old")
    scheduler = opened()
    scheduler.copy("a:", "b:", checksum=True)
    scheduler.copy("a:", "b:", archive=True)
    assert scheduler.run().unfinished == {}
    assert contents(local.target) == contents(local.source)
    assert (local.target / "other").samefile(local.target / "file")


def test_the_same_copy_is_stored_once_while_it_waits(local, opened):
    put(local.source / "file", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:")
    put(local.source / "new", 10)
    again = scheduler.copy("a:", "b:", weight=500)
    assert (again.stored, again.skipped) == (["b:new"], ["b:file"])
    assert [(job.id, job.weight) for job in scheduler.jobs(files=False)] == [("b:/", 500)]


@pytest.mark.parametrize("name", ["", "night"])
def test_a_copy_that_is_asked_for_while_it_runs_brings_the_new_content(local, opened, name):
    for number in range(6):
        put(local.source / str(number), 200_000, number)
    local.configure("b", max_rate="1 MB/s")
    first, second, copy = opened(), opened(), Copy("a", "", "b", "", id=name, retries=2)
    (thread := threading.Thread(target=first.run, args=[[copy]])).start()
    until(lambda: any(each.name.isdigit() for each in local.target.iterdir()))
    for number in range(6):
        put(local.source / "next", 200_000, number + 10)
        os.replace(local.source / "next", local.source / str(number))
    assert second.run_copy(copy).unfinished == {}
    assert contents(local.target) == contents(local.source)
    thread.join()


def test_an_id_that_an_unfinished_copy_has_is_not_given_to_other_ends(local, opened):
    put(local.source / "file", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:one", id="night")
    with pytest.raises(InputError, match="already stored with other ends"):
        scheduler.copy("a:", "b:two", id="night")


@pytest.mark.parametrize("correction", [{}, {"delete": True, "exclude": "/kept"}, {"delete": True, "max_delete": 0}])
@pytest.mark.parametrize("to", [[], ["b:two"]], ids=["one host", "two hosts"])
def test_a_corrected_mirror_replaces_the_unfinished_one(local, opened, tmp_path, caplog, to, correction):
    database = tmp_path / "jobs.db"
    put(local.source / "file", 10)
    put(local.target / "one/kept", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:one", to=to, delete=True)
    if "exclude" in correction:  # It is tried while its host is away.
        down = Processor(name="b", url=f"sftp://127.0.0.1:{free_port()}/")
        with Scheduler(Settings(processors={"a": local.a, "b": down}, give_up_after=0), database=database) as first:
            assert first.run().away == ["b"]
    scheduler.copy("a:", "b:one", to=to, **correction)
    scheduler.run()
    assert sorted(contents(local.target / "one")) == ["file", "kept"]
    assert "replaces the unfinished copy b:one/" in caplog.text


@pytest.mark.parametrize("option", ["include", "exclude"])
def test_mirrors_of_other_files_to_one_place_are_both_made(local, opened, caplog, option):
    scheduler = opened()
    for suffix in ("log", "db"):
        put(local.source / f"new.{suffix}", 10)
        put(local.target / f"old.{suffix}", 10)
        scheduler.copy("a:", "b:", delete=True, **{option: f"*.{suffix}"})
    assert ("To stop that: bisched cancel b:/" in caplog.text) == (option == "exclude")
    assert (scheduler.run().unfinished, contents(local.target)) == ({}, contents(local.source))


@pytest.mark.parametrize("to", [[], ["b:two"]], ids=["to one host", "to two"])
def test_a_host_that_leaves_a_list_holds_up_no_follower(local, opened, to):
    put(local.source / "file", 10)
    put(local.target / "bad", 10)
    scheduler, announce = opened(), Job(id="announce", a="x", b="y", duration=1, command="true", after="push")
    with serving(scheduler):
        assert "announce" in opened().run([copy_of("a:", "b:one", to=[*to, "b:bad"], id="push"), announce]).stranded
        with pytest.raises(InputError, match=r"several jobs; name one of them, such as 'push \(b:"):
            scheduler.attempts("push")
        assert opened().run([copy_of("a:", "b:one", to=to, id="push"), announce]).unfinished == {}


def test_a_follower_waits_for_the_hosts_that_are_pushed_to_again(local, opened, tmp_path):
    put(local.source / "file", 10)
    put(local.target / "bad", 10)
    push = copy_of("a:", str(tmp_path / "held"), to=["b:bad"], id="push")
    scheduler, announce = opened(), Job(id="announce", a="x", b="y", duration=1, command="true", after="push")
    with serving(scheduler):
        opened().run([push, announce])
        (local.target / "bad").unlink()
        scheduler.drain("file:///")
        opened().run([push, announce])
        opened().run([Job(a="x", b="y", duration=1, command="true")])
        assert [state(scheduler, name) for name in ("push (b:bad)", "announce")] == ["done", "pending"]
