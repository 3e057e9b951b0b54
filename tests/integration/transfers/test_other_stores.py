"""Stores that are reached through fsspec alone."""

import zipfile

import fsspec
import pytest

from scheduler.work.transfers.engines.tasks import BatchControl
from tests.support.postgres import free_port
from tests.support.transfers import contents, put

FILES = {"a[1]": 10, "a1": 20, "b?*": 0, "deep/large": 1 << 20}


@pytest.fixture
def bucket(tmp_path):
    root, memory = f"/{tmp_path.name}", fsspec.filesystem("memory")
    memory.mkdir(root)
    yield f"memory://{root}", lambda: sorted(path.removeprefix(f"{root}/") for path in memory.find(root))
    memory.rm(root, recursive=True)


def test_a_store_of_objects_takes_whole_files_and_gives_them_back(local, bucket):
    url, stored = bucket
    for name, size in FILES.items():
        put(local.source / name, size)
    local.configure("b", url=url)
    assert not any(job.splittable for job in local.expand().jobs)
    local.copy()
    assert stored() == sorted(FILES)
    assert local.expand().unchanged == len(FILES)
    local.configure("a", url=url)
    local.configure("b", url=str(local.target))
    assert all(job.splittable for job in local.expand().jobs)
    local.copy()
    assert contents(local.target) == contents(local.source)


def test_a_stopped_upload_of_an_object_leaves_nothing(local, bucket):
    url, stored = bucket
    local.configure("b", url=url)
    job, control = local.job(1 << 20), BatchControl()

    def source(ranges):
        if ranges[0].offset > 100_000:
            control.stop.set()
        return local.engine.read(local.a, ranges)

    outcome = local.step(job, control=control, source=source)
    assert (outcome.status, outcome.progress.done, stored()) == ("stopped", 0, [])


def test_an_archive_is_a_source(local, tmp_path):
    data = put(local.source / "in/file[1]", 400_000)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("in/file[1]", data)
    local.configure("a", url=f"zip://::{tmp_path}/all.zip")
    local.copy()
    assert contents(local.target) == contents(local.source)


@pytest.mark.parametrize("protocol", ["http", "ftp"])
def test_a_source_whose_server_is_down_is_away_and_not_missing(local, protocol):
    job = local.job(10)
    local.configure("a", url=f"{protocol}://127.0.0.1:{free_port()}/files")
    assert local.step(job).away == local.a.name
