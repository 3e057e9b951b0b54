"""copy."""

import logging
import os
import re
from collections.abc import Container, Iterator, Sequence
from contextlib import closing
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scheduler.cli.adding import show_added, show_recurrence, store
from scheduler.cli.logs import LogFormat, start_logging
from scheduler.cli.operating import dispatch
from scheduler.cli.options import Config, Every, Json, Name, Timezone, open_scheduler, require_every, scheduler_class
from scheduler.cli.progress import busy_bar
from scheduler.cli.terminal import show, show_json, table
from scheduler.domain.errors import InputError

if TYPE_CHECKING:
    from scheduler.domain.jobs import Job


_ENDS = "a local path, PROCESSOR:PATH, USER@HOST:PATH, SSH_ALIAS:PATH or a URL"
_RANGE = re.compile(r"\[[0-9]+[,-][0-9,-]+\]")


class RouteName(StrEnum):
    """The choices of --route."""

    AUTO = "auto"
    DIRECT = "direct"
    RELAY = "relay"


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def copy(
    source: Annotated[str, typer.Argument(help=f"A file, or a folder whose contents to copy: {_ENDS}.")],
    destination: Annotated[str, typer.Argument(help="Where it goes, written likewise. The host may be a host list.")],
    to: Annotated[list[str] | None, typer.Option(metavar="DESTINATION", help="A further destination.")] = None,
    run: Annotated[bool, _flag("--run", "Run it now, and wait. Exits with 0 only if it is done.")] = False,
    archive: Annotated[bool, _flag("--archive", "Keep links, owners, folders' times and holes too.")] = False,
    delete: Annotated[bool, _flag("--delete", "Afterwards, remove what the source lacks.")] = False,
    allow_empty: Annotated[bool, _flag("--allow-empty", "Let --delete act even if the source is empty.")] = False,
    checksum: Annotated[bool, _flag("--checksum", "Compare files by content, not by size and time.")] = False,
    route: Annotated[RouteName | None, typer.Option(help="From host to host, or through this machine.")] = None,
    each_file: Annotated[bool, _flag("--each-file", "Hurry the average file, not the whole copy.")] = False,
    include: Annotated[list[str] | None, typer.Option(metavar="PATTERN", help="Copy only files that match.")] = None,
    exclude: Annotated[list[str] | None, typer.Option(metavar="PATTERN", help="Leave out what matches.")] = None,
    exclude_from: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Read patterns from a file, as rsync does.")
    ] = None,
    max_delete: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Fail, and delete nothing, if more names would go.")
    ] = None,
    weight: Annotated[float, typer.Option(help="A heavier copy goes sooner.")] = 1,
    job_group: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Count this and other work of that name once, when the last of it ends."),
    ] = None,
    deadline: Annotated[
        str | None, typer.Option(metavar="TIME", help="When it should be done: 2h, 'at 06:00' or 2030-12-31T18:00.")
    ] = None,
    dry_run: Annotated[bool, _flag("--dry-run", "List what would be copied and removed, and store nothing.")] = False,
    every: Every = None,
    name: Name = None,
    timezone: Timezone = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="With --run, print only problems.")] = False,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Store a copy of a file, or of a folder's contents. --run, `run` or `serve` carries it out."""
    from scheduler.formats.configuration import load_settings
    from scheduler.work.transfers.ends import copy_of
    from scheduler.work.transfers.estimates import listed_early

    require_every(every, name)
    if allow_empty and not delete:
        raise InputError("--allow-empty only widens --delete; give both, or neither")
    flags = {"archive": archive, "delete": delete, "allow_empty": allow_empty, "checksum": checksum}
    choice = {"include": include or (), "exclude": exclude or (), "exclude_from": exclude_from or ()}
    planning = {"weight": weight, "route": route and route.value, "each_file": each_file}
    planning |= {"job_group": job_group, "deadline": deadline}
    request = copy_of(source, destination, to=to or (), max_delete=max_delete, **flags, **choice, **planning)
    settings = load_settings(config)
    _refuse_bare_names((source, destination, *(to or ())), settings.processors)
    if dry_run or (every is not None and not run):
        with open_scheduler(config) as scheduler:
            if dry_run:
                _show_transfers(scheduler.expand([request]), as_json)
            else:
                store(scheduler, [request], every, timezone, as_json, name)
        return
    if run:
        start_logging(LogFormat.TEXT, level=logging.WARNING if quiet else logging.INFO)
    if every is not None:
        with open_scheduler(config) as scheduler:
            recurrence = scheduler.recur([request], every, timezone=timezone, name=name)
        if not (quiet or as_json):
            show_recurrence(recurrence, as_json=False)
    with busy_bar("Listing"):
        listed = listed_early(request, settings, meanwhile=scheduler_class)
    if run:
        dispatch(listed, wait=True, quiet=quiet, as_json=as_json, config=config)
    assert listed.launcher
    with closing(listed.launcher), open_scheduler(config) as scheduler:
        show_added(scheduler.add(listed), as_json)


def _refuse_bare_names(ends: Sequence[str], processors: Container[str]) -> None:
    """A forgotten colon would quietly make a local folder, where the user counts on a copy elsewhere."""
    for end in ends:
        if (
            not {":", "/"} & set(end)
            and (end in processors or "@" in end or _RANGE.search(end))
            and not os.path.lexists(end)
        ):
            raise InputError(f"{end!r} has no colon, so it would be a local path; write {end}:PATH, or ./{end}")


def _show_transfers(jobs: "list[Job]", as_json: bool) -> None:
    from scheduler.domain.units import format_size
    from scheduler.formats.summary import counted
    from scheduler.work.transfers.paths import printable

    rows = [row for job in jobs for row in _changes(job)]
    if as_json:
        show_json([dict(zip(("action", "source", "destination", "size"), row, strict=True)) for row in rows])
        return
    if rows:
        shown = [(action, printable(a or ""), printable(b), format_size(size) * bool(a)) for action, a, b, size in rows]
        show(table(["action", "source", "destination", "size"], shown))
    deletions = sum(action == "delete" for action, *_ in rows)
    summary = f"Would copy {counted(len(rows) - deletions, 'name')}, {format_size(sum(row[3] for row in rows))} in all"
    show(summary + (f", and delete {counted(deletions, 'name')}" if deletions else ""))


def _changes(job: "Job") -> Iterator[tuple[str, str | None, str, int]]:
    """For each name that the job would touch: the action, the source if there is one, the destination and the size."""
    from scheduler.domain.ends import written
    from scheduler.work.transfers.paths import join

    if (transfer := job.transfer) is None:
        return
    if transfer.delete:
        for path in (*(join(transfer.destination, name) for name in transfer.inside), transfer.destination):
            yield "delete", None, written(job.b, path), 0
        return
    action = "fail" if transfer.unlisted else "folder" if transfer.folder else "link" if transfer.link else "copy"
    yield action, written(job.a, transfer.source), written(job.b, transfer.destination), transfer.size
    source_top, top = transfer.tops
    for name in transfer.hard_links:
        yield "link", written(job.a, join(source_top, name)), written(job.b, join(top, name)), 0
