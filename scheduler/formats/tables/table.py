"""What every format is turned into: a header, and numbered rows of cells."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import chain
from numbers import Integral, Real
from typing import Any

from scheduler.domain.units import DecimalMark
from scheduler.formats.problems import Unreadable

# How far down a header is looked for, in rows that are not empty.
HEADER_WITHIN = 50
MAX_COLUMNS = 16_384  # As in a spreadsheet, which may export them all.
SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!"}


class Number(str):
    """The digits of what a format itself marks as a number: its point is surely a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class BadCell:
    """A cell or a row that cannot be read. In a column that is ignored, it does no harm."""

    message: str


@dataclass(frozen=True)
class TimeCell:
    """A spreadsheet's time cell. It has made hours and minutes of what was typed, whatever was meant."""

    span: timedelta
    shown: str  # As a CSV export would have it, such as 1:30 or 1:30:00.
    is_time_of_day: bool

    def __str__(self) -> str:
        return self.shown


GIVEN_TWICE = BadCell("it is given twice; remove one")
TOO_WIDE = BadCell(f"there are more than {MAX_COLUMNS:,} columns, which is the limit; remove those that are not needed")

Cell = str | datetime | timedelta | TimeCell | tuple[str, ...] | BadCell
Row = tuple[int, Sequence[Cell] | BadCell]
Record = tuple[int, Mapping[str, Any] | BadCell]


class CommentedRow(list[Cell]):
    """The cells of a row that a # switches off."""

    __slots__ = ()


def is_commented(leading: Sequence[Cell]) -> bool:
    """Whether a row starts with #, given its cells up to the first titled one. A spreadsheet's errors do not count."""
    first = str(next(filter(None, leading), "")).strip()
    return first.startswith("#") and first not in SPREADSHEET_ERRORS


def at_line(number: int) -> str:
    return f"line {number}"


@dataclass(frozen=True)
class Table:
    """A header and its rows, from a file of any format."""

    header: Sequence[str]
    rows: Callable[[], Iterator[Row]]  # Starts afresh at each call. A row has a cell for each title.
    header_place: str = ""
    locate: Callable[[int], str] = at_line  # From a row's number to its place, for messages.
    above: Sequence[tuple[int, Sequence[Cell]]] = ()  # The rows above the header, such as a title.
    mark: DecimalMark = "usual"  # What the format suggests, if the numbers themselves do not show it.
    own_titles: bool = False  # Whether each row names its own values, as JSON's objects do.


def check_width(columns: int, place: str = "") -> None:
    if columns > MAX_COLUMNS:
        raise Unreadable(TOO_WIDE.message, place)


def cell_of(value: object) -> Cell:
    """The cell for a value from JSON, a workbook or a graph."""
    match value:
        case None:
            return ""
        case str() | datetime() | timedelta() | TimeCell() | BadCell():
            return value
        case bool():
            return str(value).lower()
        case Real():
            return "" if value != value else Number(value)  # NaN is how pandas leaves a cell empty.
        case date():
            return datetime.combine(value, time())
        case time():
            return TimeCell(datetime.combine(date.min, value.replace(tzinfo=None)) - datetime.min, str(value), True)
        case list() | tuple() | set() if all(isinstance(word, str | Integral) for word in value):
            return tuple(map(str, sorted(value, key=str) if isinstance(value, set) else value))
        case list() | tuple() | Mapping():
            return BadCell("it holds several values; give one")
        case _:
            return str(value)


def from_records(records: Sequence[Record], locate: Callable[[int], str] = at_line) -> Table:
    """A table with a column for every key of any record. Keys that differ only in case share a column."""
    header: dict[str, str] = {}
    for key in dict.fromkeys(key for _, record in records if not isinstance(record, BadCell) for key in record):
        header.setdefault(_folded(key), key)
    check_width(len(header))
    header = header or {"a": "a", "b": "b"}
    positions = {folded: position for position, folded in enumerate(header)}
    known: dict[str, int] = {}

    def rows() -> Iterator[Row]:
        for number, record in records:
            if isinstance(record, BadCell):
                yield number, record
                continue
            cells: list[Cell] = [""] * len(header)
            for key, value in record.items():
                if key == "env" and isinstance(value, Mapping):
                    value = [f"{name}={each}" for name, each in value.items()]
                if (position := known.get(key)) is None:
                    position = known[key] = positions[_folded(key)]
                cells[position] = cell_of(value) if cells[position] == "" else GIVEN_TWICE
            yield number, cells

    return Table(list(header.values()), rows, locate=locate, own_titles=True)


def _folded(key: str) -> str:
    return key.strip().casefold()


def lines_of(text: str) -> Iterator[str]:
    """Line by line. StringIO is quick but takes four bytes a character, so it gets a piece at a time."""
    pieces = re.finditer(r"(?s:.{1,65536}).*\n?", text)
    return chain.from_iterable(io.StringIO(piece[0]) for piece in pieces)


def is_blank(cells: Iterable[object]) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in cells)
