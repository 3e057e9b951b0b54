"""Databases that the releases filled carry on.

The JSON files hold their rows, with the plans' bodies in base64, and never change.

- Schema 0003 had run two commands, was interrupted in a copy and in a diagnosis, and was then given two more commands
  and a recurrence.
- Schema 0005 had a mirror of `other` whose file `gone` failed, and was interrupted in a mirror of `tree` that a command
  waits for. It has a recurring copy too.
"""

import base64
import json
import os
import random
import time
from dataclasses import replace
from pathlib import Path

import pytest
from sqlalchemy import Boolean, LargeBinary, MetaData, text

from scheduler import Copy, Job, Scheduler, Settings
from scheduler.store import schema
from scheduler.store.tables import jobs
from tests.support.databases import connected
from tests.support.transfers import contents, rsync_changes

CONTENT = random.Random(1).randbytes(8_000_000)
STAGED = ".bisched-partial/99354d29d6c23e49f5f4e067"
COPIED = {"0003": 2_590_182, "0005": 237_462}
FILES = {
    "0003": {"p/big": CONTENT, f"q/{STAGED}.234ef51fef8c.4e370796de04": CONTENT[: COPIED["0003"]], "gate": b""},
    "0005": {
        "p/tree/big": CONTENT,
        "p/tree/in/late": CONTENT[:600_000],
        f"q/tree/{STAGED}.325dae83aa08.768580e6f691": CONTENT[: COPIED["0005"]],
        **dict.fromkeys(("p/tree/a-small", "q/tree/a-small"), b"a"),
        **dict.fromkeys(("p/other/file", "q/other/file"), b"o"),
        **dict.fromkeys(("q/tree/extra", "q/other/extra"), b"x"),
    },
}
SOURCE_CTIME = {"0003": "1798009086384884970", "0005": "1798196661881087986"}  # Of the first file.
FILLED_AT = {"0003": 1_798_009_106, "0005": 1_798_196_666}


def restore(url, folder, revision):
    """As if it had been filled two days ago, in this folder."""
    for name, content in FILES[revision].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        os.utime(folder / name, (1e9, 1e9))
    rows, ctime = (
        Path(__file__).with_name(f"released_{revision}.json"),
        (folder / next(iter(FILES[revision]))).stat().st_ctime_ns,
    )
    tables = json.loads(rows.read_text().replace(SOURCE_CTIME[revision], str(ctime)))
    shift = time.time() - 2 * 86400 - FILLED_AT[revision]

    def stored(column, value):
        if value and column.name.endswith(("_at", "_tick")):
            return value + shift
        convert = {Boolean: bool, LargeBinary: base64.b64decode}.get(type(column.type.as_generic()))
        return convert(value) if convert and value is not None else value

    with connected(url) as connection:
        schema.upgrade(connection, revision)
        (found := MetaData()).reflect(connection)
        connection.execute(found.tables["control"].delete())
        for name, rows in tables.items():
            table = found.tables[name]
            connection.execute(table.insert(), [{key: stored(table.c[key], row[key]) for key in row} for row in rows])
        for name, key in (("jobs", "key"), ("plans", "number"), ("campaigns", "number")):
            if connection.dialect.name == "postgresql" and name in tables:
                connection.execute(
                    text(f"SELECT setval(pg_get_serial_sequence('{name}', '{key}'), {len(tables[name])})")
                )


