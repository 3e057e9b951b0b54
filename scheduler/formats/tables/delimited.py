"""CSV and its kin, split at commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from scheduler.formats.columns import header_score, is_command
from scheduler.formats.tables.table import (
    HEADER_WITHIN,
    MAX_COLUMNS,
    TOO_WIDE,
    BadCell,
    CommentedRow,
    Row,
    Table,
    at_line,
    check_width,
    is_blank,
    is_commented,
    lines_of,
)

_DELIMITERS = ",;\t| "


class _Header(NamedTuple):
    """A row that may be the header, with the delimiter that splits it."""

    titles: list[str]
    delimiter: str
    last_line: int
    above: list[tuple[int, list[str]]]
    is_quoted: bool


def read_delimited(text: str) -> Table | None:
    """The table under the row that looks most like a header, or None if none does."""
    candidates = (header for delimiter in _DELIMITERS for header in _candidates(text, delimiter))
    header = max(candidates, key=lambda header: header_score(header.titles), default=None)
    if header is None:
        return None
    check_width(len(header.titles), at_line(header.last_line))
    return Table(
        header.titles,
        lambda: _rows(text, header),
        header_place=at_line(header.last_line),
        above=header.above,
        # Semicolons come from countries where 1.234 may well be a thousand and more.
        mark="unknown" if header.delimiter == ";" else "usual",
    )


def _candidates(text: str, delimiter: str) -> Iterator[_Header]:
    reader = csv.reader(lines_of(text), delimiter=delimiter, skipinitialspace=True)
    above: list[tuple[int, list[str]]] = []
    # A row that is too wide for this delimiter may suit another, so it is only cut short here.
    rows = (cells[: MAX_COLUMNS + 1] for cells in reader)
    with suppress(csv.Error):
        for cells in islice((cells for cells in rows if not is_blank(cells)), HEADER_WITHIN):
            if _could_be_header(cells, delimiter, [row for _, row in above]):
                line = next(islice(lines_of(text), reader.line_num - 1, None))
                yield _Header(cells, delimiter, reader.line_num, above.copy(), line.startswith('"'))
            if not cells[0].startswith("#"):
                above.append((reader.line_num, cells))


def _could_be_header(cells: list[str], delimiter: str, above: list[list[str]]) -> bool:
    has_ends, has_duration, known = header_score(cells)
    if len(cells) == 1 and not above:
        return is_command(cells[0]) and delimiter == "\t"  # A command may hold any other delimiter.
    if known < 2 or any("{'" in cell for cell in cells) or (cells[0] == "#" and delimiter == " "):
        return False
    if has_ends and has_duration:
        return True
    if delimiter == " ":
        # Any sentence splits at spaces, and an edge list may well begin with processors called a and b.
        return has_ends and known == len(cells) and any(len(cell) > 1 for cell in cells)
    # Two familiar words may be the names of processors: they are if they stand beside numbers or under their like.
    among_data = any(len(row) == len(cells) and all(row) for row in above)
    return known > 2 or not (among_data or any(cell[:1].isdigit() for cell in cells))


def _rows(text: str, header: _Header) -> Iterator[Row]:
    width, delimiter = len(header.titles), header.delimiter
    # Files joined end to end repeat their header; but in a list of links, a,b may be a link.
    repeat = header.titles if header.titles != ["a", "b"] else None
    taken: list[str] = []  # The lines of the row being read.

    def lines() -> Iterator[str]:
        for line in islice(lines_of(text), header.last_line, None):
            is_note = not taken and line[0] in "#|-+" and _is_note(line, delimiter)
            taken.append(line)
            yield "\n" if is_note else line

    def is_comment(cells: list[str]) -> bool:
        """Quotes keep a name such as "#12", unless the file puts them around everything."""
        is_kept = not header.is_quoted and taken[0].lstrip(f"{delimiter} ").startswith('"')
        return is_commented(cells[: margin + 1]) and not is_kept

    margin = next(position for position, title in enumerate(header.titles) if title.strip())
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        number = header.last_line + reader.line_num + 1
        taken.clear()
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            if len(taken) > 1 or (mended := _loosely_quoted(taken[0], delimiter)) is None:
                yield number, _broken(error)
                return  # Where the next row starts is unknown.
            cells = mended
        if len(cells) > MAX_COLUMNS:
            yield number, TOO_WIDE
        elif "#" in taken[0] and cells != repeat and is_comment(cells):
            yield number, CommentedRow(cells + [""] * (width - len(cells)))
        elif len(cells) == width and cells != repeat:
            yield number, cells
        elif len(cells) > width and not is_blank(cells[width:]):
            cure = f"put quotes around a value that holds {delimiter!r}"
            yield number, BadCell(f"the row has {len(cells)} values but the header has {width}; {cure}")
        elif cells and cells != repeat:
            yield number, cells + [""] * (width - len(cells))


def _is_note(line: str, delimiter: str) -> bool:
    """A comment, or the rule under a Markdown header. A full row is parsed, since a quoted value may span lines."""
    if line[0] != "#":
        return delimiter == "|" and re.fullmatch(r"[-:|+\s]+", line) is not None
    return line.startswith(("# ", "##")) or delimiter not in line.rstrip(f"{delimiter}\n")


def _loosely_quoted(line: str, delimiter: str) -> list[str] | None:
    """The cells of a line with spaces after a closing quote, or of a script's TSV, where quotes are mere text."""
    with suppress(csv.Error):
        trimmed = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', line)
        return next(csv.reader([trimmed], delimiter=delimiter, skipinitialspace=True, strict=True))
    if delimiter == "\t" and line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
        return line.rstrip("\n").split("\t")
    return None


def _broken(error: csv.Error) -> BadCell:
    if "limit" in str(error):
        return BadCell(f"a quote is not closed, or a value is past the limit of {csv.field_size_limit():,} characters")
    return BadCell(
        'a quote is not closed, or text follows it; quote the whole value, and write "" for a quote within it'
    )
