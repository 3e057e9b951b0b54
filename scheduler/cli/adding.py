"""add."""

from shlex import quote
from typing import TYPE_CHECKING

from scheduler.cli.options import Config, Every, JobFile, Json, Name, Timezone, open_scheduler, require_every
from scheduler.cli.progress import busy_bar
from scheduler.cli.terminal import show, show_json

if TYPE_CHECKING:
    from scheduler.api import Scheduler
    from scheduler.domain.records import Added
    from scheduler.domain.recurrences import Recurrence
    from scheduler.planning import Jobs


def add(
    jobs: JobFile,
    every: Every = None,
    name: Name = None,
    timezone: Timezone = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Store every job in a file, or none. A job that is already stored unchanged is skipped."""
    require_every(every, name)
    with open_scheduler(config) as scheduler:
        store(scheduler, jobs, every, timezone, as_json, name)


def show_recurrence(recurrence: "Recurrence", as_json: bool) -> None:
    if as_json:
        show_json(recurrence)
    elif recurrence.paused or not recurrence.next_tick:
        show(f"Stored {recurrence.id}. It is paused; `bisched recurring --resume {quote(recurrence.id)}` ends that.")
    else:
        show(f"Stored {recurrence.id}. Its next tick is {recurrence.next_tick.isoformat()}; `bisched serve` runs it.")


def store(
    scheduler: "Scheduler",
    jobs: "Jobs",
    every: str | None,
    timezone: str | None,
    as_json: bool,
    name: str | None = None,
) -> None:
    if every is not None:
        show_recurrence(scheduler.recur(jobs, every, timezone=timezone, name=name), as_json)
        return
    with busy_bar("Storing"):
        added = scheduler.add(jobs)
    show_added(added, as_json)


def show_added(added: "Added", as_json: bool) -> None:
    from scheduler.formats.summary import counted

    if as_json:
        show_json({field: getattr(added, field) for field in ("stored", "skipped", "unchanged")})
        return
    parts = [f"Stored {counted(len(added.jobs), 'job')}"]
    if skipped := len(set(added.skipped) - set(added.jobs)):
        parts.append(f"skipped {skipped:,} already stored")
    if added.unchanged:
        parts.append(f"{counted(added.unchanged, 'file')} already at the destination")
    show("; ".join(parts))