def test_its_transfer_its_recurrence_and_its_campaign_carry_on(database_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    restore(database_url, tmp_path, "0003")
    processors = {name: {"url": str(tmp_path / name)} for name in "pq"}
    with Scheduler(Settings(database=database_url, processors=processors)) as scheduler:
        assert scheduler.jobs("finished")[0].result == {"stdout": "hello\n"}
        assert [plan.cost for plan in scheduler.plans()] == [3, 9, 18]
        scheduler.report(tmp_path / "report.html")
        assert scheduler.retry("broken") == ["broken"]
        result = scheduler.run()
        assert (result.failed, result.left) == ([], 0)

        half = COPIED["0003"]
        assert [(each.start, each.end) for each in scheduler.slices("q:big")] == [(0, half), (half, len(CONTENT))]
        assert [path.name for path in (tmp_path / "q").iterdir()] == ["big"]
        assert (tmp_path / "q/big").read_bytes() == CONTENT

        assert [job.state for job in scheduler.jobs() if job.id.startswith("nightly@")] == ["done"]
        assert [each.id for each in scheduler.recurrences()] == ["every-311aebb3"]

        assert [(each.id, each.state == "open") for each in scheduler.campaigns()] == [("diag-1", False)]
        assert scheduler.diagnosis().hosts == {f"n{n}": "faulty" if n == 2 else "healthy" for n in range(1, 7)}
        assert len(scheduler.slices("diag-1.2-n3-n4")) == 1

        # The release would have run these once for each slice, and taken the shell's ${start} for its own.
        assert [(tmp_path / name).read_text() for name in ("script.txt", "whole.txt")] == ["x\n", "once\n"]


@pytest.fixture
def filled(database_url, tmp_path):
    restore(database_url, tmp_path, "0005")
    processors = {name: {"url": str(tmp_path / name)} for name in "pq"}
    with (
        pytest.MonkeyPatch.context() as patch,
        Scheduler(Settings(database=database_url, processors=processors)) as made,
    ):
        patch.chdir(tmp_path)
        yield made


def test_a_half_done_mirror_resumes_and_its_follower_waits_for_it(filled, tmp_path):
    (partial,) = tmp_path.glob("q/tree/.bisched-partial/*")
    begun, rows = partial.stat().st_ino, json.loads(Path(__file__).with_name("released_0005.json").read_text())["jobs"]
    assert [(job.id, job.state) for job in filled.jobs()] == [(row["id"], row["state"]) for row in rows]
    assert "1 of 3 files" in {copy.id: copy.progress_line for copy in filled.status().copies}["mirror (files)"]
    filled.report(tmp_path / "report.html")
    assert filled.run().unfinished.keys() == {"q:other/gone", "delete q:other/extra"}
    assert rsync_changes(tmp_path / "p/tree", tmp_path / "q/tree") == []
    assert (tmp_path / "q/tree/big").stat().st_ino == begun
    assert (tmp_path / "seen").read_text().split() == ["a-small", "big", "in"]
    assert contents(tmp_path / "q/nightly") == contents(tmp_path / "p/tree")
    assert (tmp_path / "q/other/extra").exists()


@pytest.mark.parametrize("name", ["mirror", "mirror (files)"])
def test_an_old_copy_is_cancelled_whole(filled, tmp_path, name):
    filled.cancel(name)
    assert {job.state for job in filled.jobs() if "mirror" in job.id} == {"done", "cancelled"}
    assert sorted(contents(tmp_path / "q/tree")) == ["a-small", "extra"]


@pytest.mark.parametrize("delete", [False, True])
def test_a_new_copy_takes_over_from_an_old_one_that_failed(filled, tmp_path, delete):
    filled.add([Copy("p", "other", "q", "other", delete=delete), Copy("p", "tree", "q", "tree", id="mirror")])
    assert filled.run().unfinished == {}
    assert (tmp_path / "q/other/extra").exists() != delete


@pytest.mark.parametrize("options", [{}, {"delete": True, "exclude": "extra"}])
def test_a_new_copy_calls_off_the_old_deletions_that_it_would_not_make(filled, tmp_path, caplog, options):
    filled.add([Copy("p", "tree", "q", "tree", **options)])
    assert "'delete mirror/extra', are called off" in caplog.text
    filled.run()
    assert contents(tmp_path / "q/tree") == contents(tmp_path / "p/tree") | {"extra": b"x"}


def test_an_old_mirror_of_a_source_that_is_unmounted_deletes_nothing(filled, tmp_path):
    (tmp_path / "p/tree").rename(tmp_path / "away")
    (tmp_path / "p/tree").mkdir()
    assert "check that it is mounted" in filled.run().unfinished["mirror/big"]
    assert ((tmp_path / "q/tree/extra").exists(), (tmp_path / "seen").exists()) == (True, False)


def test_the_files_of_an_old_tick_whose_dump_failed_hold_up_no_later_one(filled, tmp_path):
    def step(name, command, **fields):
        return Job(id=name, a="p", b="p", duration=1, command=command, retries=0, **fields)

    copy, stamp = Copy("p", "other", "q", "nights", id="ship", after="dump"), "@20300101T000000Z"
    filled.cancel("mirror", "q:other/")
    name = filled.recur([step("dump", "true"), copy, step("clean", "true", after="ship")], "@yearly").id
    old = [
        step(f"dump{stamp}", "false"),
        replace(copy, after=f"dump{stamp}"),
        step(f"clean{stamp}", "true", after="ship"),
    ]
    filled.run(filled.expand(old))  # As the release stored a tick.
    with filled._database.write() as transaction:
        of_the_tick = jobs.c.id.endswith(stamp) | (jobs.c.parent == "ship")
        transaction.execute(jobs.update().where(of_the_tick).values(origin=name))
    assert filled.run_recurrence(name).state == "done"
    assert (filled.jobs(f"clean{stamp}")[0].state, (tmp_path / "q/nights/file").exists()) == ("cancelled", True)
