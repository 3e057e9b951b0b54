"""The text of a command: its words and its placeholders."""

import re
import shlex
from collections.abc import Mapping

_FIELD = re.compile(r"\{(\w+)\}")


def uses_range(command: str) -> bool:
    """Whether the command does only the part from {start} to {end}, and so can be run once for each slice."""
    return "{start}" in command or "{end}" in command


def fill(command: str, fields: Mapping[str, object], *, shell: bool = False) -> list[str]:
    """Splits first and fills in after, in one pass, so that a value is never read as syntax.

    >>> fill("echo '{a} to {b}' {other}", {"a": "x; y", "b": "{a}"})
    ['echo', 'x; y to {a}', '{other}']
    """
    if shell:
        text = _FIELD.sub(lambda found: shlex.quote(str(fields[found[1]])) if found[1] in fields else found[0], command)
        return ["sh", "-c", text]
    return [_FIELD.sub(lambda found: str(fields.get(found[1], found[0])), word) for word in shlex.split(command)]
