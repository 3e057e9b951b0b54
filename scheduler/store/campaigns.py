"""Diagnostic campaigns. Their tests are the jobs whose origin is the campaign's id."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import ColumnElement, Row, delete, select, update

from scheduler.domain.errors import InputError
from scheduler.domain.records import UNFINISHED, State
from scheduler.store.database import Database, Transaction, moment, storable
from scheduler.store.tables import campaigns, jobs, processors

Ending = Literal["finished", "abandoned"]


@dataclass(frozen=True, slots=True)
class Campaign:
    """A diagnostic campaign, as `bisched campaigns` lists it."""

    id: str
    state: Literal["open"] | Ending
    summary: str
    recurrence: str | None
    tests: int  # Added so far.
    began_at: datetime
    ended_at: datetime | None
    verdict: str | None  # In a few words, once it is closed; or why an open one is halted.

    @property
    def is_active(self) -> bool:
        """Whether a dispatcher should carry it on."""
        return self.state == "open" and self.verdict is None


_LATEST_FIRST = select(*(campaigns.c[name] for name in Campaign.__dataclass_fields__)).order_by(
    campaigns.c.number.desc()
)
_UNFINISHED = jobs.c.state.in_([state.value for state in UNFINISHED])


def add_campaign(
    transaction: Transaction, fingerprint: str, summary: str, spec: Any, recurrence: str | None
) -> Campaign:
    values = {"fingerprint": fingerprint, "summary": storable(summary), "spec": json.dumps(spec)}
    insert = campaigns.insert().values(state="open", recurrence=recurrence, tests=0, began_at=transaction.now, **values)
    number = transaction.execute(insert.returning(campaigns.c.number)).scalar_one()
    transaction.execute(update(campaigns).where(campaigns.c.number == number).values(id=f"diag-{number}"))
    return find_campaign(transaction, f"diag-{number}")


def count_tests(transaction: Transaction, name: str, added: int) -> None:
    transaction.execute(update(campaigns).where(campaigns.c.id == name).values(tests=campaigns.c.tests + added))


def revise_campaign(transaction: Transaction, name: str, spec: Any, halted: str | None = None) -> None:
    revised = {"spec": json.dumps(spec), "verdict": halted}
    transaction.execute(update(campaigns).where(campaigns.c.id == name).values(revised))


def close_campaign(transaction: Transaction, name: str, state: Ending, verdict: str, results: Any) -> None:
    packed = zlib.compress(json.dumps(results).encode(), 1)
    ending = {"state": state, "verdict": verdict, "ended_at": transaction.now, "results": packed}
    transaction.execute(update(campaigns).where(campaigns.c.id == name).values(ending))


def list_campaigns(transaction: Transaction, *, state: str | None = None, limit: int | None = None) -> list[Campaign]:
    """Oldest first; with a limit, the latest so many."""
    query = _LATEST_FIRST.where(*([] if state is None else [campaigns.c.state == state])).limit(limit)
    return [_campaign(row) for row in transaction.execute(query)][::-1]


def find_campaign(transaction: Transaction, name: str) -> Campaign:
    """By its id; or the latest, for "last"; or for a recurrence's id its latest verdict, if it has one yet."""
    own = campaigns.c.recurrence == storable(name)
    choices = (
        [[]] if name == "last" else [[campaigns.c.id == storable(name)], [own, campaigns.c.state == "finished"], [own]]
    )
    for conditions in choices:
        if campaign := _latest(transaction, *conditions):
            return campaign
    raise InputError(f"there is no campaign {name!r}; `bisched campaigns` lists the ids")


def open_twin(transaction: Transaction, fingerprint: str) -> Campaign | None:
    return _latest(transaction, campaigns.c.state == "open", campaigns.c.fingerprint == fingerprint)


def last_finished_spec(transaction: Transaction, recurrence: str) -> Any:
    """None if the recurrence has finished no campaign, or they have been pruned."""
    own = (campaigns.c.recurrence == recurrence) & (campaigns.c.state == "finished")
    spec = transaction.execute(
        select(campaigns.c.spec).where(own).order_by(campaigns.c.number.desc()).limit(1)
    ).scalar()
    return None if spec is None else json.loads(spec)


