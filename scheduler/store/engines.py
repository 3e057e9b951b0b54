"""Connections to SQLite and PostgreSQL, set up so that the two behave alike."""

import re
import sqlite3
import time
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from scheduler.domain.errors import InputError, needs_extra

_LOCK_SECONDS = 120  # Longer than adding a million jobs holds the lock.
_CURE = "use sqlite:///FILE or postgresql://USER@HOST/NAME"
_UNREADABLE = f"the database URL cannot be read; {_CURE}"  # It is not quoted, as it may hold a password.


def parse_url(database: str) -> URL:
    """A database URL, or the path of an SQLite file."""
    if "://" not in database:
        if re.match(r"(postgres|sqlite)[\w+]*:", database) or re.search(r"\b(host|password|dbname) *=", database):
            raise InputError(_UNREADABLE)
        return URL.create("sqlite", database=database)
    try:
        url = make_url(database)
    except (ArgumentError, ValueError):
        raise InputError(_UNREADABLE) from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        if "@" in (url.host or ""):
            raise InputError("the database URL has more than one @; write an @ in a password as %40")
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise InputError(f"{url.get_backend_name()!r} is not a supported database; {_CURE}")
    return url


def open_engine(url: URL) -> Engine:
    try:
        return _sqlite(url) if url.get_backend_name() == "sqlite" else _postgresql(url)
    except InputError:
        raise
    except (ArgumentError, ValueError):
        raise InputError(_UNREADABLE) from None


def use_wal(engine: Engine) -> None:
    """Lets readers go on beside a writer. This changes the file, so it comes after the check of its version."""
    if engine.dialect.name != "sqlite":
        return
    deadline = time.monotonic() + _LOCK_SECONDS
    with engine.connect() as connection:
        driver: Any = connection.connection.driver_connection
        while True:
            try:
                driver.execute("PRAGMA journal_mode = WAL").close()
                return
            except sqlite3.OperationalError as error:
                # The switch ignores the busy timeout, and two first uses may race for it.
                if error.sqlite_errorname != "SQLITE_BUSY" or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)


def _sqlite(url: URL) -> Engine:
    if url.database in (None, "", ":memory:"):
        raise InputError("an SQLite database in memory would lose its jobs; name a file, as in sqlite:///bisched.db")
    engine = create_engine(url, hide_parameters=True, connect_args={"timeout": _LOCK_SECONDS})

    @event.listens_for(engine, "connect")
    def configure(driver: sqlite3.Connection, record: object) -> None:
        driver.isolation_level = None  # Transactions begin below, so that they cover schema changes too.
        driver.execute("PRAGMA foreign_keys = ON")
        driver.execute("PRAGMA synchronous = FULL")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer that began as a reader would fail at once, not wait, if another had written meanwhile.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")

    return engine


def _postgresql(url: URL) -> Engine:
    with needs_extra("postgres", "PostgreSQL"):
        import psycopg  # noqa: F401

    # Neither a silent network nor a frozen client that holds the lock may make anyone wait for ever.
    patience = {
        "connect_timeout": "10",
        "keepalives_idle": "10",
        "keepalives_interval": "5",
        "tcp_user_timeout": "30000",
    }
    arguments = {"client_encoding": "utf8"} | {key: value for key, value in patience.items() if key not in url.query}
    engine = create_engine(url, hide_parameters=True, pool_pre_ping=True, connect_args=arguments)

    @event.listens_for(engine, "connect")
    def configure(driver: Any, record: object) -> None:
        driver.execute(f"SET idle_in_transaction_session_timeout = {_LOCK_SECONDS * 1000}")
        driver.commit()

    return engine
