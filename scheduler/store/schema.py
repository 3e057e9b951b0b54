"""Creates the schema on first use, and upgrades it."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from scheduler.domain.errors import StoreError
from scheduler.store.tables import control, metadata

_UPGRADE_LOCK = 0x62697363  # Any number will do, so long as it never changes.


def migrations_folder() -> Path:
    """Beside this file in a wheel; at the top level in a checkout."""
    here = Path(__file__).parent
    return here / "migrations" if (here / "migrations").is_dir() else here.parents[1] / "migrations"


def revisions() -> list[str]:
    """Oldest first. File names give them, which spares most commands the import of Alembic."""
    return sorted(path.name.split("_")[0] for path in (migrations_folder() / "versions").glob("[0-9]*.py"))


def is_current(connection: Connection) -> bool:
    """Raises StoreError for a database that this release must not touch."""
    present = set(inspect(connection).get_table_names())
    revision = (
        connection.scalar(text("SELECT version_num FROM alembic_version")) if "alembic_version" in present else None
    )
    if revision is None and (clashes := present & metadata.tables.keys()):
        raise StoreError(f"the database has another program's table {min(clashes)!r}; give bisched one of its own")
    if revision is not None and revision not in revisions():
        raise StoreError(
            f"the database has schema {revision}, from a newer release of bisched or from another program; "
            "upgrade bisched, or name another database. It was left untouched"
        )
    return bool(revision == revisions()[-1])


def make_current(connection: Connection) -> None:
    """A new SQLite file is made from the tables, as the migrations would add a fifth to the time of a small run."""
    if connection.dialect.name == "sqlite" and not inspect(connection).get_table_names():
        create(connection)
    else:
        upgrade(connection)


def create(connection: Connection) -> None:
    """The empty tables, with the stamp that Alembic would leave."""
    metadata.create_all(connection, checkfirst=False)
    connection.execute(control.insert().values(id=1, revision=0, fence=0, expires_at=0))
    connection.execute(text("CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL PRIMARY KEY)"))
    connection.execute(text("INSERT INTO alembic_version VALUES (:revision)"), {"revision": revisions()[-1]})


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Needs a writing transaction, within which two first uses at once take turns."""
    from alembic import command
    from alembic.config import Config

    if connection.dialect.name == "postgresql":
        connection.execute(text(f"SELECT pg_advisory_xact_lock({_UPGRADE_LOCK})"))
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    command.upgrade(config, revision)
