"""exec."""

import logging
import os
import signal
import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from scheduler.cli.adding import show_recurrence
from scheduler.cli.help_text import Command, Context
from scheduler.cli.logs import LogFormat, start_logging
from scheduler.cli.options import Config, Every, Name, Timezone, open_scheduler, require_every
from scheduler.cli.terminal import say, show
from scheduler.domain.errors import InputError, SchedulerError

NOT_RUN = 125  # As `timeout` and `nice` have it.


class Wrapper(Command):
    """A command that takes a program's line. Its own errors have a status that programs rarely use."""

    allow_interspersed_args = False

    def parse_args(self, ctx: Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            if hasattr(error, "format_message"):  # Typer keeps the class of a usage error private.
                error.exit_code = NOT_RUN  # type: ignore[attr-defined]
            raise


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def execute(
    words: Annotated[list[str], typer.Argument(metavar="PROGRAM", help="The program, and all its arguments.")],
    on: Annotated[str | None, _option("A,B", "The processors that it occupies. rsync and rclone tell theirs.")] = None,
    duration: Annotated[str | None, _option("TIME", "About how long it takes.")] = None,
    id_: Annotated[str, typer.Option("--id", metavar="ID", help="The job's id.")] = "",
    weight: Annotated[float, _option("W", "A heavier job goes sooner.")] = 1,
    after: Annotated[list[str] | None, _option("ID", "Wait until this job is done.")] = None,
    job_group: Annotated[str | None, _option("NAME", "Count work of this name once, when the last ends.")] = None,
    deadline: Annotated[str | None, _option("TIME", "When it should be done: 2h, or 'at 06:00'.")] = None,
    retries: Annotated[int, _option("N", "Run it again so often if it fails.")] = 0,
    every: Every = None,
    name: Name = None,
    timezone: Timezone = None,
    detach: Annotated[bool, typer.Option("--detach", help="Only store it for the service, and print its id.")] = False,
    config: Config = None,
) -> None:
    """Run a command, such as an rsync line, when its turn comes. Exits as it does, or with 125 if it was not run."""
    waits = not detach and every is None
    # What the dispatcher has to say is of other people's jobs too, and must not mix with the program's output.
    start_logging(LogFormat.TEXT, level=logging.ERROR + 1 if waits else logging.INFO)
    logging.getLogger("scheduler.work.commands").setLevel(logging.WARNING)
    logging.getLogger("scheduler.store").setLevel(logging.INFO if sys.stderr.isatty() else logging.NOTSET)
    fields = {
        "id": id_ or name or "",
        "weight": weight,
        "after": after or (),
        "job_group": job_group,
        "deadline": deadline,
    }
    fields |= {"retries": retries} | ({} if duration is None else {"duration": duration})
    try:
        require_every(every, name)
        if every is not None and after:
            raise InputError("recurring work can wait only for jobs of its own tick; put both in a file for `add`")
        with open_scheduler(config) as scheduler:
            job = scheduler.job_for(words, on=() if on is None else _processors(on), **fields)
            if every is not None:
                show_recurrence(scheduler.recur([job], every, timezone=timezone, name=name), as_json=False)
                return
            if detach:
                show(scheduler.detach(job))
                return
            _restore_locale()
            status = scheduler.execute(job)
    except (SchedulerError, OSError) as error:
        say(f"Error: {error}")
        raise typer.Exit(NOT_RUN) from None
    if status == -signal.SIGINT:  # A shell leaves its loop only if the signal itself has ended us.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    raise typer.Exit(status if status >= 0 else 128 - status)


def _processors(text: str) -> list[str]:
    if len(names := [name.strip() for name in text.split(",")]) > 2 or not all(names):
        raise InputError(f"--on {text!r} is not one or two processors; write it like --on db1,vault")
    return names


def _restore_locale() -> None:
    """Where no locale is set, as under cron, Python sets one, which would change what the program prints."""
    import psutil

    with suppress(psutil.Error):
        if (given := psutil.Process().environ().get("LC_CTYPE")) is None:
            os.environ.pop("LC_CTYPE", None)
        else:
            os.environ["LC_CTYPE"] = given
