"""From a cell to a time, a size or a weight."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from functools import cache, cached_property

from scheduler.domain.clock import next_moment, time_of_day
from scheduler.domain.deadlines import Deadline
from scheduler.domain.errors import InputError
from scheduler.domain.units import (
    BYTES_IN,
    SECONDS_IN,
    DecimalMark,
    format_duration,
    parse_duration,
    parse_number,
    parse_size,
    readings,
)
from scheduler.formats.cells import read_optional, read_text
from scheduler.formats.columns import TIMES, Column, Layout
from scheduler.formats.dates import Order, is_date, parse_date, shown_order, with_zone
from scheduler.formats.tables.table import BadCell, Cell, Number, Table, TimeCell

_HARMLESS = {"in", "est", "estimate", "estimated", "approx", "optional", "required", "utc", "local", "date", "time"}
_PLAIN = re.compile(r"[0-9]{1,15}(?:\.(?![0-9]{3}$)[0-9]{1,20})?")
_THREE_DIGITS = re.compile(r"[.,]\d{3}(?!\d)")
_LIKE_A_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::[0-5]\d)?")
_WHOLE_MINUTES = re.compile(r"(\d+):(\d\d)(?::00)?")
_DATED = ("releasedate", "deadlinedate")
_MINUTES = ("m:ss", "mm:ss")


class Quantities:
    """Reads the numbers and dates of a table. Other cells may settle an ambiguous one, such as 1,234 or 01/02/2030.

    Where a reader takes a `unit`, that is the row's own, which wins over the header's.
    """

    def __init__(self, table: Table, layout: Layout) -> None:
        self.doubts: dict[str, str] = {}  # The first of each kind.
        self._table, self._columns = table, layout.columns
        self._now = datetime.now(UTC)
        self._was_stretched = cache(self._is_stretched)

    def duration(self, column: Column, cell: Cell, unit: str | None = None) -> float | None:
        if unit in SECONDS_IN:
            column = column._replace(remark=unit)
        if isinstance(cell, str) and not column.remark and column.name not in _DATED and _PLAIN.fullmatch(cell):
            return int(cell) if cell.isdigit() else float(cell)  # The usual case, at a tenth of the cost.
        if isinstance(cell, datetime):
            raise InputError(f"{cell} is a date, not a length of time; format the cell as a number or as [h]:mm:ss")
        if isinstance(cell, timedelta):
            return cell.total_seconds()
        if (text := cell.shown if isinstance(cell, TimeCell) else read_optional(cell)) is None:
            return None
        if column.remark in _MINUTES and (parts := _WHOLE_MINUTES.fullmatch(text)) and self._was_stretched(column):
            text = f"{parts[1]}:{parts[2]}"
            self.doubts.setdefault("stretched", f"under {column.title!r}, {cell} is read as {text}, as it was typed.")
        spelled = _with_units(text, column)
        if isinstance(cell, TimeCell) and spelled == text:
            return cell.span.total_seconds()
        seconds = _unit(column, SECONDS_IN) if parse_number(text, ".") else Decimal(1)
        return parse_duration(spelled, seconds, self._mark_for(cell, text))

    def delay(self, column: Column, cell: Cell) -> float | None:
        """A length of time that the row's unit does not measure."""
        if "unit" in self._columns and not column.remark and parse_number(str(cell), "."):
            doubt = f"{column.title!r} is read in seconds, as the unit is only the duration's; write it like {cell}s."
            self.doubts.setdefault("unit", doubt)
        return self.duration(column, cell)

    def release(self, column: Column, cell: Cell) -> float | datetime | None:
        when = self._when("release", column, cell)
        return next_moment(when, self._now, when.tzinfo) if isinstance(when, time) else when

    def deadline(self, column: Column, cell: Cell) -> Deadline | None:
        return self._when("deadline", column, cell)

    def _when(self, role: str, column: Column, cell: Cell) -> Deadline | None:
        """A delay, a date or a time of day."""
        in_utc, is_delay = "utc" in column.remark, column.remark in (*SECONDS_IN, *_MINUTES)
        if isinstance(cell, datetime):
            return with_zone(cell, in_utc)
        if isinstance(cell, TimeCell) and cell.is_time_of_day and not is_delay:
            shown = (datetime.min + cell.span).time().replace(tzinfo=UTC if in_utc else None)
            moment = next_moment(shown, self._now, shown.tzinfo)
            cure = "for a delay, format the cell as [h]:mm:ss"
            self.doubts.setdefault("time", f"the {role} {cell} is a time of day, {moment:%Y-%m-%d %H:%M}; {cure}.")
            return shown
        if not isinstance(cell, str) or (cell.isdigit() and column.name not in _DATED):
            return self.delay(column, cell)
        if (text := read_optional(cell)) is None:
            return None
        if at := time_of_day(text):
            return at.replace(tzinfo=UTC if in_utc else None)
        if is_date(text):
            return with_zone(parse_date(text, lambda: self._order), in_utc)
        if column.name in _DATED and parse_number(text, "."):
            raise InputError(f"{text!r} is a number, not a date; format the cell as a date, or call the column {role}")
        clock = _LIKE_A_CLOCK.fullmatch(text)
        cure = f"'at {clock[1]}:{clock[2]}' for the time of day" if clock else "a date and time"
        try:
            delay = self.delay(column, cell)
        except InputError as error:
            raise InputError(f"{error}, or {cure}") from None
        if clock and delay and not is_delay:
            doubt = f"the {role} {text} is read as a delay of {format_duration(delay)}; write {cure}."
            self.doubts.setdefault("delay", doubt)
        return delay

    def size(self, column: Column, cell: Cell, unit: str | None = None) -> float | None:
        if isinstance(cell, str) and not (unit or column.remark) and _PLAIN.fullmatch(cell):
            return float(cell)
        if (text := read_text(cell)) is None:
            return None
        if parse_number(text, ".") is None:
            return parse_size(text, mark=self._mark_for(cell, text))
        factor = BYTES_IN.get(unit or "") or _unit(column, BYTES_IN)
        return parse_size(text.lower(), factor, self._mark_for(cell, text))

    def weight(self, cell: Cell) -> float | None:
        if (text := read_optional(cell)) is None:
            return None
        if (number := parse_number(text.removesuffix("%"), self._mark_for(cell, text))) is None:
            raise InputError(f"{text[:100]!r} is not a number; give one such as 1 or 2.5")
        return float(number / 100 if text.endswith("%") else number)

    def _is_stretched(self, column: Column) -> bool:
        """A spreadsheet turns a typed 1:30 into 1:30:00. Under mm:ss that shows as hours, and never any seconds."""
        found = [_WHOLE_MINUTES.fullmatch(text) for text in self._texts(column) if ":" in text]
        return all(parts and parts[0].count(":") == 2 for parts in found) and any(p and int(p[1]) for p in found)

    def _mark_for(self, cell: Cell, text: str) -> DecimalMark:
        return self._mark if not isinstance(cell, Number) and _THREE_DIGITS.search(text) else "."

    @cached_property
    def _mark(self) -> DecimalMark:
        """The decimal mark that the table's unambiguous numbers show, if they agree."""
        roles = (*TIMES, "weight") if "duration" in self._columns else (*TIMES, "weight", "size")
        marks = set[str]()
        for text in self._texts(*(self._columns[role] for role in roles if role in self._columns)):
            if ("." in text or "," in text) and ":" not in text and not is_date(text):
                for digits in re.findall(r"\d[\d.,]*\d", text):
                    if len(found := readings(digits)) == 1:
                        marks.update(found)
        if len(marks) == 1:
            return "." if "." in marks else ","
        return "unknown" if marks else self._table.mark

    @cached_property
    def _order(self) -> Order:
        return shown_order(
            self._texts(*(self._columns[role] for role in ("release", "deadline") if role in self._columns))
        )

    def _texts(self, *columns: Column) -> Iterator[str]:
        for _, cells in self._table.rows():
            if not isinstance(cells, BadCell):
                for column in columns:
                    if type(cell := cells[column.position]) in (str, TimeCell):
                        yield str(cell)


