"""From a cell to the value that its column calls for."""

import re
import shlex
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cache, cached_property, lru_cache, partial
from typing import Any

from scheduler.domain.errors import InputError
from scheduler.domain.units import SECONDS_IN, DecimalMark, parse_duration, parse_number, readings
from scheduler.formats.columns import TIMES, Column, Layout
from scheduler.formats.dates import Order, is_date, parse_date, placed, shown_order
from scheduler.formats.tables.table import BadCell, Cell, Number, Table

Reader = Callable[[Cell], object]  # Gives None for an empty cell.

_BLANKS = " \t\n\v\f\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000"
_NO_VALUE = {"", "-", "–", "—", "na", "n/a", "nat", "none", "null", "\\n", "<na>"}
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!"}
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0", "wahr", "vrai", "verdadero", "ja", "oui"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0", "falsch", "faux", "falso", "nein", "non"), False),
}
_HARMLESS = {"in", "est", "estimate", "estimated", "approx", "optional", "required", "utc", "local", "date", "time"}
_PLAIN = re.compile(r"[0-9]{1,15}(?:\.(?![0-9]{3}$)[0-9]{1,20})?")
_PLAIN_IDS = re.compile(r"\w.*(?<=\w)(?:\n\w.*(?<=\w))*+")
_WHOLE_NUMBERS = re.compile(r"[0-9]{1,15}(?:\n[0-9]{1,15})*+")
_THREE_DIGITS = re.compile(r"[.,]\d{3}(?!\d)")


class CellReaders:
    """A reader for each column. What one cell leaves open, such as 1,234 or 01/02/2030, the others may settle."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table, self._columns = table, layout.columns
        # The caches make a million jobs share their processors' names, and parse each duration once.
        processor, remembered = cache(read_name), lru_cache(maxsize=1 << 16, typed=True)
        self._readers: dict[str, Reader] = {
            "a": processor,
            "b": processor,
            "weight": remembered(self._weight),
            "preemptible": remembered(_flag),
            "command": remembered(_command),
            "include": _patterns,
            "exclude": _patterns,
            **{role: remembered(partial(self._time, role)) for role in TIMES},
        }

    def reader(self, role: str) -> Reader:
        return self._readers.get(role, read_name)

    def read_all(self, role: str, cells: list[Any]) -> list[Any]:
        """Many cells of one column. Plain ids and whole seconds are recognised together, with no call for each."""
        if (role == "id" or self._in_seconds(role)) and set(map(type, cells)) == {str}:
            lines = "\n".join(cells)
            if lines.count("\n") < len(cells) and (_PLAIN_IDS if role == "id" else _WHOLE_NUMBERS).fullmatch(lines):
                return cells if role == "id" else list(map(int, cells))
        return list(map(self.reader(role), cells))

    def _in_seconds(self, role: str) -> bool:
        return role in TIMES and self._columns[role].name == role and not self._columns[role].remark

    def _time(self, role: str, cell: Cell) -> float | datetime | None:
        column = self._columns[role]
        if isinstance(cell, str) and self._in_seconds(role) and _PLAIN.fullmatch(cell):
            return int(cell) if cell.isdigit() else float(cell)  # The usual case, at a tenth of the cost.
        if isinstance(cell, timedelta):
            return cell.total_seconds()
        if isinstance(cell, datetime):
            if role != "release":
                raise InputError(f"{cell} is a date, not a length of time; format the cell as a number or as [h]:mm:ss")
            return placed(cell, "utc" in column.remark)
        if (text := _optional(cell)) is None:
            return None
        if role == "release" and is_date(text):
            return placed(parse_date(text, lambda: self._order), "utc" in column.remark)
        bare = parse_number(text, ".")
        if bare and column.name == "releasedate":
            raise InputError(f"{text!r} is a number, not a date; format the cell as a date, or call the column release")
        try:
            unit = _unit(column) if bare else Decimal(1)
            return parse_duration(_with_units(text, column), unit, self._mark_for(cell, text))
        except InputError as error:
            raise InputError(f"{error}, or a date and time" if role == "release" else str(error)) from None

    def _weight(self, cell: Cell) -> float | None:
        if (text := _optional(cell)) is None:
            return None
        if (number := parse_number(text.removesuffix("%"), self._mark_for(cell, text))) is None:
            raise InputError(f"{text[:100]!r} is not a number; give one such as 1 or 2.5")
        return float(number / 100 if text.endswith("%") else number)

    def _mark_for(self, cell: Cell, text: str) -> DecimalMark:
        return self._mark if not isinstance(cell, Number) and _THREE_DIGITS.search(text) else "."

    @cached_property
    def _mark(self) -> DecimalMark:
        """The decimal mark that the table's unambiguous numbers show, if they agree."""
        marks = set[str]()
        for text in self._texts(*TIMES, "weight"):
            if ("." in text or "," in text) and ":" not in text and not is_date(text):
                for digits in re.findall(r"\d[\d.,]*\d", text):
                    if len(found := readings(digits)) == 1:
                        marks.update(found)
        if len(marks) == 1:
            return "." if "." in marks else ","
        return "unknown" if marks else self._table.mark

    @cached_property
    def _order(self) -> Order:
        return shown_order(self._texts("release"))

    def _texts(self, *roles: str) -> Iterator[str]:
        positions = [self._columns[role].position for role in roles if role in self._columns]
        for _, cells in self._table.rows():
            if not isinstance(cells, BadCell):
                for position in positions:
                    if type(text := cells[position]) is str:
                        yield text


