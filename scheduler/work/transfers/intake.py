"""From what users ask for to the jobs that are stored."""

import logging
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

from scheduler.domain.jobs import Job, named
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.launchers import open_launcher

log = logging.getLogger(__name__)

_SKIPS_SHOWN = 10


class Intake(NamedTuple):
    jobs: list[Job]
    unchanged: int  # Files that need no transfer.
    copies: Sequence[str] = ()  # Their names, by which a job may wait even for one that has nothing to do.


def expanded(items: Sequence[Job | Copy], settings: Settings) -> Intake:
    """Jobs with ids, a copy giving one for each file that is not at its destination yet. Nothing is written."""
    if not any(isinstance(item, Copy) for item in items):
        return Intake(named(item for item in items if isinstance(item, Job)), 0)
    from scheduler.work.transfers.expansion import expand
    from scheduler.work.transfers.sites import survey

    jobs, unchanged, skipped = list[Job](), 0, list[tuple[str, str]]()
    copies = []
    with closing(open_launcher(settings)) as launcher:
        for item in items:
            if isinstance(item, Job):
                jobs.append(item)
                continue
            expansion = expand(item, settings, lambda end, query: launcher.call(end, survey, end, query))
            copies.append(expansion.name)
            jobs += expansion.jobs
            unchanged += expansion.unchanged
            skipped += expansion.skipped
    for place, reason in skipped[:_SKIPS_SHOWN]:
        log.warning("Left out %s: %s", place, reason)
    if len(skipped) > _SKIPS_SHOWN:
        log.warning("Left out %d more", len(skipped) - _SKIPS_SHOWN)
    return Intake(named(jobs), unchanged, copies)