def read_unit(cell: Cell, has_sizes: bool) -> str | None:
    """A unit of time, or of size."""
    if (text := read_text(cell)) is None:
        return None
    unit = text.lower().replace("µ", "μ").removesuffix(".").replace("(s)", "")
    if unit not in SECONDS_IN and not (has_sizes and unit in BYTES_IN):
        raise InputError(f"{text[:100]!r} is not a unit; use ms, s, min, h, d or weeks" + ", or MB or GiB" * has_sizes)
    return unit


def _with_units(text: str, column: Column) -> str:
    """1:30 as 1h30m or 1m30s, if the header says which."""
    large, colon, small = text.partition(":")
    if colon and ":" not in small:
        if column.remark in ("h:mm", "hh:mm") or SECONDS_IN.get(column.remark) == 3600:
            return f"{large}h{small}m"
        if column.remark in _MINUTES or SECONDS_IN.get(column.remark) == 60:
            return f"{large}m{small}s"
    return text


def _unit(column: Column, units: dict[str, Decimal]) -> Decimal:
    """The seconds or bytes that a bare number stands for in the column."""
    words = [word for word in re.findall(r"\w+", column.remark) if word not in _HARMLESS]
    if not words:
        return Decimal(1)
    if (unit := units.get((" " if units is SECONDS_IN else "").join(words))) is None:  # GiB comes as two words.
        known = "ms, s, min, h, d or weeks" if units is SECONDS_IN else "B, kB, MB, GB, GiB or TB"
        raise InputError(f"the header's unit {column.remark!r} is unknown; use {known}")
    return unit
