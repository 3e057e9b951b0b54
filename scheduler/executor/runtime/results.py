"""Results that their dispatcher could not commit. Whoever holds the lease next, they still count."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from scheduler.domain.backlog import UNDER_WAY, SliceRow
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.executor.core.endings import settle
from scheduler.executor.core.instructions import JobNotice
from scheduler.executor.slices import Outcome, Progress
from scheduler.store.database import Database, Transaction
from scheduler.store.repairs import job_with_slices, save_as_news


class SliceResult(NamedTuple):
    """How a slice ended, in a form that can be stored later."""

    row: SliceRow
    outcome: Outcome
    added_at: float  # Tells the job from one that has replaced it.


def hand_in(transaction: Transaction, results: Iterable[SliceResult], settings: Settings) -> list[JobNotice]:
    """Needs no lease, and passes over what is stored already. Returns the news of the jobs that it ended."""
    notices = []
    for row, outcome, added_at in results:
        job, rows = job_with_slices(transaction, row.job)
        recorded = any(each.token == row.token and each.outcome not in (*UNDER_WAY, "lost") for each in rows)
        if job is None or job.added_at != added_at or recorded:
            continue
        before, overtaken = job.state, any(each.started_at > row.started_at for each in rows if each.token != row.token)
        settle(job, row.first, row.last, outcome, row.ended_at or transaction.now, settings)
        # Once the job has been begun again, only its completion is news.
        counts = before not in (State.DONE, State.CANCELLED) and (job.state == State.DONE or not overtaken)
        save_as_news(transaction, row, job if counts else None)
        if counts and job.state in (State.DONE, State.FAILED):
            notices.append(JobNotice("done" if job.state == State.DONE else "failed", job))
    return notices


class Spool:
    """Results on this machine's disk, while the database is away: one file for each term of a dispatcher."""

    def __init__(self, database: Database) -> None:
        self._database = database
        state = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))
        self._folder = state / "bisched"
        self._prefix = (
            f"results-{hashlib.blake2b(os.fsencode(database.file or database.name), digest_size=8).hexdigest()}-"
        )

    def add(self, term: str, results: Iterable[SliceResult]) -> None:
        """If the disk fails too, they are only in memory."""
        if lines := "".join(json.dumps(result, default=asdict) + "\n" for result in results):
            with suppress(OSError):
                self._folder.mkdir(parents=True, exist_ok=True)
                (path := self._folder / f"{self._prefix}{term}").touch(0o600)
                with path.open("a") as file:
                    file.write(lines)

    def remove(self, term: str) -> None:
        with suppress(OSError):
            (self._folder / f"{self._prefix}{term}").unlink()

    def hand_in(self, fence: int, settings: Settings) -> list[JobNotice]:
        """Those of all terms but the present one, whose name begins with the fence."""
        notices = []
        with suppress(OSError):
            for path in sorted(self._folder.glob(f"{self._prefix}*")):
                if not path.name.startswith(f"{self._prefix}{fence}_"):
                    results = list(filter(None, map(_read, path.read_bytes().splitlines())))
                    with self._database.write() as transaction:
                        notices += hand_in(transaction, results, settings)
                    path.unlink()
        return notices


def _read(line: bytes) -> SliceResult | None:
    """None for a line that was cut short."""
    with suppress(ValueError, TypeError):
        row, outcome, added_at = json.loads(line)
        progress = outcome["progress"] and Progress(**outcome["progress"])
        return SliceResult(SliceRow(*row), Outcome(**outcome | {"progress": progress}), added_at)
    return None
