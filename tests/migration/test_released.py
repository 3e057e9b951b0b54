"""A database that release 0.1.0 filled carries on.

released.json holds its rows, with the plans' bodies in base64. It never changes. The release had run two commands,
was interrupted in a copy and in a diagnosis, and was then given two more commands and a recurrence.
"""

import base64
import json
import os
import random
import time
from pathlib import Path

from sqlalchemy import Boolean, LargeBinary, MetaData, text

from scheduler import Scheduler, Settings
from scheduler.store import schema
from tests.support.databases import connected

ROWS = Path(__file__).with_name("released.json")
CONTENT = random.Random(1).randbytes(8_000_000)
PARTIAL, COPIED = "q/.bisched-partial/99354d29d6c23e49f5f4e067.234ef51fef8c.4e370796de04", 2_590_182
SOURCE_CTIME, FILLED_AT = "1798009086384884970", 1_798_009_106


def restore(url, folder):
    """As if it had been filled two days ago, in this folder."""
    for name, content in {"p/big": CONTENT, PARTIAL: CONTENT[:COPIED], "gate": b""}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    os.utime(folder / "p/big", (1e9, 1e9))
    tables = json.loads(ROWS.read_text().replace(SOURCE_CTIME, str((folder / "p/big").stat().st_ctime_ns)))
    shift = time.time() - 2 * 86400 - FILLED_AT

    def stored(column, value):
        if value and column.name.endswith(("_at", "_tick")):
            return value + shift
        convert = {Boolean: bool, LargeBinary: base64.b64decode}.get(type(column.type.as_generic()))
        return convert(value) if convert and value is not None else value

    with connected(url) as connection:
        schema.upgrade(connection, "0003")
        (found := MetaData()).reflect(connection)
        connection.execute(found.tables["control"].delete())
        for name, rows in tables.items():
            table = found.tables[name]
            connection.execute(table.insert(), [{key: stored(table.c[key], row[key]) for key in row} for row in rows])
        for name, key in (("jobs", "key"), ("plans", "number"), ("campaigns", "number")):
            if connection.dialect.name == "postgresql":
                connection.execute(
                    text(f"SELECT setval(pg_get_serial_sequence('{name}', '{key}'), {len(tables[name])})")
                )


def test_its_transfer_its_recurrence_and_its_campaign_carry_on(database_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    restore(database_url, tmp_path)
    processors = {name: {"url": str(tmp_path / name)} for name in "pq"}
    with Scheduler(Settings(database=database_url, processors=processors)) as scheduler:
        assert scheduler.jobs("finished")[0].result == {"stdout": "hello\n"}
        assert [plan.cost for plan in scheduler.plans()] == [3, 9, 18]
        scheduler.report(tmp_path / "report.html")
        assert scheduler.retry("broken") == ["broken"]
        result = scheduler.run()
        assert (result.failed, result.left) == ([], 0)

        assert [(each.start, each.end) for each in scheduler.slices("q:big")] == [(0, COPIED), (COPIED, len(CONTENT))]
        assert [path.name for path in (tmp_path / "q").iterdir()] == ["big"]
        assert (tmp_path / "q/big").read_bytes() == CONTENT

        assert [job.state for job in scheduler.jobs() if job.id.startswith("nightly@")] == ["done"]
        assert [each.id for each in scheduler.recurrences()] == ["every-311aebb3"]

        assert [(each.id, each.state == "open") for each in scheduler.campaigns()] == [("diag-1", False)]
        assert scheduler.diagnosis().hosts == {f"n{n}": "faulty" if n == 2 else "healthy" for n in range(1, 7)}
        assert len(scheduler.slices("diag-1.2-n3-n4")) == 1

        # The release would have run these once for each slice, and taken the shell's ${start} for its own.
        assert [(tmp_path / name).read_text() for name in ("script.txt", "whole.txt")] == ["x\n", "once\n"]