def read_name(cell: Cell) -> str | None:
    """The text as typed, less the blanks around it."""
    if isinstance(cell, str):
        text = cell.strip(_BLANKS)
        if text[:1] not in "#=":
            return text
        if text in _SPREADSHEET_ERRORS:
            raise InputError(f"the cell shows the error {text}; mend its formula")
        if text.startswith('="') and text.endswith('"') and text.count('"') == 2:
            return text[2:-1] or None  # How an export keeps a spreadsheet from turning 007 into 7.
        return text or None
    if isinstance(cell, BadCell):
        raise InputError(cell.message)
    if isinstance(cell, tuple):
        raise InputError("it holds a list; give one value")
    raise InputError(f"the cell holds the date or time {cell}; format the column as text and type the value again")


def _optional(cell: Cell) -> str | None:
    text = read_name(cell)
    return None if text is None or text.lower() in _NO_VALUE else text


def _with_units(text: str, column: Column) -> str:
    """1:30 as 1h30m or 1m30s, if the header says which."""
    large, colon, small = text.partition(":")
    if colon and ":" not in small:
        if column.remark in ("h:mm", "hh:mm") or SECONDS_IN.get(column.remark) == 3600:
            return f"{large}h{small}m"
        if column.remark in ("m:ss", "mm:ss") or SECONDS_IN.get(column.remark) == 60:
            return f"{large}m{small}s"
    return text


def _unit(column: Column) -> Decimal:
    """The seconds that a bare number stands for in the column."""
    words = [word for word in re.findall(r"\w+", column.remark) if word not in _HARMLESS]
    if not words:
        return Decimal(1)
    if len(words) > 1 or words[0] not in SECONDS_IN:
        raise InputError(f"the header's unit {column.remark!r} is unknown; use ms, s, min, h, d or weeks")
    return SECONDS_IN[words[0]]


def _flag(cell: Cell) -> bool | None:
    if (text := _optional(cell)) is None:
        return None
    if (flag := _FLAGS.get(text.lower())) is None:
        raise InputError(f"{text[:100]!r} is neither true nor false; write one of those, or leave it empty")
    return flag


def _command(cell: Cell) -> str | None:
    text = shlex.join(cell) if isinstance(cell, tuple) else _optional(cell)
    return text if text and text.lower() != "nan" else None


def _patterns(cell: Cell) -> tuple[str, ...] | None:
    if isinstance(cell, tuple):
        return cell or None
    return tuple(filter(None, map(str.strip, (_optional(cell) or "").split(";")))) or None
