"""What keeps a copy from deleting by mistake, or from writing to the wrong disk."""

import logging
import os
import shutil
import subprocess

import pytest

from scheduler import Scheduler, Settings
from scheduler.domain.errors import InputError
from tests.support.transfers import contents, put


def test_a_missing_slash_does_not_cost_the_rest_of_a_backup(pair):
    for path in (pair.source / "photos/a", pair.target / "photos/a", pair.target / "documents/b"):
        put(path, 1)
    with pytest.raises(InputError, match="name b:photos as the destination, or end the source with a slash"):
        pair.expand("photos", archive=True, delete=True)
    assert "Unlike rsync" in pair.expand("photos").warnings[0]
    for meant in ("photos/", "photos/."):
        assert "delete b:documents/" in [job.id for job in pair.expand(meant, delete=True).jobs]
    put(pair.source / "photos/photos/a", 1)
    assert pair.expand("photos", delete=True).warnings == []


def test_more_deletions_than_the_limit_are_all_held_back_and_fewer_are_counted(local, opened, caplog):
    caplog.set_level(logging.INFO, "scheduler")
    for path in ("source/new", "source/same", "target/same", "target/old/one", "target/two"):
        put(local.source.parent / path, 1)
    scheduler = opened()
    scheduler.copy("a:", "b:", delete=True, max_delete=2)
    (failed,) = scheduler.run().failed
    assert "would remove 3 names from b:, and --max-delete allows 2" in scheduler.jobs(failed)[0].error
    assert sorted(contents(local.target)) == ["new", "old", "old/one", "same", "two"]
    scheduler.copy("a:", "b:", delete=True, max_delete=3)
    assert not scheduler.run().failed
    assert contents(local.target) == contents(local.source)
    assert "b:/: 0 copied, 2 unchanged, 3 deleted" in caplog.messages


@pytest.mark.parametrize("form", ["{}", "sqlite:///{}?timeout=5"])
def test_our_own_database_does_not_make_a_source_less_empty(local, form):
    put(local.target / "precious", 1)
    with Scheduler(Settings(processors={"a": local.a, "b": local.b}), database=form.format(local.source / "db")) as own:
        own.add([])
        with pytest.raises(InputError, match="holds no files to copy"):
            own.copy("a:", "b:", delete=True)
        put(local.source / "file", 1)
        assert own.copy("a:", "b:", delete=True).stored


@pytest.mark.parametrize("name", ["jobs.db", "a [1]*\\.db", "a\\b"])
def test_a_mirror_neither_deletes_nor_replaces_our_own_database(local, name):
    for path in (local.source / "file", local.source / name, local.target / "stray"):
        put(path, 1)
    with Scheduler(Settings(processors={"a": local.a, "b": local.b}), database=local.target / name) as own:
        own.copy("a:", "b:", delete=True)
        assert not own.run().unfinished
    assert sorted(contents(local.target)) == sorted([name, "file"])
    assert (local.target / name).read_bytes().startswith(b"SQLite")


def test_the_limit_covers_what_is_in_the_way(local):
    put(local.source / "name", 1)
    put(local.target / "name/precious", 1)
    with pytest.raises(InputError, match="would remove 2 names"):
        local.expand(delete=True, max_delete=0)


@pytest.mark.parametrize(
    ("destination", "options", "cause"),
    [
        ("b:", {"max_delete": 1}, "only limits --delete"),
        ("b:", {"delete": True, "max_delete": -1}, "not a count"),
        ("host::module/b", {}, "rsync daemon.*bisched exec"),
        ("me@host::module", {}, "rsync daemon"),
        ("rsync://host/module/b", {}, "rsync daemon"),
    ],
)
def test_bad_requests_store_nothing(opened, destination, options, cause):
    with pytest.raises(InputError, match=cause):
        (scheduler := opened()).copy("a:", destination, **options)
    assert scheduler.jobs() == []


def run_once(ends, tmp_path, route, source="a:", **options):
    """As a new process would. Returns the processors that are away."""
    settings = Settings(processors={"a": ends.a, "b": ends.b}, route=route, give_up_after=0)
    with Scheduler(settings, database=tmp_path / "jobs.db") as scheduler:
        if source:
            scheduler.copy(source, "b:night", **options)
        result = scheduler.run()
    assert not result.failed
    return list(result.away)


@pytest.mark.parametrize(("way", "route"), [("local", "auto"), ("upload", "relay")])
def test_a_root_that_has_gone_is_away_and_is_not_made_again(connect, tmp_path, way, route):
    ends = connect(way)
    put(ends.source / "file", 1)
    ends.target.rmdir()
    assert run_once(ends, tmp_path, route) == []  # A new one is made.
    ends.target.rename(tmp_path / "unplugged")
    assert run_once(ends, tmp_path, route) == ["b"]
    assert not ends.target.exists()
    ends.target.mkdir()
    assert run_once(ends, tmp_path, route, None) == []
    assert contents(ends.target / "night") == contents(ends.source)


def test_another_url_is_a_new_root(local, tmp_path):
    put(local.source / "file", 1)
    run_once(local, tmp_path, "auto")
    shutil.rmtree(local.target)
    local.configure("b", url=str(tmp_path / "elsewhere"))
    assert run_once(local, tmp_path, "auto") == []


@pytest.mark.parametrize("end", "ab")
def test_the_bare_mount_point_of_a_root_is_away(local, tmp_path, end):
    root = local.source if end == "a" else local.target
    if os.getuid() or subprocess.run(["mount", "-t", "tmpfs", "disk", root]).returncode:
        pytest.skip("it takes the right to mount")
    try:
        put(local.source / "file", 1)
        assert run_once(local, tmp_path, "auto") == []
    finally:
        subprocess.run(["umount", "--lazy", root], check=True)
    before = contents(local.target)
    assert run_once(local, tmp_path, "auto", delete=True, allow_empty=True) == [end]
    assert contents(local.target) == before
