"""The processors that jobs have named, whether each is drained or away, and the rates learned between them."""

from collections.abc import Collection, Mapping, Sequence

from sqlalchemy import select, update

from scheduler.domain.backlog import Absence, Pair
from scheduler.domain.errors import InputError
from scheduler.store.database import Transaction, storable
from scheduler.store.tables import processors, rates


def add_processors(transaction: Transaction, names: Collection[str]) -> None:
    if names:
        rows = [{"name": name, "drained": False} for name in names]
        transaction.execute(transaction.insert(processors).on_conflict_do_nothing(), rows)


def set_drained(transaction: Transaction, names: Sequence[str], drained: bool) -> None:
    for name in names:
        if not transaction.execute(
            update(processors).where(processors.c.name == name).values(drained=drained)
        ).rowcount:
            raise InputError(f"there is no processor {name!r}; use a name from a job or from the configuration")
    transaction.announce()


def all_processors(transaction: Transaction) -> set[str]:
    return set(transaction.execute(select(processors.c.name)).scalars())


def drained_processors(transaction: Transaction) -> set[str]:
    return set(transaction.execute(select(processors.c.name).where(processors.c.drained)).scalars())


def away_processors(transaction: Transaction) -> dict[str, Absence]:
    rows = transaction.execute(select(processors).where(processors.c.away_since.is_not(None)))
    return {row.name: Absence(row.away_since, row.away_reason) for row in rows}


def save_away(transaction: Transaction, away: Mapping[str, Absence | None]) -> None:
    for name, absence in away.items():
        since, reason = (absence.since, storable(absence.reason)) if absence else (None, None)
        transaction.execute(
            update(processors).where(processors.c.name == name).values(away_since=since, away_reason=reason)
        )


def learned_rates(transaction: Transaction) -> dict[Pair, float]:
    return {(row.a, row.b): row.bytes_a_second for row in transaction.execute(select(rates))}


def save_rates(transaction: Transaction, learned: Mapping[Pair, float]) -> None:
    insert = transaction.insert(rates)
    transaction.execute(
        insert.on_conflict_do_update(
            index_elements=["a", "b"], set_={"bytes_a_second": insert.excluded.bytes_a_second}
        ),
        [{"a": a, "b": b, "bytes_a_second": rate} for (a, b), rate in learned.items()],
    )
