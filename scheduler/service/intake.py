"""Takes work in: checks it, lists its copies, and stores it."""

import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from scheduler.domain.command_warnings import warn_of_shell_syntax
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import PLAN_ONLY, Job
from scheduler.domain.links import warn_of_unmatched
from scheduler.domain.now import dated, now_in
from scheduler.domain.records import Added
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.formats.memory import gc_paused
from scheduler.planning import Jobs
from scheduler.store.database import Database, Transaction
from scheduler.store.processors import all_processors
from scheduler.store.submissions import Submission, earlier_answer, save_answer
from scheduler.work.kind import Context
from scheduler.work.kinds import Kinds
from scheduler.work.transfers.estimates import Request, with_listings
from scheduler.work.transfers.manifest import Manifest
from scheduler.work.transfers.requests import Stored, store_work

log = logging.getLogger(__name__)

_LISTING_PATIENCE = 4  # Seconds for which a run lets slow listings hold up its other jobs.


def is_alone(jobs: Jobs, items: Sequence[Job | Copy]) -> bool:
    """A copy that is given by itself must be possible now. Any other may wait or fail later."""
    return len(items) == 1 and not items[0].after and not isinstance(jobs, str | os.PathLike)


def require_runnable(items: Sequence[Job | Copy]) -> None:
    for item in items:
        if isinstance(item, Job) and item.kind == PLAN_ONLY:
            name = repr(item.id) if item.id else f"between {item.a!r} and {item.b!r}"
            raise InputError(f"the job {name} has no command, so it cannot be run; give it one, or use `bisched solve`")


def warn_of_listings(manifests: Iterable[Manifest | None]) -> None:
    for warning in dict.fromkeys(each for manifest in manifests if manifest for each in manifest.warnings):
        log.warning("%s", warning)


@dataclass(frozen=True)
class Intake:
    """The steps from jobs and copies as they were given to rows in the database."""

    settings: Settings
    kinds: Kinds

    def listed(
        self, items: Sequence[Job | Copy], strict: bool, context: Context | None = None
    ) -> Sequence[Job | Request]:
        """If `strict`, a copy that cannot be listed is refused. A run's `context` keeps the logins for its dispatch."""
        with gc_paused():
            now = now_in(self.settings.timezone)
            items = [dated(item, now) for item in items]
            warn_of_shell_syntax(items)
            patience = _LISTING_PATIENCE if context and len(items) > 1 else None
            return with_listings(items, self.settings, context, strict=strict, patience=patience)

    def store(self, database: Database, listed: Sequence[Job | Request]) -> Stored:
        with gc_paused(), database.write() as transaction:
            return self._store(transaction, listed)

    def add(self, database: Database, listed: Sequence[Job | Request], submission: Submission | None) -> Added:
        """Stores them, unless that `submission` has been."""
        with gc_paused(), database.write() as transaction:
            if submission and (earlier := earlier_answer(transaction, submission)):
                return earlier
            stored = self._store(transaction, listed)
            if submission:
                save_answer(transaction, submission, stored.by_file())
        warn_of_listings(copy.manifest for copy in stored.copies)
        return stored.by_file()

    def _store(self, transaction: Transaction, listed: Sequence[Job | Request]) -> Stored:
        stored = store_work(transaction, listed, self.kinds.admit, self.settings)
        if links := self.settings.links:
            warn_of_unmatched(links, all_processors(transaction).union(self.settings.processors))
        return stored
