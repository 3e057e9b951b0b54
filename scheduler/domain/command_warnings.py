"""Warnings about commands that can run, but will not do what their writer meant."""

import logging
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice

from scheduler.domain.jobs import Job

log = logging.getLogger(__name__)

_SHOWN = 3
_SIGNS = re.compile(r"[|&;<>`$*~#=\n(]|^\s*(?:cd|source|export|\.)\s")
_SYNTAX = re.compile(
    r"""
    \\. | '[^']*' | (?P<quoted>"(?:[^"\\]|\\.)*+")
    | (?<!\S)-[^\s'"\\|&;<>`$]++  # An option's pattern, as in --exclude=*.tmp, is meant for the program.
    | (?<=\w)&(?=\w+=)  # So is a URL's query.
    | (?P<syntax>
        \A[A-Za-z_]\w*= | \A(?:cd|source|export|\.)(?=\s) | \A\(
        | [|&;<>]+ | [`*\n] | \$\( | \$\{?[A-Za-z_]\w*\}? | (?<!\S)(?:\#|~(?=/|\s|\Z))
    )
    """,
    re.VERBOSE | re.DOTALL,
)
_EXPANSION = re.compile(r"(?<!\\)(?:`|\$\(|\$\{?[A-Za-z_]\w*\}?)")
_HANDS_ON = re.compile(r"\b(?:ssh|[gm]?awk)\s|\s(?:-[a-z]*[ce]|--wrap)[\s=]*\Z")  # To a program that expands it.


@lru_cache(maxsize=1024)
def shell_syntax(command: str) -> str | None:
    """The first thing in a command that only a shell would act on.

    >>> shell_syntax("echo one && false"), shell_syntax("sh -c 'echo one && false'")
    ('&&', None)
    """
    if not _SIGNS.search(command):
        return None
    command = command.strip()
    for found in _SYNTAX.finditer(command):
        if found["syntax"]:
            return found["syntax"]
        if (inner := _EXPANSION.search(found["quoted"] or "")) and not _HANDS_ON.search(command[: found.start()]):
            return inner[0]
    return None


def warn_of_shell_syntax(items: Sequence[object]) -> None:
    """Names the first few jobs that need a shell and have none. No command is quoted, since it may hold a secret."""
    for job in islice((job for job in items if isinstance(job, Job) and job.shell and _has_pipeline(job)), _SHOWN):
        log.warning(
            "The command of %s has a pipeline, and a shell reports only how its last program ended, so an earlier "
            "failure would pass for success. Put the two programs in command and command_b, and set pipe to true.",
            _name(job),
        )
    found = [
        (job, field, syntax)
        for job in items
        if isinstance(job, Job) and job.command and not job.shell
        for field in ("command", "command_b")
        if (syntax := shell_syntax(getattr(job, field) or ""))
    ]
    for job, field, syntax in found[:_SHOWN]:
        log.warning(
            "The %s of %s holds %r, which the program will get as plain text, since no shell reads it. "
            "Set shell to true for this job; or put it in single quotes if it is text.",
            field,
            _name(job),
            syntax,
        )
    if len(found) > _SHOWN:
        log.warning("%d more commands hold syntax that needs shell.", len(found) - _SHOWN)


def _has_pipeline(job: Job) -> bool:
    scripts = [
        script for script in (job.command, job.command_b) if script and "|" in script and "pipefail" not in script
    ]
    return any(found["syntax"] == "|" for script in scripts for found in _SYNTAX.finditer(script))


def _name(job: Job) -> str:
    return repr(job.id) if job.id else f"a job on {job.a!r} and {job.b!r}"
