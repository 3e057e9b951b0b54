"""The table of subcommands."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from scheduler.cli import (
    adding,
    copying,
    diagnosing,
    executing,
    inspecting,
    operating,
    recurring,
    serving,
    setting,
    solving,
    starting,
)
from scheduler.cli.help_text import Command, Context, Group
from scheduler.cli.logs import LogFormat, start_logging
from scheduler.cli.terminal import BROKEN_PIPE


class _Root(Group):
    """The command above the subcommands."""

    def invoke(self, ctx: Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # Typer would exit with 1, which says that a job has failed.
            sys.exit(BROKEN_PIPE)


app = typer.Typer(
    cls=_Root,
    rich_markup_mode=None,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("bisched", version("biprocessor-scheduler"))
        raise typer.Exit


@app.callback()
def bisched(
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The configuration file.")] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan and run jobs that occupy two machines at once, so that the average job finishes early."""
    start_logging(LogFormat.TEXT)


_GROUPS: dict[str, list[Callable[..., None]]] = {
    "Planning a file": [solving.solve, solving.check],
    "Storing and running": [
        starting.init,
        adding.add,
        copying.copy,
        executing.execute,
        solving.plan,
        operating.run,
        serving.serve,
    ],
    "Testing hosts": [diagnosing.diagnose, diagnosing.campaigns],
    "Looking": [
        inspecting.status,
        inspecting.jobs,
        inspecting.copies,
        inspecting.logs,
        inspecting.slices,
        inspecting.plans,
        inspecting.report,
    ],
    "Operating": [
        operating.cancel,
        operating.retry,
        setting.set,
        operating.drain,
        operating.restore,
        operating.prune,
        serving.token,
    ],
    "Recurring work": [recurring.recurring, recurring.runs, inspecting.cron],
}
for _title, _commands in _GROUPS.items():
    for _command in _commands:
        _name, _class = ("exec", executing.Wrapper) if _command is executing.execute else (None, Command)
        app.command(_name, cls=_class, rich_help_panel=_title)(_command)
