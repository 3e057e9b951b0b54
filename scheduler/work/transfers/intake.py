"""From what users ask for to the jobs that are stored."""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from typing import NamedTuple

from scheduler.domain.jobs import Job, named
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import Launcher
from scheduler.store.database import Transaction
from scheduler.work.transfers.earlier import reconciled
from scheduler.work.transfers.scope import Scope

log = logging.getLogger(__name__)

_SKIPS_SHOWN = 10
_AT_ONCE = 6  # Copies that are listed side by side. OpenSSH begins to refuse at ten logins under way.


class Intake(NamedTuple):
    jobs: list[Job]
    unchanged: int  # Files that need no transfer.
    copies: Sequence[str] = ()  # Their names, by which a job may wait even for one that has nothing to do.
    scopes: Sequence[Scope] = ()
    listed_at: float = 0

    def to_store(self, transaction: Transaction, origin: str | None = None) -> list[Job]:
        """The jobs, with those that the stored ones call for. `origin` names the recurrence that adds them."""
        return reconciled(transaction, self.jobs, self.scopes, self.listed_at, origin) if self.copies else self.jobs


def expanded(items: Sequence[Job | Copy], settings: Settings, launcher: Launcher | None = None) -> Intake:
    """Jobs with ids, a copy giving one for each file that is not at its destination yet. Nothing is written.

    A launcher that is open already saves logging in again.
    """
    copies = [item for item in items if isinstance(item, Copy)]
    if not copies:
        return Intake(named(item for item in items if isinstance(item, Job)), 0)
    from scheduler.work.transfers.ends import resolved
    from scheduler.work.transfers.expansion import Expansion, expand
    from scheduler.work.transfers.sites import survey

    def expand_one(copy: Copy) -> Expansion:
        return expand(
            resolved(copy, settings, opened), settings, lambda end, query: opened.call(end, survey, end, query)
        )

    listed_at = time.time()
    lent = nullcontext(launcher) if launcher else closing(open_launcher(settings))
    with lent as opened, ThreadPoolExecutor(_AT_ONCE, "expand") as threads:
        # Alone, it stays in this thread, where Ctrl-C reaches it.
        expansions = list((threads.map if len(copies) > 1 else map)(expand_one, copies))
    skipped = [each for expansion in expansions for each in expansion.skipped]
    for place, reason in skipped[:_SKIPS_SHOWN]:
        log.warning("Left out %s: %s", place, reason)
    if len(skipped) > _SKIPS_SHOWN:
        log.warning("Left out %d more", len(skipped) - _SKIPS_SHOWN)
    for warning in dict.fromkeys(each for expansion in expansions for each in expansion.warnings):
        log.warning("%s", warning)
    in_order = iter(expansions)
    jobs = named(job for item in items for job in ([item] if isinstance(item, Job) else next(in_order).jobs))
    unchanged = sum(expansion.unchanged for expansion in expansions)
    scopes = [each.scope for each in expansions if each.scope]
    return Intake(jobs, unchanged, [each.name for each in expansions], scopes, listed_at)
