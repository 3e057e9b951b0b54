"""Upgrades on both databases, from a filled database of each earlier schema."""

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, inspect, select, text
from sqlalchemy.exc import DBAPIError

from scheduler import Scheduler
from scheduler.domain.errors import StoreError
from scheduler.store import schema
from scheduler.store.database import Database
from scheduler.store.tables import metadata
from tests.support.databases import connected

HALF_DONE = {
    "id": "half",
    "a": "p",
    "b": "q",
    "kind": "command",
    "spec": '{"id": "half", "a": "p", "b": "q", "duration": 4.0, "command": "echo {start} {end}"}',
    "duration": 4,
    "weight": 1,
    "splittable": True,
    "slot": 1,
    "added_at": 1e9,
    "release_at": 1e9,
    "revision": 0,
    "state": "running",
    "progress": 3,
    "total": 4,
    "failures": 0,
    "retry_at": 0,
}
# Rows as each schema wrote them, by the revision that brought their table. They never change.
ROWS = {
    "0001": {
        "processors": [{"name": "p", "drained": False}, {"name": "q", "drained": False}],
        "jobs": [HALF_DONE],
        "slices": [
            {"token": "1_a", "job": 1, "first": 0, "last": 3, "outcome": "ok", "started_at": 1e9},
            {"token": "1_b", "job": 1, "first": 3, "last": 4, "outcome": "running", "started_at": 1e9 + 3},
        ],
        "plans": [{"cause": "start", "made_at": 1e9, "jobs": 1, "cost": 4, "lower_bound": 4, "status": "optimal"}],
    },
    "0002": {
        "rates": [{"a": "p", "b": "q", "bytes_a_second": 5e9}],
        "recurrences": [
            {
                "id": "every-1",
                "kind": "jobs",
                "summary": "nightly",
                "spec": '{"jobs": [{"id": "n", "a": "p", "b": "q", "duration": 1.0, "command": "true"}], "copies": []}',
                "expression": "@daily",
                "timezone": "UTC",
                "last_tick": 1e9,
            }
        ],
    },
    "0003": {},  # test_released.py has a campaign.
    "0004": {"durations": [{"recurrence": "every-1", "job": "n", "seconds": 2.5}]},
    "0005": {"outputs": [{"token": "1_a", "position": 0, "job": 1, "data": b"0 3\n"}]},
    "0006": {},
    "0007": {},
    "0008": {"runs": [{"name": "every-1", "tick": 1e9, "manual": False, "closed": True, "state": "done"}]},
}
RENAMED, DROPPED = {"bundle": "parent"}, {"shares"}  # The latter only followed from a job's size.


def contents(url):
    with connected(url) as connection:
        (found := MetaData()).reflect(connection)
        return {name: connection.execute(select(table)).mappings().all() for name, table in found.tables.items()}


def fill(url, revision):
    with connected(url) as connection:
        schema.upgrade(connection, revision)
        (found := MetaData()).reflect(connection)
        for name, rows in (pair for since, tables in ROWS.items() if since <= revision for pair in tables.items()):
            connection.execute(found.tables[name].insert(), rows)
        if revision >= "0004":
            connection.execute(text("UPDATE jobs SET pause = 'range'"))


@pytest.mark.parametrize("revision", schema.revisions()[:-1])
def test_an_earlier_schema_upgrades_whole_and_its_work_goes_on(database_url, revision):
    assert revision in ROWS, "add rows for the tables that this revision brought"
    fill(database_url, revision)
    before = contents(database_url)
    Database(database_url).close()
    after = contents(database_url)
    for name in before.keys() - {"alembic_version"}:
        for old, row in zip(before[name], after[name], strict=True):
            kept = {RENAMED.get(column, column): value for column, value in old.items() if column not in DROPPED}
            assert kept.items() <= dict(row).items()
    with Scheduler(database=database_url) as scheduler:
        assert scheduler.run().done == (2 if revision >= "0002" else 1)
        assert scheduler.jobs("half")[0].result == {"stdout": "3 4\n"}


def test_the_migrations_build_the_schema_that_the_code_uses(database_url):
    with connected(database_url) as connection:
        schema.upgrade(connection)
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_new_file_is_as_the_migrations_would_leave_it(tmp_path):
    def described(url):
        with connected(url) as connection:
            found, names = inspect(connection), inspect(connection).get_table_names()
            columns = {name: sorted(map(str, found.get_columns(name))) for name in names}
            keys = [(found.get_foreign_keys(name), found.get_unique_constraints(name)) for name in names]
            indexes = connection.scalars(text("SELECT sql FROM sqlite_master WHERE type = 'index' ORDER BY name")).all()
            counted = connection.scalars(text("SELECT name FROM sqlite_master WHERE sql LIKE '%AUTOINCREMENT%'")).all()
        return columns, keys, indexes, set(counted), contents(url)

    new, migrated = (f"sqlite:///{tmp_path}/{name}" for name in ("new", "migrated"))
    Database(new).close()
    with connected(migrated) as connection:
        schema.upgrade(connection)
    assert described(new) == described(migrated)


def test_an_upgrade_that_fails_changes_nothing(database_url):
    fill(database_url, "0001")
    with connected(database_url) as connection:
        connection.execute(text("CREATE TABLE recurrences (obstacle INTEGER)"))
    with pytest.raises(DBAPIError), connected(database_url) as connection:
        schema.upgrade(connection)
    with connected(database_url) as connection:
        assert "rates" not in inspect(connection).get_table_names()


def test_a_newer_database_is_refused_untouched(database_url, tmp_path):
    fill(database_url, "0001")
    with connected(database_url) as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    before = contents(database_url), [path.read_bytes() for path in tmp_path.iterdir()]
    with pytest.raises(StoreError, match="newer release"):
        Database(database_url)
    assert (contents(database_url), [path.read_bytes() for path in tmp_path.iterdir()]) == before


def test_another_programs_tables_are_not_taken_over(database_url):
    with connected(database_url) as connection:
        connection.execute(text("CREATE TABLE jobs (theirs INTEGER)"))
    with pytest.raises(StoreError, match="another program's table 'jobs'"):
        Database(database_url)
