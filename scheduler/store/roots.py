"""Where a copy last found each processor's root, as text that only the transfer kind reads."""

from sqlalchemy import select, update

from scheduler.store.database import Transaction
from scheduler.store.tables import processors


def load_root(transaction: Transaction, name: str) -> str | None:
    return transaction.execute(select(processors.c.root).where(processors.c.name == name)).scalar()


def save_root(transaction: Transaction, name: str, root: str) -> None:
    transaction.execute(update(processors).where(processors.c.name == name).values(root=root))
