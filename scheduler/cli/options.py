"""Options that several subcommands share."""

import gc
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scheduler.domain.errors import InputError

if TYPE_CHECKING:
    from scheduler.api import Scheduler


def _or_global(context: typer.Context, value: Path | None) -> Path | None:
    """--config may come before the subcommand or after it."""
    given = value or context.find_root().params.get("config")
    return None if given is None else Path(given)


Config = Annotated[Path | None, typer.Option(metavar="FILE", callback=_or_global, help="The configuration file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
JobFile = Annotated[str, typer.Argument(metavar="JOBS", help="A job file, or - for standard input.")]
Every = Annotated[str | None, typer.Option(metavar="EXPR", help="Recur at each tick of this cron expression.")]
Name = Annotated[
    str | None, typer.Option("--name", metavar="NAME", help="Name the recurrence. The same name again replaces it.")
]
Timezone = Annotated[str | None, typer.Option(metavar="ZONE", help="The expression's time zone, such as Europe/Paris.")]


def require_every(every: str | None, name: str | None) -> None:
    if name is not None and every is None:
        raise InputError("--name names a recurrence; give its schedule too, as in --every @daily")


def open_scheduler(config: Path | None) -> "Scheduler":
    return scheduler_class()(config)


@cache
def scheduler_class() -> "type[Scheduler]":
    """What these imports make lives for good, so the collector need never look at it."""
    from scheduler.formats.memory import gc_paused

    with gc_paused():
        from scheduler.api import Scheduler

        gc.freeze()
    return Scheduler
