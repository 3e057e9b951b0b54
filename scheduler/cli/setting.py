"""The command that changes the weight or the deadline of stored work."""

from typing import Annotated

import typer

from scheduler.cli.options import Config, Json, open_scheduler
from scheduler.cli.terminal import say, show_json


def set(
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Jobs, copies or job groups.")],
    weight: Annotated[float | None, typer.Option(metavar="W", help="Heavier work goes sooner.")] = None,
    deadline: Annotated[
        str | None, typer.Option(metavar="TIME", help="Such as 2h from now, 'at 06:00' or 2030-12-31T18:00; or none.")
    ] = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Change the weight or the deadline of waiting or running work."""
    from scheduler.formats.summary import counted

    with open_scheduler(config) as scheduler:
        changed = scheduler.set(*ids, weight=weight, deadline=deadline)
    if as_json:
        show_json(changed)
    else:
        say(f"Changed {counted(len(changed), 'job')}." if changed else "Nothing was changed: that work has ended.")
