"""No path leads out of a processor's root."""

from dataclasses import replace

import pytest

from scheduler.domain.errors import InputError
from tests.support.transfers import contents, put

SECRET = {"file": b"secret"}


@pytest.fixture(params=["source", "target"])
def outside(request, tmp_path):
    folder = tmp_path / f"{request.param}-outside"  # Its path begins as a root's does.
    put(folder / "file", b"secret")
    yield folder
    assert contents(folder) == SECRET


def test_dots_are_refused_also_in_a_stored_job(local, outside):
    job, path = local.job(1), f"x/../../{outside.name}/file"
    for ends in ((path, "copy"), ("file", path)):
        with pytest.raises(InputError, match="outside the processor's root"):
            local.expand(*ends)
        outcome = local.step(replace(job, transfer=replace(job.transfer, source=ends[0], destination=ends[1])))
        assert "outside the processor's root" in outcome.error
        assert not outcome.retry


def test_an_absolute_path_starts_at_the_root(local, outside):
    put(local.source / "file", b"x")
    local.copy("/file", str(outside / "file"))
    assert (local.target / str(outside).lstrip("/") / "file").read_bytes() == b"x"


@pytest.mark.parametrize("end", ["source", "target"])
def test_a_folder_that_became_a_link_out_is_refused(pair, outside, end):
    job = pair.job(6, "folder/file")
    root = getattr(pair, end)
    if end == "source":
        (root / "folder").rename(root / "moved")
    (root / "folder").symlink_to(outside)
    assert "a link leads outside" in pair.step(job).error
    with pytest.raises(InputError, match="a link leads outside"):
        pair.expand("folder", "folder")


def test_a_file_that_became_a_link_is_not_read(pair, outside):
    job = pair.job(6)
    (pair.source / "file").unlink()
    (pair.source / "file").symlink_to(outside / "file")
    assert pair.step(job).status == "failed"
    assert contents(pair.target) == {}


def test_a_link_at_the_destination_is_replaced_not_written_through(pair, outside):
    put(pair.source / "file", b"new")
    (pair.target / "file").symlink_to(outside / "file")
    pair.copy()
    assert not (pair.target / "file").is_symlink()


def test_a_link_is_not_taken_for_the_staging_folder(pair, outside):
    job = pair.job(6)
    (pair.target / ".bisched-partial").symlink_to(outside)
    assert "is not a folder" in pair.step(job).error


def test_links_that_stay_inside_are_followed_when_named(pair):
    put(pair.source / "2026/log", b"x")
    (pair.source / "latest").symlink_to("2026")
    (pair.source / "today").symlink_to("latest/log")
    (pair.target / "real").mkdir()
    (pair.target / "alias").symlink_to("real")
    pair.copy("latest", "alias")
    pair.copy("today", "alias")
    assert contents(pair.target / "real") == {"log": b"x", "today": b"x"}
