"""add."""

from typing import TYPE_CHECKING

from scheduler.cli.options import Config, Every, JobFile, Json, Timezone, open_scheduler
from scheduler.cli.progress import busy_bar
from scheduler.cli.terminal import show, show_json

if TYPE_CHECKING:
    from scheduler.api import Scheduler
    from scheduler.domain.records import Recurrence
    from scheduler.planning import Jobs


def add(
    jobs: JobFile, every: Every = None, timezone: Timezone = None, as_json: Json = False, config: Config = None
) -> None:
    """Store every job in a file, or none. A job that is already stored unchanged is skipped."""
    with open_scheduler(config) as scheduler:
        store(scheduler, jobs, every, timezone, as_json)


def show_recurrence(recurrence: "Recurrence", as_json: bool) -> None:
    if as_json:
        show_json(recurrence)
    else:
        show(f"Stored {recurrence.id}. Its next tick is {recurrence.next_tick.isoformat()}; `bisched serve` runs it.")


def store(scheduler: "Scheduler", jobs: "Jobs", every: str | None, timezone: str | None, as_json: bool) -> None:
    from scheduler.formats.summary import counted

    if every is not None:
        show_recurrence(scheduler.recur(jobs, every, timezone=timezone), as_json)
        return
    with busy_bar("Storing"):
        added = scheduler.add(jobs)
    if as_json:
        show_json({name: getattr(added, name) for name in ("stored", "skipped", "unchanged")})
        return
    parts = [f"Stored {counted(len(added.jobs), 'job')}"]
    if skipped := len(added.skipped):
        parts.append(f"skipped {skipped:,} already stored")
    if added.unchanged:
        parts.append(f"{counted(added.unchanged, 'file')} already at the destination")
    show("; ".join(parts))
