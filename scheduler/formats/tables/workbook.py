"""Excel workbooks (xlsx)."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import islice
from typing import Any

import openpyxl

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import MAX_JOBS
from scheduler.formats.columns import header_score
from scheduler.formats.problems import Unreadable
from scheduler.formats.tables.table import (
    HEADER_WITHIN,
    BadCell,
    Cell,
    CommentedRow,
    Number,
    Row,
    Table,
    TimeCell,
    cell_of,
    check_width,
    is_blank,
    is_commented,
)
from scheduler.formats.text import MAX_BYTES

Rows = list[tuple[int, list[Cell]]]


def read_workbook(data: bytes) -> Table:
    """The one visible sheet that has a header of jobs."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of styles that openpyxl would not save.
            title, top, every = _read(data)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise Unreadable("it is not an xlsx workbook, or it is damaged; save it again as xlsx or CSV") from error
    above, rows = [row for row in every if row[0] < top[0]], [row for row in every if row[0] > top[0]]
    header = [cell if isinstance(cell, str) else "" for cell in top[1]]

    def padded() -> Iterator[Row]:
        margin = next((position for position, title in enumerate(header) if title.strip()), 0)
        for number, cells in rows:
            if cells != top[1]:
                whole = cells + [""] * (len(header) - len(cells))
                yield number, CommentedRow(whole) if is_commented(whole[: margin + 1]) else whole

    def locate(number: int) -> str:
        return f"sheet {title!r}, row {number}"

    return Table(header, padded, locate(top[0]), locate, above, mark="unknown")


def _read(data: bytes) -> tuple[str, tuple[int, list[Cell]], Rows]:
    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
        raise Unreadable(f"unpacked, it is larger than the limit of {MAX_BYTES >> 20:,} MiB; save the jobs as CSV")

    @cache
    def book(results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)

    def rows(title: str) -> Iterator[tuple[int, list[Cell]]]:
        """Formulas are read first: among the results, one that was never calculated looks like an empty cell."""
        results = None
        for number, cells in _numbered(book(False)[title]):
            saved = cells
            if any(cell.data_type == "f" for cell in cells):
                results = results or _numbered(book(True)[title])
                saved = next(row for other, row in results if other == number)
            if not is_blank(values := [_cell(*pair) for pair in zip(cells, saved, strict=True)]):
                yield number, values

    headers = {}
    for sheet in book(False).worksheets:
        if sheet.sheet_state == "visible" and (top := list(islice(rows(sheet.title), HEADER_WITHIN))):
            headers[sheet.title] = max(top, key=lambda row: header_score(row[1]))
    if not headers:
        raise Unreadable("the workbook is empty; give it a header such as id, a, b, duration")
    marks = {title: header_score(header[1]) for title, header in headers.items()}
    title = max(marks, key=marks.__getitem__)
    if marks[title][0] and len(rivals := [other for other in marks if marks[other][:2] == marks[title][:2]]) > 1:
        raise Unreadable(f"the sheets {', '.join(map(repr, rivals))} all hold jobs; hide or delete all but one")
    return title, headers[title], list(rows(title))


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs state too few rows.
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > MAX_JOBS:
            raise Unreadable(f"it has more than {MAX_JOBS:,} rows, which is the limit; split it into parts")
        check_width(len(cells), f"sheet {sheet.title!r}, row {number}")
        yield number, cells


def _cell(typed: Any, saved: Any) -> Cell:
    value = saved.value
    if saved.data_type == "e":
        return BadCell(f"the cell shows the error {value}; mend its formula")
    if typed.data_type == "f" and value is None and saved.data_type != "str":
        return BadCell("the formula has no saved result; open the workbook in a spreadsheet and save it")
    if type(value) in (int, float):
        if re.fullmatch("00+", saved.number_format) and value == int(value):
            return Number(str(int(value)).zfill(len(saved.number_format)))  # It is shown as 007.
        # A spreadsheet keeps 15 digits; beyond them lies noise, which could round a duration up.
        return Number(value if isinstance(value, int) else f"{value:.15g}")
    if isinstance(value, datetime) and value < datetime(1900, 3, 1):
        return value - datetime(1899, 12, 31)  # A day or more, in a format for times of day.
    if isinstance(value, time | timedelta):
        return _clock(value, saved.number_format.lower())
    return cell_of(value)


def _clock(value: time | timedelta, form: str) -> TimeCell:
    span = value if isinstance(value, timedelta) else datetime.combine(date.min, value) - datetime.min
    form = re.sub(r'\[\$[^]]*\]|"[^"]*"', "", form)  # A locale, or a label.
    minutes, seconds = divmod(span.total_seconds(), 60)
    hours = f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
    if "h" not in form:
        return TimeCell(span, f"{minutes:.0f}:{seconds:02g}", False)
    return TimeCell(span, f"{hours}:{seconds:02g}" if seconds or "s" in form else hours, isinstance(value, time))
