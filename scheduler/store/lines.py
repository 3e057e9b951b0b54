"""What earlier runs of a command line have shown."""

import json
from typing import Any

from sqlalchemy import select

from scheduler.domain.backlog import unstamped
from scheduler.domain.records import State
from scheduler.domain.work import ATTACHED, LINE
from scheduler.store.database import Transaction
from scheduler.store.tables import jobs

_MEASURED = (
    select(jobs.c.result)
    .where(jobs.c.state == State.DONE.value, jobs.c.kind.in_([LINE, ATTACHED]), jobs.c.result.is_not(None))
    .order_by(jobs.c.key.desc())
    .limit(1)
)


def last_result(transaction: Transaction, job: str, digest: str) -> Any:
    """Of the job's own last run, of the same line, or of the same job at an earlier tick, when {now} was another."""
    own = select(jobs.c.result).where(jobs.c.id == job, jobs.c.result.contains(digest))
    queries = [own, _MEASURED.where(jobs.c.result.contains(digest))]
    if name := unstamped(job):
        queries.append(_MEASURED.where(jobs.c.id.startswith(f"{name}@", autoescape=True)))
    results = (transaction.execute(query).scalar() for query in queries)
    return next(map(json.loads, filter(None, results)), None)
