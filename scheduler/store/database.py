"""An open database, and its transactions."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import lru_cache
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection, Dialect, Insert, Table, Update, create_engine, select, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError
from sqlalchemy.sql.compiler import SQLCompiler

from scheduler.domain.errors import InputError, StoreError
from scheduler.store import schema
from scheduler.store.engines import LOCK_SECONDS, file_of, is_locked, limit_waiting, open_engine, parse_url, use_wal
from scheduler.store.permissions import create_private, is_read_only, wal_files
from scheduler.store.tables import control

log = logging.getLogger(__name__)

T = TypeVar("T")

CLOCK_TOLERANCE = 120  # Seconds by which a stored time may lie ahead, as the clocks of machines differ.

_UPGRADING = threading.Lock()  # Alembic keeps its context in a global.


class ControlRow(NamedTuple):
    """The one row of `control`."""

    revision: int
    fence: int
    holder: str | None
    expires_at: float
    commits: int


_CONTROL = f"SELECT {', '.join(ControlRow._fields)} FROM control"
_LOCK = select(*control.c[ControlRow._fields]).with_for_update()


class LockedError(StoreError):
    """The database answers, but something else holds a lock on it."""


class Transaction:
    """A connection in a transaction. The functions of this package take one, so that callers can combine them."""

    def __init__(
        self, connection: Connection, now: float, file: Path | None = None, control_row: ControlRow | None = None
    ) -> None:
        self.connection = connection
        self.execute = connection.execute
        self.now = now
        self.file = file  # That of an SQLite database.
        self._control = control_row
        self._revision: int | None = None

    @property
    def control(self) -> ControlRow:
        """The control row as it stood at the start."""
        if self._control is None:
            self._control = ControlRow(*self.connection.exec_driver_sql(_CONTROL).one())
        return self._control

    def announce(self) -> int:
        """Tells the dispatcher that something changed. Returns the revision to stamp on the changed jobs."""
        if self._revision is None:
            self._revision = self.control.revision + 1
            self.execute(update(control).values(revision=self._revision))
        return self._revision

    def execute_many(self, statement: Insert | Update, rows: Sequence[dict[str, Any]]) -> None:
        """For rows of plain values. They go straight to the driver: SQLAlchemy would take as long as the database."""
        if rows:
            text, arrange = _for_driver(statement, self.connection.dialect, tuple(rows[0]))
            if driver := _sqlite_driver(self.connection):
                driver.executemany(text, map(arrange, rows))
            else:
                self.connection.exec_driver_sql(text, list(map(arrange, rows)))

    def insert(self, table: Table) -> postgresql.Insert | sqlite.Insert:
        """An INSERT that knows ON CONFLICT."""
        return postgresql.insert(table) if self.connection.dialect.name == "postgresql" else sqlite.insert(table)


def _sqlite_driver(connection: Connection) -> sqlite3.Connection | None:
    """For what every round of dispatch does. On PostgreSQL a round trip costs more than SQLAlchemy's wrapping."""
    driver = connection.connection.driver_connection
    return driver if isinstance(driver, sqlite3.Connection) else None


@lru_cache(maxsize=32)
def _for_driver(
    statement: Insert | Update, dialect: Dialect, names: tuple[str, ...]
) -> tuple[str, Callable[[dict[str, Any]], Any]]:
    compiled = statement.compile(dialect=dialect, column_keys=names, for_executemany=True)
    assert isinstance(compiled, SQLCompiler)
    return str(compiled), itemgetter(*compiled.positiontup) if compiled.positiontup else dict


class Database:
    """A database whose schema is created or upgraded on opening. It is safe to share between threads."""

    def __init__(self, location: str, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock
        url = parse_url(location)
        # The query may hold a password too.
        self.name = url.set(query={}, drivername=url.get_backend_name()).render_as_string(hide_password=True)
        self.engine, self.file = open_engine(url), file_of(url)
        if self.file and create_private(self.file):
            log.info("Created the database %s", self.file)
        self.idle_limit: float = LOCK_SECONDS  # PostgreSQL frees the lock of a writer that is frozen this long.
        with self.read() as transaction:
            current = schema.is_current(transaction.connection)
        with self._explained():
            use_wal(self.engine)
            if not current:
                with _UPGRADING, self._begin(None, writes=True) as connection:
                    schema.make_current(connection)

    @contextmanager
    def read(self, patience: float | None = None) -> Iterator[Transaction]:
        """After waiting `patience` seconds for a lock, it raises LockedError."""
        with self._explained(), self._begin(patience, writes=False) as connection:
            yield Transaction(connection, self.clock(), self.file)

    @contextmanager
    def write(self, patience: float | None = None) -> Iterator[Transaction]:
        """Writers take turns, on PostgreSQL as on SQLite: each sees all that came before it, and nothing else."""
        with self._explained(), self._begin(patience, writes=True) as connection:
            driver = _sqlite_driver(connection)  # There the transaction is the lock.
            locked = driver.execute(_CONTROL).fetchone() if driver else connection.execute(_LOCK).one()
            yield Transaction(connection, self.clock(), self.file, ControlRow(*locked))

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _begin(self, patience: float | None, *, writes: bool) -> Iterator[Connection]:
        with (
            self.engine.connect() as connection,
            connection.execution_options(writes=writes, patience=patience).begin(),
        ):
            if writes or patience:
                limit_waiting(connection, patience, self.idle_limit if writes else LOCK_SECONDS)
            yield connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except UnicodeEncodeError as error:
            raise InputError(f"{storable(error.object)!r} is not valid text; check the name's encoding") from None
        except (DBAPIError, sqlite3.Error) as error:
            original = getattr(error, "orig", error)
            if is_locked(original):
                raise LockedError(
                    f"the database {self.name} is locked, as by a backup, a large `add` or a transaction that was left "
                    "open; wait for that, or end it"
                ) from error
            cause = str(original).strip().partition("\n")[0]
            raise StoreError(f"cannot use the database {self.name}: {cause}. {self._cure()}") from error

    def _cure(self) -> str:
        if self.file and not is_read_only(self.file) and any(map(is_read_only, wal_files(self.file))):
            return "Another account has left its -wal and -shm files; give them the database's owner and group"
        return "Check that it is a bisched database, that it can be reached and written, and that its disk has room"


class NoDatabase(Database):
    """An empty stand-in for an SQLite file that does not exist, so that looking at it does not create it."""

    def __init__(self) -> None:
        self.clock, self.name, self.file, self.idle_limit = time.time, "", None, LOCK_SECONDS
        self.engine = create_engine("sqlite://")
        with self.engine.begin() as connection:
            schema.create(connection)


def missing_file(location: str) -> Path | None:
    """The file of an SQLite database that has yet to be made."""
    url = parse_url(location)
    file = file_of(url)
    return file if file and url.database != ":memory:" and not file.exists() else None


def in_batches(values: Sequence[T], size: int = 5000) -> Iterator[Sequence[T]]:
    """Both databases limit the values in one statement."""
    return (values[start : start + size] for start in range(0, len(values), size))


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def storable(text: str) -> str:
    """PostgreSQL refuses NUL, and both refuse the surrogates that stand for undecodable bytes."""
    return text.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
