"""The text of a command: its words and its placeholders."""

import re
import shlex
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from scheduler.domain.errors import InputError
from scheduler.domain.shell import script

# `$$` is the shell's process id, so a brace after it opens no variable.
_BRACES = re.compile(r"(\$*+)(\{++)(\w++)(\}++)|\$++|\{++")
_BALANCED = re.compile(r"""(?:[^"'\\]++|\\.|'[^']*+'|"(?:[^"\\]++|\\.)*+")*+""", re.DOTALL)
_VARIABLE = re.compile(r"[A-Za-z_][A-Za-z0-9_]*=")
_QUOTING = re.compile(r"""["'\\]""")


def check_quotes(*commands: str | None) -> None:
    """Refuses a command that cannot be split into words."""
    for command in commands:
        if command and not _BALANCED.fullmatch(command):
            raise InputError("the command cannot be split into words, since a quote is left open; mend its quotes")


def checked_variables(given: Any) -> tuple[str, ...]:
    """Each as NAME=VALUE, from a mapping, a list, or text with semicolons. No error repeats a value.

    >>> checked_variables("A=1; PATH=/bin;B=x;y"), checked_variables({"A": 1})
    (('A=1', 'PATH=/bin', 'B=x;y'), ('A=1',))
    """
    if isinstance(given, str):
        given = [each.strip() for each in re.split(rf"[;\n]\s*(?={_VARIABLE.pattern}|\Z)", given) if each.strip()]
    elif isinstance(given, Mapping):
        given = [f"{name}={value}" for name, value in given.items()]
    if not isinstance(given, list | tuple) or not all(
        isinstance(each, str) and _VARIABLE.match(each) and "\0" not in each for each in given
    ):
        raise InputError("it is not a list of variables; write it like NAME=VALUE;OTHER=VALUE")
    return tuple(given)


@lru_cache(maxsize=1024)
def uses_range(command: str, *, shell: bool = False) -> bool:
    """Whether the command does only the part from {start} to {end}, and so can be run once for each slice.

    >>> uses_range("dd skip={start}"), uses_range("bash -c 'start=1; echo ${start} {{end}}'")
    (True, False)
    """
    if "{start}" not in command and "{end}" not in command:
        return False
    shell = shell or not _BALANCED.fullmatch(command)  # Only a script may leave a quote open, as in a comment.
    first, second = (fill(command, {"start": slot, "end": slot}, shell=shell) for slot in (0, 1))
    return first != second


def fill(command: str, fields: Mapping[str, object], *, shell: bool = False) -> list[str]:
    """The program and its arguments, with a value in place of each placeholder. No value is read as syntax.

    >>> fill("echo '{a} to {b}' {other} ${a} {{a}}", {"a": "x; y", "b": "{a}"})
    ['echo', 'x; y to {a}', '{other}', '${a}', '{a}']
    """
    if shell:
        return ["sh", "-c", script(_filled(command, {name: f"\0{name}\0" for name in fields}), fields)]
    return [_filled(word, fields) for word in _words(command)]


def _words(command: str) -> list[str]:
    return shlex.split(command) if _QUOTING.search(command) else re.findall(r"[^ \t\r\n]+", command)  # shlex is slow.


def _filled(text: str, fields: Mapping[str, object]) -> str:
    """As in Python, doubled braces stand for single ones; but only around the name of a field."""

    def replacement(found: re.Match[str]) -> str:
        dollars, opening, name, closing = found.groups()
        if name not in fields:
            return found[0]
        depth = min(len(opening), len(closing))
        if depth == 1 == len(opening) and len(dollars) % 2:
            return found[0]
        inner = fields[name] if depth % 2 else name
        kept = depth // 2
        return f"{dollars}{opening[depth - kept :]}{inner}{closing[depth - kept :]}"

    return _BRACES.sub(replacement, text)
