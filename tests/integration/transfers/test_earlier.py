"""What a copy does to the jobs that an earlier one has left."""

import os
from datetime import UTC, datetime, timedelta

import pytest
import time_machine

from scheduler import Copy, Job, Scheduler, Settings
from scheduler.work.transfers import intake
from tests.support.transfers import contents, put


@pytest.mark.parametrize("stored", [("a:", "b:"), ("a:in", "b:in")])
@pytest.mark.parametrize("archive_first", [False, True])
def test_a_file_that_two_copies_ask_for_gets_what_both_asked(local, opened, stored, archive_first):
    put(local.source / "in/file", 10)
    (local.source / "in/file").chmod(0o2750)
    scheduler = opened()
    scheduler.copy(*stored, archive=archive_first)
    scheduler.copy("a:", "b:", archive=not archive_first)
    assert scheduler.run().failed == []
    assert (local.target / "in/file").stat().st_mode & 0o7777 == 0o2750


@pytest.mark.parametrize("stored", [("a:", "b:"), ("a:in", "b:in")])
def test_an_archive_links_the_files_that_a_plain_copy_has_waiting(local, opened, stored):
    put(local.source / "in/file", 10**6)
    (local.source / "in/other").hardlink_to(local.source / "in/file")
    scheduler = opened()
    scheduler.copy(*stored)
    assert {"b:in/file", "b:in/other"} <= set(scheduler.copy("a:", "b:", archive=True).stored)
    assert scheduler.run().failed == []
    assert (local.target / "in/other").samefile(local.target / "in/file")


@pytest.mark.parametrize("size", [10, 10**7])
def test_names_that_have_parted_since_the_listing_each_get_their_own_content(local, opened, size):
    put(local.source / "file", 10)
    (local.source / "other").hardlink_to(local.source / "file")
    scheduler = opened()
    scheduler.copy("a:", "b:", archive=True)
    (local.source / "other").unlink()
    (local.source / "other").write_bytes(b"x" * size)
    assert scheduler.run().failed == []
    assert contents(local.target) == contents(local.source)


@pytest.mark.parametrize("checksum_first", [False, True])
def test_a_checksum_is_compared_though_a_plain_copy_has_the_same_file_waiting(local, opened, checksum_first):
    for top, content, mode in ((local.source, "new", 0o600), (local.target, "old", 0o644)):
        (top / "file").write_text(content)
        (top / "file").chmod(mode)
        os.utime(top / "file", (1, 1))
    scheduler = opened()
    scheduler.copy("a:", "b:", checksum=checksum_first)
    scheduler.copy("a:", "b:", checksum=not checksum_first)
    assert scheduler.run().failed == []
    assert (local.target / "file").read_text() == "new"


def test_a_waiting_file_is_stored_again_only_for_something_new(local, opened):
    put(local.source / "file", 10)
    scheduler = opened()
    requests = {"route": "direct", "archive": True}, {}, {"route": "direct"}, {"route": "relay"}, {"archive": True}
    assert [len(scheduler.copy("a:file", "b:", **each).stored) for each in requests] == [1, 0, 0, 1, 0]


