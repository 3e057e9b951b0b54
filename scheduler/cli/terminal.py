"""Printing. Results go to standard output, and all else to standard error."""

import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime

from scheduler.formats.records import as_json

BROKEN_PIPE = 141  # The exit status when the reader of standard output, such as `head`, has had enough.
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_WIDEST = 60  # A longer cell is printed whole, but does not widen its column.


def prepare_streams() -> None:
    """Opens /dev/null in place of a closed standard stream. Otherwise the next file opened would take its number."""
    for number, (name, mode) in enumerate([("stdin", "r"), ("stdout", "w"), ("stderr", "w")]):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
            os.set_inheritable(number, True)
            setattr(sys, name, os.fdopen(number, mode, closefd=False))
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


def drop_unwritten() -> None:
    """At exit, Python would try again what a stream could not write, and then change the exit status to 120."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def escape_controls(text: str, sparing: str = "") -> str:
    """Escapes control characters, so that a name or a program's output cannot drive the terminal."""
    return _CONTROLS.sub(lambda found: found[0] if found[0] in sparing else repr(found[0])[1:-1], text)


def show(text: str) -> None:
    print(escape_controls(text))


def say(text: str) -> None:
    """Prints to standard error. A full disk or a broken pipe there must not stop the work."""
    with suppress(OSError):
        print(escape_controls(text), file=sys.stderr)


def show_json(value: object) -> None:
    print(as_json(value))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, *([_cell(value) for value in row] for row in rows)]
    widths = [min(max(map(len, column)), _WIDEST) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def local_time(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S}"


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return local_time(value)
    return "" if value is None else escape_controls(str(value)).replace("\n", "\\n")
