"""add and copy."""

from typing import TYPE_CHECKING, Annotated

import typer

from scheduler.cli.options import Config, Every, JobFile, Json, Timezone, open_scheduler
from scheduler.cli.progress import busy_bar
from scheduler.cli.terminal import show, show_json, table

if TYPE_CHECKING:
    from scheduler.api import Scheduler
    from scheduler.domain.jobs import Job
    from scheduler.domain.records import Recurrence
    from scheduler.planning import Jobs


def add(
    jobs: JobFile, every: Every = None, timezone: Timezone = None, as_json: Json = False, config: Config = None
) -> None:
    """Store every job in a file, or none. A job that is already stored unchanged is skipped."""
    with open_scheduler(config) as scheduler:
        _store(scheduler, jobs, every, timezone, as_json)


def copy(
    source: Annotated[str, typer.Argument(metavar="A:PATH", help="A file, or a folder whose contents to copy.")],
    destination: Annotated[str, typer.Argument(metavar="B:PATH", help="Where it goes.")],
    include: Annotated[list[str] | None, typer.Option(metavar="PATTERN", help="Copy only files that match.")] = None,
    exclude: Annotated[list[str] | None, typer.Option(metavar="PATTERN", help="Leave out what matches.")] = None,
    weight: Annotated[float, typer.Option(help="A heavier transfer goes sooner.")] = 1,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the transfers, and store nothing.")] = False,
    every: Every = None,
    timezone: Timezone = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Store transfers of a file, or of a folder's contents. `run` or `serve` carries them out."""
    from scheduler.work.transfers.ends import copy_of

    request = [copy_of(source, destination, include=include or (), exclude=exclude or (), weight=weight)]
    with open_scheduler(config) as scheduler:
        if dry_run:
            _show_transfers(scheduler.expand(request), as_json)
        else:
            _store(scheduler, request, every, timezone, as_json)


def show_recurrence(recurrence: "Recurrence", as_json: bool) -> None:
    if as_json:
        show_json(recurrence)
    else:
        show(f"Stored {recurrence.id}. Its next tick is {recurrence.next_tick.isoformat()}; `bisched serve` runs it.")


def _store(scheduler: "Scheduler", jobs: "Jobs", every: str | None, timezone: str | None, as_json: bool) -> None:
    from scheduler.formats.summary import counted

    if every is not None:
        show_recurrence(scheduler.recur(jobs, every, timezone=timezone), as_json)
        return
    with busy_bar("Storing"):
        added = scheduler.add(jobs)
    if as_json:
        show_json(added)
        return
    parts = [f"Stored {counted(len(added.stored), 'job')}"]
    if added.skipped:
        parts.append(f"skipped {len(added.skipped):,} already stored")
    if added.unchanged:
        parts.append(f"{counted(added.unchanged, 'file')} already at the destination")
    show("; ".join(parts))


def _show_transfers(jobs: "list[Job]", as_json: bool) -> None:
    from scheduler.domain.units import format_size
    from scheduler.formats.summary import counted

    rows = [
        (f"{j.a}:{j.transfer.source}", f"{j.b}:{j.transfer.destination}", j.transfer.size) for j in jobs if j.transfer
    ]
    if as_json:
        show_json([dict(zip(("source", "destination", "size"), row, strict=True)) for row in rows])
        return
    if rows:
        show(table(["source", "destination", "size"], [(*ends, format_size(size)) for *ends, size in rows]))
    show(f"Would store {counted(len(rows), 'transfer')}, {format_size(sum(size for _, _, size in rows))} in all")