def test_a_file_that_comes_back_while_its_failure_is_being_cleared_is_copied(local, opened):
    put(local.source / "file", 10)
    put(local.source / "other", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:")
    (local.source / "file").unlink()
    assert scheduler.run().failed == ["b:file"]
    scheduler.copy("a:", "b:")
    put(local.source / "file", 10)
    scheduler.copy("a:", "b:")
    assert scheduler.run().failed == []
    assert contents(local.target) == contents(local.source)


def test_a_waiting_link_that_has_become_a_file_is_copied_as_one(local, opened):
    (local.source / "name").symlink_to("nowhere")
    scheduler = opened()
    scheduler.copy("a:", "b:", archive=True)
    (local.source / "name").unlink()
    put(local.source / "name", 10)
    scheduler.copy("a:", "b:")
    assert scheduler.run().failed == []
    assert contents(local.target) == contents(local.source)


@pytest.mark.parametrize("options", [{}, {"archive": True}, {"each_file": True}])
def test_the_waiting_job_of_a_file_that_is_gone_is_cleared(local, opened, options):
    put(local.source / "old/file", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:", **options)
    (local.source / "old").rename(local.source / "new")
    scheduler.copy("a:", "b:", **options)
    result = scheduler.run()
    assert (result.failed, result.left) == ([], 0)
    assert contents(local.target) == contents(local.source)


def test_copies_that_share_out_a_folder_by_patterns_leave_each_other_alone(local, opened):
    put(local.source / "first.csv", 10)
    put(local.source / "rest", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:", include=["*.csv"], archive=True)
    scheduler.copy("a:", "b:", exclude=["*.csv"], archive=True)
    assert scheduler.run().failed == []
    assert contents(local.target) == contents(local.source)


def test_a_file_that_was_stored_after_the_listing_is_not_taken_for_gone(local, opened, monkeypatch):
    put(local.source / "early", 10)
    scheduler = opened()

    def overtaken(*arguments):
        monkeypatch.undo()
        listed = intake.expanded(*arguments)
        put(local.source / "late", 10)
        scheduler.copy("a:", "b:")
        return listed

    monkeypatch.setattr("scheduler.api.expanded", overtaken)
    scheduler.copy("a:", "b:")
    scheduler.run()
    assert sorted(contents(local.target)) == ["early", "late"]


def test_a_copy_under_another_id_does_not_end_the_first(local, opened):
    put(local.source / "file", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:", id="first")
    assert scheduler.copy("a:", "b:", id="second").stored == ["second/file"]


def test_excluding_the_file_that_failed_lets_a_mirror_finish(local, opened):
    put(local.source / "bad", 10)
    put(local.source / "good", 10)
    put(local.target / "extra", 10)
    scheduler = opened()
    scheduler.copy("a:", "b:", delete=True)
    (local.source / "bad").unlink()
    assert scheduler.run().failed == ["b:bad"]
    scheduler.copy("a:", "b:", delete=True, exclude=["bad"])
    assert scheduler.run().left == 0
    assert list(contents(local.target)) == ["good"]


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize(
    ("source", "destination", "options"),
    [
        ("a:one", "b:", {}),
        ("a:one", "b:", {"delete": True, "exclude": ["keep"]}),
        ("a:other", "b:", {}),
        ("a:other/keep", "b:keep", {}),
        ("a:other/keep/file", "b:keep/file", {}),
    ],
)
def test_a_deletion_that_the_next_copy_does_not_repeat_is_called_off(
    local, opened, caplog, held, source, destination, options
):
    put(local.source / "one/new", 10)
    kept = put(local.target / "keep/file", 10)
    put(local.source / "other/keep/file", kept)
    scheduler = opened()
    scheduler.copy("a:one", "b:", delete=True)
    if held:
        (local.source / "one/new").unlink()  # As if the source were unmounted.
        assert scheduler.run().failed == ["b:new"]
    scheduler.copy(source, destination, **options)
    assert "An earlier copy was to delete b:keep. This one does not" in caplog.text
    assert scheduler.run().left == 0
    assert (local.target / "keep/file").read_bytes() == kept


def test_a_deletion_stands_if_the_next_copy_is_about_other_names(local, opened):
    put(local.source / "one/file", 10)
    put(local.source / "other/file.log", 10)
    put(local.target / "in/extra", 10)
    scheduler = opened()
    scheduler.copy("a:one", "b:in", delete=True)
    scheduler.copy("a:one", "b:elsewhere")
    scheduler.copy("a:other", "b:in", include=["*.log"])
    scheduler.run()
    assert sorted(contents(local.target / "in")) == ["file", "file.log"]


def test_a_tick_calls_off_no_deletion_but_its_own(local, opened):
    put(local.source / "file", 10)
    put(local.target / "extra", 10)
    scheduler = opened()
    scheduler.recur([Copy("a", "", "b", "")], "0 * * * *")
    scheduler.copy("a:", "b:", delete=True)
    with time_machine.travel(datetime.now(UTC) + timedelta(hours=1)):
        scheduler.run()
    assert list(contents(local.target)) == ["file"]


def test_cancelling_a_copy_reaches_its_files_though_its_folder_was_once_a_job(local, opened):
    scheduler = opened()
    scheduler.copy("a:", "b:new")
    scheduler.run()
    put(local.source / "file", 10)
    scheduler.copy("a:", "b:new")
    assert scheduler.cancel("b:new/") == ["b:new/file"]


def test_each_database_finds_earlier_jobs_under_a_name_that_looks_like_a_pattern(local, database_url):
    name = '100%_\\"é'
    put(local.source / "gone", 10)
    put(local.target / name / "keep", 10)
    with Scheduler(Settings(database=database_url, processors={"a": local.a, "b": local.b})) as scheduler:
        scheduler.copy("a:", f"b:{name}", delete=True)
        (local.source / "gone").rename(local.source / "new")
        scheduler.copy("a:", f"b:{name}")
        assert scheduler.run().failed == []
    assert sorted(contents(local.target / name)) == ["keep", "new"]


def test_a_job_that_is_asked_for_more_goes_on_from_where_it_was(local, opened):
    data = put(local.source / "file", 10**6)
    local.configure("b", max_rate=200_000)
    scheduler = opened()

    def stop_once_begun(ended, left):
        if any(copy.size_done for copy in scheduler.copies()):
            scheduler.stop()

    scheduler.run([Copy("a", "", "b", "")], progress=stop_once_begun)
    (stopped,) = scheduler.slices()
    local.configure("b", max_rate=None)
    scheduler = opened()
    assert "b:file" in scheduler.copy("a:", "b:", archive=True).stored
    scheduler.run()
    assert 0 < stopped.end == scheduler.slices("b:file")[-1].start
    assert contents(local.target) == {"file": data}


def test_a_copy_that_is_added_again_still_waits_for_what_it_waited_for(local, opened):
    put(local.source / "file", 10)
    scheduler = opened()
    scheduler.add([Job(id="dump", a="x", b="y", duration=1, command="false"), Copy("a", "", "b", "", after="dump")])
    scheduler.copy("a:", "b:", checksum=True)
    assert scheduler.run().stranded == {"b:file": "dump"}
