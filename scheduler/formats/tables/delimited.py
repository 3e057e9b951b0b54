"""CSV and its kin, split at commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from scheduler.formats.columns import likeness
from scheduler.formats.tables.table import HEADER_WITHIN, Fault, Row, Table, at_line, is_blank, lines_of

_DELIMITERS = ",;\t| "


class _Header(NamedTuple):
    titles: list[str]
    delimiter: str
    last_line: int


def read_delimited(text: str) -> Table | None:
    """The table under the row that looks most like a header, or None if none does."""
    candidates = (header for delimiter in _DELIMITERS for header in _candidates(text, delimiter))
    header = max(candidates, key=lambda header: likeness(header.titles), default=None)
    if header is None:
        return None
    return Table(
        header.titles,
        lambda: _rows(text, header),
        header_place=at_line(header.last_line),
        # Semicolons come from countries where 1.234 may well be a thousand and more.
        mark="unknown" if header.delimiter == ";" else "usual",
    )


def _candidates(text: str, delimiter: str) -> Iterator[_Header]:
    reader = csv.reader(lines_of(text), delimiter=delimiter, skipinitialspace=True)
    widths = set[int]()
    with suppress(csv.Error):
        for cells in islice((cells for cells in reader if not is_blank(cells)), HEADER_WITHIN):
            has_ends, has_duration, known = likeness(cells)
            # Processors may be called a and b too. Such a row is a header only where data would be out of place.
            only_letters = all(len(cell) < 2 or likeness([cell])[2] == 0 for cell in cells)
            could_be_data = only_letters and (delimiter == " " or len(cells) in widths or cells[-1][:1].isdigit())
            # Any sentence splits at spaces, so more is asked of a header that does.
            enough = has_ends and (has_duration or known == len(cells)) if delimiter == " " else known >= 2
            if enough and not could_be_data and not (delimiter == " " and cells[0] == "#"):
                yield _Header(cells, delimiter, reader.line_num)
            if not cells[0].startswith("#"):
                widths.add(len(cells))


def _rows(text: str, header: _Header) -> Iterator[Row]:
    width, delimiter = len(header.titles), header.delimiter
    last = ""

    def remembered() -> Iterator[str]:
        nonlocal last
        for line in islice(lines_of(text), header.last_line, None):
            last = line
            yield line

    reader = csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        before = reader.line_num
        number = header.last_line + before + 1
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            if reader.line_num > before + 1 or (mended := _loosely_quoted(last, delimiter)) is None:
                yield number, _broken(error)
                return  # Where the next row starts is unknown.
            cells = mended
        if not cells or cells == header.titles or (cells[0][:1] == "#" and _is_comment(cells, width)):
            continue
        if delimiter == "|" and re.fullmatch(r"[-:|+\s]+", last):
            continue
        if len(cells) > width and not is_blank(cells[width:]):
            cure = f"put quotes around a value that holds {delimiter!r}"
            yield number, Fault(f"the row has {len(cells)} values but the header has {width}; {cure}")
        else:
            yield number, cells + [""] * (width - len(cells))


def _is_comment(cells: list[str], width: int) -> bool:
    """A full row may begin with a name such as #12."""
    return cells[0][:2] in ("# ", "##") or is_blank(cells[1:]) or (cells[0] == "#" and len(cells) != width)


def _loosely_quoted(line: str, delimiter: str) -> list[str] | None:
    """The cells of a line with spaces after a closing quote, or of a script's TSV, where quotes are mere text."""
    with suppress(csv.Error):
        trimmed = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', line)
        return next(csv.reader([trimmed], delimiter=delimiter, skipinitialspace=True, strict=True))
    if delimiter == "\t" and line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
        return line.rstrip("\n").split("\t")
    return None


def _broken(error: csv.Error) -> Fault:
    if "limit" in str(error):
        return Fault(f"a quote is not closed, or a value is past the limit of {csv.field_size_limit():,} characters")
    return Fault('a quote is not closed, or text follows it; quote the whole value, and write "" for a quote within it')
