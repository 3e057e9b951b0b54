"""A database behind bisched's back."""

from contextlib import contextmanager

from sqlalchemy import text

from scheduler.store.engines import open_engine, parse_url


@contextmanager
def connected(url):
    """In a writing transaction."""
    engine = open_engine(parse_url(url))
    with engine.execution_options(writes=True).begin() as connection:
        yield connection
    engine.dispose()


@contextmanager
def locked(url, tables="jobs"):
    """On SQLite, all of it."""
    with connected(url) as connection:
        if connection.dialect.name == "postgresql":
            connection.execute(text(f"LOCK TABLE control IN EXCLUSIVE MODE; LOCK TABLE {tables}"))
        yield


def edit(url, *statements):
    with connected(url) as connection:
        for statement in ("SELECT 1 FROM control" + " FOR UPDATE" * ("postgres" in url[:8]), *statements):
            connection.execute(text(statement))