def last_spec_with(transaction: Transaction, field: str, value: str) -> Any:
    """The spec of the campaign that finished last among those with this value in it, or None."""
    own = (campaigns.c.state == "finished") & campaigns.c.spec.contains(json.dumps({field: value})[1:-1])
    latest = select(campaigns.c.number).where(campaigns.c.state == "finished")
    # One at a time, since specs are large and the one that is wanted is nearly always among the latest.
    for number in transaction.execute(latest.order_by(campaigns.c.ended_at.desc(), campaigns.c.number.desc())).all():
        if spec := transaction.execute(select(campaigns.c.spec).where(own, campaigns.c.number == number[0])).scalar():
            return json.loads(spec)
    return None


def campaign_content(transaction: Transaction, name: str) -> tuple[Any, Any]:
    """Its spec, and its results if it is closed."""
    query = select(campaigns.c.spec, campaigns.c.results).where(campaigns.c.id == name)
    spec, results = transaction.execute(query).one()
    return json.loads(spec), None if results is None else json.loads(zlib.decompress(results))


def test_rows(transaction: Transaction, name: str) -> Sequence[Row[Any, Any, Any, Any, Any]]:
    query = select(jobs.c.a, jobs.c.b, jobs.c.state, jobs.c.result, jobs.c.error).where(jobs.c.origin == name)
    return transaction.execute(query.order_by(jobs.c.key)).all()


def test_specs(transaction: Transaction, name: str) -> Sequence[str]:
    return transaction.execute(select(jobs.c.spec).where(jobs.c.origin == name).order_by(jobs.c.key)).scalars().all()


def unfinished_tests(transaction: Transaction, name: str) -> list[str]:
    return list(transaction.execute(select(jobs.c.id).where(jobs.c.origin == name, _UNFINISHED)).scalars())


def has_runnable_tests(transaction: Transaction, name: str, patience: float) -> bool:
    """Whether a test is running, or may yet: neither host is drained, or has kept it waiting long by being away."""
    long_ago = transaction.now - patience

    def clear_of(condition: ColumnElement[bool]) -> ColumnElement[bool]:
        hosts = select(processors.c.name).where(condition)
        return jobs.c.a.not_in(hosts) & jobs.c.b.not_in(hosts)

    hopeful = (jobs.c.added_at > long_ago) | clear_of(processors.c.away_since < long_ago)
    may_run = (jobs.c.state == State.RUNNING.value) | (clear_of(processors.c.drained) & hopeful)
    query = select(jobs.c.key).where(jobs.c.origin == name, _UNFINISHED, may_run).limit(1)
    return transaction.execute(query).first() is not None


def not_evidence() -> ColumnElement[bool]:
    """Holds for the jobs that pruning may take: all but the tests of open campaigns."""
    return jobs.c.origin.is_(None) | jobs.c.origin.not_in(select(campaigns.c.id).where(campaigns.c.state == "open"))


def prune_campaigns(database: Database, cutoff: float) -> int:
    """Deletes those that closed before the cutoff, with their tests that could not be launched."""
    old = campaigns.c.ended_at < cutoff
    with database.write() as transaction:
        unlaunched = jobs.c.origin.in_(select(campaigns.c.id).where(old)) & (jobs.c.state == State.FAILED.value)
        transaction.execute(delete(jobs).where(unlaunched))
        return int(transaction.execute(delete(campaigns).where(old)).rowcount)


def _latest(transaction: Transaction, *conditions: ColumnElement[bool]) -> Campaign | None:
    row = transaction.execute(_LATEST_FIRST.where(*conditions).limit(1)).first()
    return None if row is None else _campaign(row)


def _campaign(row: Row[Any]) -> Campaign:
    fields = row._asdict()
    fields.update(began_at=moment(row.began_at), ended_at=None if row.ended_at is None else moment(row.ended_at))
    return Campaign(**fields)
