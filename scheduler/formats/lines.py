"""Rows that name no processors, since their command is a line of rsync or rclone."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from scheduler.domain.command_warnings import shell_syntax
from scheduler.domain.commands import check_quotes
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.lines import Line, line_job
from scheduler.domain.processors import Processor

_CURE = "give the row a, b and duration"


def line_of(values: dict[str, Any], processors: Mapping[str, Processor]) -> Job:
    command = values.pop("command")
    if other := next((role for role in ("command_b", "shell", "pipe", "ready") if values.pop(role, None)), None):
        raise InputError(f"a row with {other} does not tell its processors; {_CURE}")
    check_quotes(command)
    # rsync would take `&& echo done` for further sources and a new destination. A pattern is its own to read.
    if syntax := shell_syntax(command.replace("*", "x")):
        raise InputError(f"the command holds {syntax!r}, which needs a shell; write it out, or set shell and {_CURE}")
    try:
        job = line_job(shlex.split(command), processors, **values)
    except InputError as error:
        raise InputError(f"{error}; {_CURE}") from None
    tool = (line := Line.of(job)).tool()
    for source in tool.local_sources if tool else ():
        if set(source) & set("*?") and not os.path.lexists(os.path.join(line.cwd, source)):
            raise InputError(f"only a shell would expand {source!r}; use --include, or set shell and {_CURE}")
    return job
