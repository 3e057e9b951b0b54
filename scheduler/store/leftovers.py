"""What becomes of the jobs that an earlier tick has left, when their work is added again."""

import json
from collections.abc import Collection

from sqlalchemy import ColumnElement, select, update

from scheduler.domain.backlog import unstamped
from scheduler.domain.records import UNFINISHED, State
from scheduler.store.copies import CURRENT, find_runs
from scheduler.store.database import Transaction
from scheduler.store.dependencies import followers_of, stranded_jobs
from scheduler.store.jobs import cancel_jobs
from scheduler.store.tables import jobs


def give_up_copies(transaction: Transaction, among: ColumnElement[bool]) -> None:
    """Cancels the ticks' copies that wait behind a failure, and all their jobs behind a copy that cannot end.

    The next copy takes the same id, and its success must not release a job such as last night's clean-up.
    """
    of_a_tick = jobs.c.origin.is_not(None)
    undone = find_runs(transaction, CURRENT, among, of_a_tick, jobs.c.state != State.DONE.value)
    stranded = stranded_jobs(transaction, only_ended=True) if undone else {}
    if stuck := {run.id for run in undone if run.id in stranded or run.state not in UNFINISHED}:
        cancel_jobs(transaction, [*stuck & stranded.keys(), *followers_of(transaction, stuck, of_a_tick)])


def wait_for_new_jobs(transaction: Transaction, origin: str, late: Collection[str], ids: Collection[str]) -> None:
    """A `late` copy or line that has yet to run comes after the new tick's jobs, in place of those of its own.

    Tonight's dump overwrites last night's. If it fails, last night's copy must not take its remains to the backup.
    """
    new = {own: name for name in ids if (own := unstamped(name))}
    waiting = jobs.c.origin == origin, jobs.c.state == State.PENDING.value, jobs.c.target.is_not(None)
    for name, text in transaction.execute(select(jobs.c.id, jobs.c.after).where(*waiting)).all():
        after = json.loads(text or "[]")
        if name in late and (later := [new.get(unstamped(other) or "", other) for other in after]) != after:
            values = {"after": json.dumps(later), "revision": transaction.announce()}
            transaction.execute(update(jobs).where(jobs.c.id == name).values(values))
