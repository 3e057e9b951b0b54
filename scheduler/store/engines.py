"""Connections to SQLite and PostgreSQL, set up so that the two behave alike."""

import re
import sqlite3
import time
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event, make_url, text
from sqlalchemy.exc import ArgumentError

from scheduler.domain.errors import InputError, needs_extra
from scheduler.store.permissions import copy_access, is_read_only, remove_own_wal_files, wal_files

LOCK_SECONDS = 120  # Longer than adding a million jobs holds the lock.
_LIMITS = text(
    "SELECT set_config('lock_timeout', :lock, true), set_config('idle_in_transaction_session_timeout', :idle, true)"
)
# The pool has no limit, or threads that wait for a lock could leave the dispatcher without a connection.
_ENGINE = {"hide_parameters": True, "max_overflow": -1}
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


def file_of(url: URL) -> Path | None:
    """The file of an SQLite database."""
    if url.get_backend_name() != "sqlite":
        return None
    return Path((url.database or "").removeprefix("file:" if "uri" in url.query else "")).resolve()


def limit_waiting(connection: Connection, lock: float | None, idle: float) -> None:
    """On PostgreSQL, how long this transaction waits for a lock, and how long the server waits for a frozen client.

    They are set for each transaction, since behind a pooler the next may have another session.
    """
    if connection.dialect.name == "postgresql":
        connection.execute(_LIMITS, {"lock": f"{1000 * (lock or 0):.0f}", "idle": f"{1000 * idle:.0f}"})


def is_locked(error: BaseException) -> bool:
    """Whether the driver's error says that the wait for a lock ran out."""
    name = getattr(error, "sqlite_errorname", "")
    return name.startswith("SQLITE_BUSY") or getattr(error, "sqlstate", None) == "55P03"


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
    deadline = time.monotonic() + LOCK_SECONDS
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
    file = file_of(url)
    assert file
    if is_read_only(file):
        engine = create_engine(url, creator=lambda: _connect_to_read(file), poolclass=NullPool, hide_parameters=True)
        event.listen(engine, "close", lambda *_: remove_own_wal_files(file))  # The last writer left as we connected.
    else:
        engine = create_engine(url, connect_args={"timeout": LOCK_SECONDS}, **_ENGINE)

    @event.listens_for(engine, "connect")
    def configure(driver: sqlite3.Connection, record: object) -> None:
        driver.isolation_level = None  # Transactions begin below, so that they cover schema changes too.
        driver.execute("PRAGMA foreign_keys = ON")
        driver.execute("PRAGMA synchronous = FULL")
        copy_access(file, *wal_files(file))

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        options = connection.get_execution_options()
        driver: Any = connection.connection.driver_connection  # Each round of dispatch pays for what is in between.
        if connection.info.get("patience", LOCK_SECONDS) != (patience := options.get("patience") or LOCK_SECONDS):
            driver.execute(f"PRAGMA busy_timeout = {1000 * patience:.0f}")
            connection.info["patience"] = patience
        # A writer that began as a reader would fail at once, not wait, if another had written meanwhile.
        driver.execute("BEGIN IMMEDIATE" if options.get("writes") else "BEGIN")

    return engine


def _connect_to_read(file: Path) -> sqlite3.Connection:
    """Makes no WAL files, which the owner could not write. If there are none, the file itself holds everything."""
    mode = "mode=ro" if wal_files(file)[0].exists() else "immutable=1"
    return sqlite3.connect(f"{file.as_uri()}?{mode}", uri=True, timeout=LOCK_SECONDS, check_same_thread=False)


def _postgresql(url: URL) -> Engine:
    with needs_extra("postgres", "PostgreSQL"):
        import psycopg  # noqa: F401

    # A silent network must not make anyone wait for ever.
    patience = {
        "connect_timeout": "10",
        "keepalives_idle": "10",
        "keepalives_interval": "5",
        "tcp_user_timeout": "30000",
    }
    arguments = {key: value for key, value in patience.items() if key not in url.query}
    # A prepared statement belongs to a session, which a pooler such as PgBouncer may swap between transactions.
    fixed = {"client_encoding": "utf8", "prepare_threshold": None}
    return create_engine(url, pool_pre_ping=True, connect_args=arguments | fixed, **_ENGINE)
