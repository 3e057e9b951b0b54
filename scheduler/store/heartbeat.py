"""A dispatcher's sign of life, for when it cannot renew its lease because the database is locked.

SQLite has one lock for everything, so there the heartbeat is a file beside the database.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Double, cast, extract, func, select

from scheduler.domain.errors import StoreError
from scheduler.store.database import Database, Transaction
from scheduler.store.permissions import copy_access
from scheduler.store.tables import pulse as table


class Heartbeat(NamedTuple):
    """An extension of the lease that needs no lock on the database."""

    fence: int
    expires_at: float
    locked: bool  # Else the dispatcher is only busy.


def shared_time(transaction: Transaction) -> float:
    """The server's clock, as dispatchers on different machines may disagree."""
    if transaction.connection.dialect.name == "sqlite":
        return transaction.now
    return float(transaction.execute(select(cast(extract("epoch", func.clock_timestamp()), Double))).scalar_one())


def write_heartbeat(database: Database, fence: int, seconds: float, *, locked: bool) -> None:
    if database.file:
        path = _beside(database.file)
        try:
            (draft := path.with_name(f"{path.name}-{fence}")).write_text(
                json.dumps(Heartbeat(fence, database.clock() + seconds, locked))
            )
            copy_access(database.file, draft)
            draft.replace(path)
        except OSError as error:
            raise StoreError(f"cannot write {path}: {error.strerror}") from error
        return
    with database.read(patience=seconds / 10) as transaction:  # As a reader, it needs no turn among the writers.
        values = Heartbeat(fence, shared_time(transaction) + seconds, locked)._asdict()
        insert = transaction.insert(table).values(id=1, **values)
        transaction.execute(insert.on_conflict_do_update(index_elements=["id"], set_=values))


def read_heartbeat(transaction: Transaction) -> Heartbeat | None:
    """That of the lease's holder, if it is later than the last renewal."""
    found = None
    if transaction.file:
        with suppress(OSError, ValueError, TypeError):
            found = Heartbeat(*json.loads(_beside(transaction.file).read_text()))
    elif row := transaction.execute(select(*table.c[Heartbeat._fields])).first():
        found = Heartbeat(*row)
    control = transaction.control
    return found if found and found.fence == control.fence and found.expires_at > control.expires_at else None


def remove_heartbeat(transaction: Transaction) -> None:
    if transaction.file:
        with suppress(OSError):
            _beside(transaction.file).unlink()


def _beside(file: Path) -> Path:
    return file.with_name(f"{file.name}-pulse")
