"""An open database, and its transactions."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, TypeVar

from sqlalchemy import Connection, Row, Table, select, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError

from scheduler.domain.errors import InputError, StoreError
from scheduler.store import schema
from scheduler.store.engines import open_engine, parse_url, use_wal
from scheduler.store.tables import control

T = TypeVar("T")

_LOCK = select(control).with_for_update()
_UPGRADING = threading.Lock()  # Alembic keeps its context in a global.


class Transaction:
    """A connection in a transaction. The functions of this package take one, so that callers can combine them."""

    def __init__(self, connection: Connection, now: float, control_row: Row[Any] | None = None) -> None:
        self.connection = connection
        self.execute = connection.execute
        self.now = now
        self._control = control_row
        self._revision: int | None = None

    @property
    def control(self) -> Row[Any]:
        """The control row as it stood at the start."""
        if self._control is None:
            self._control = self.execute(select(control)).one()
        return self._control

    def announce(self) -> int:
        """Tells the dispatcher that something changed. Returns the revision to stamp on the changed jobs."""
        if self._revision is None:
            self._revision = self.control.revision + 1
            self.execute(update(control).values(revision=self._revision))
        return self._revision

    def insert(self, table: Table) -> postgresql.Insert | sqlite.Insert:
        """An INSERT that knows ON CONFLICT."""
        return postgresql.insert(table) if self.connection.dialect.name == "postgresql" else sqlite.insert(table)


class Database:
    """Opening one creates or upgrades its schema. It is safe to share between threads."""

    def __init__(self, location: str, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock
        url = parse_url(location)
        # The query may hold a password too.
        self.name = url.set(query={}, drivername=url.get_backend_name()).render_as_string(hide_password=True)
        self.engine = open_engine(url)
        self._writer = self.engine.execution_options(writes=True)
        with self.read() as transaction:
            current = schema.is_current(transaction.connection)
        with self._explained():
            use_wal(self.engine)
            if not current:
                with _UPGRADING, self._writer.begin() as connection:
                    schema.upgrade(connection)

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        with self._explained(), self.engine.begin() as connection:
            yield Transaction(connection, self.clock())

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """Writers take turns, on PostgreSQL as on SQLite: each sees all that came before it, and nothing else."""
        with self._explained(), self._writer.begin() as connection:
            locked = connection.execute(_LOCK).one()
            yield Transaction(connection, self.clock(), locked)

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except UnicodeEncodeError as error:
            raise InputError(f"{storable(error.object)!r} is not valid text; check the name's encoding") from None
        except (DBAPIError, sqlite3.Error) as error:
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise StoreError(
                f"cannot use the database {self.name}: {cause}. Check that it is a bisched database, that it can be "
                "reached and written, and that its disk has room"
            ) from error


def in_batches(values: Sequence[T], size: int = 5000) -> Iterator[Sequence[T]]:
    """Both databases limit the values in one statement."""
    return (values[start : start + size] for start in range(0, len(values), size))


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def storable(text: str) -> str:
    """PostgreSQL refuses NUL, and both refuse the surrogates that stand for undecodable bytes."""
    return text.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
