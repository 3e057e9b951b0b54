"""From a cell to a name, a flag, a command or a list. Times and other numbers are in `quantities`."""

import ast
import json
import re
import shlex
from contextlib import suppress
from typing import get_args

from scheduler.domain.commands import checked_variables
from scheduler.domain.errors import InputError
from scheduler.domain.units import parse_number
from scheduler.domain.work import Route
from scheduler.formats.tables.table import SPREADSHEET_ERRORS, BadCell, Cell

NO_VALUE = {"", "-", "–", "—", "na", "n/a", "nat", "none", "null", "\\n", "<na>"}
_BLANKS = " \t\n\v\f\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000"
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0", "1,0", "wahr", "vrai", "verdadero", "ja", "oui"), True),
    **dict.fromkeys(
        ("false", "f", "no", "n", "off", "0", "0.0", "0,0", "falsch", "faux", "falso", "nein", "non"), False
    ),
}
_LIST = re.compile(r"""\[\s*(?:["'\d].*)?\]""", re.DOTALL)
_STATES = {"enabled": True, "active": True, "disabled": False, "inactive": False}


def read_name(cell: Cell) -> str | None:
    """The text as typed, less the blanks around it. Like every reader here, it gives None for an empty cell."""
    if isinstance(cell, str):
        text = cell.strip(_BLANKS)
        if text[:1] not in "#=":
            return text
        if text in SPREADSHEET_ERRORS:
            raise InputError(f"the cell shows the error {text}; mend its formula")
        if text.startswith('="') and text.endswith('"') and text.count('"') == 2:
            return text[2:-1] or None  # How an export keeps a spreadsheet from turning 007 into 7.
        return text or None
    if isinstance(cell, BadCell):
        raise InputError(cell.message)
    if isinstance(cell, tuple):
        raise InputError("it holds a list; give one value")
    raise InputError(f"the cell holds the date or time {cell}; format the column as text and type the value again")


def read_optional(cell: Cell) -> str | None:
    text = read_name(cell)
    return None if text is None or text.lower() in NO_VALUE else text


def read_text(cell: Cell) -> str | None:
    """Text, or None for a word such as NaN, with which pandas fills an empty cell."""
    text = read_optional(cell)
    return None if text is None or text.lower() == "nan" else text


def read_flag(cell: Cell) -> bool | None:
    if (text := read_optional(cell)) is None:
        return None
    if (flag := _FLAGS.get(text.lower())) is None:
        raise InputError(f"{text[:100]!r} is neither true nor false; write one of those, or leave it empty")
    return flag


def read_enabled(cell: Cell, is_inverted: bool) -> bool | None:
    """`is_inverted` is for a column headed "disabled"."""
    if (state := _STATES.get((read_optional(cell) or "").lower())) is not None:
        return state
    return None if (flag := read_flag(cell)) is None else flag != is_inverted


def read_count(cell: Cell) -> int | None:
    if (text := read_text(cell)) is None:
        return None
    if (number := parse_number(text)) is None or not 0 <= number < 2**31 or number % 1:
        raise InputError(f"{text[:100]!r} is not a count; give a whole number, such as 0 or 3")
    return int(number)


def read_route(cell: Cell) -> str | None:
    if (text := read_text(cell)) is not None and text.lower() not in get_args(Route):
        raise InputError(f"{text[:100]!r} is not a route; write one of {', '.join(get_args(Route))}")
    return text and text.lower()


def read_command(cell: Cell) -> str | None:
    return shlex.join(cell) or None if isinstance(cell, tuple) else read_text(cell)


def read_variables(cell: Cell) -> tuple[str, ...] | None:
    return checked_variables(cell if isinstance(cell, tuple) else read_text(cell) or ()) or None


def read_patterns(cell: Cell) -> tuple[str, ...] | None:
    if isinstance(cell, tuple):
        return cell or None
    return tuple(filter(None, map(str.strip, (read_optional(cell) or "").split(";")))) or None


def read_ids(cell: Cell) -> tuple[str, ...] | None:
    """Ids apart by semicolons or line ends, or a list as JSON or Python writes it."""
    if not isinstance(cell, tuple):
        text = read_name(cell) or ""
        cell = _listed(text) if _LIST.fullmatch(text) else tuple(re.split("[;\n]", text))
    return tuple(filter(None, (each.strip(_BLANKS) for each in cell))) or None


def _listed(text: str) -> tuple[str, ...]:
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        try:
            listed = json.loads(text, parse_float=str)
        except ValueError:
            listed = ast.literal_eval(text)
        if all(type(each) in (str, int) for each in listed):
            return tuple(map(str, listed))
    raise InputError(f'{text[:100]!r} is not a list of ids; write it like x;y or ["x", "y"]')
