"""Finds the column of hosts in an inventory saved by a spreadsheet, or in a table that `sinfo` printed."""

import csv
import logging
import re
from collections.abc import Iterator

log = logging.getLogger(__name__)

# "server" and "machine" alone are left out, as hosts do bear those names.
_TITLE = re.compile(r"host|node|(?:host|node|machine|server)[ _-]?(?:s|names?|list)|names?", re.IGNORECASE)
_LINES_SEARCHED = 10


def host_column(lines: list[str], name: str) -> Iterator[tuple[int, str]]:
    """The numbered cells below the header; or, if there is no header, the numbered lines themselves."""
    only_prose = True
    for number, line in enumerate(lines[:_LINES_SEARCHED], 1):
        if line.lstrip().startswith("#"):
            continue
        delimiter = next((mark for mark in "\t;," if mark in line), " " if line.isupper() else "\t")
        titles = _cells(line, delimiter)
        columns = [place for place, title in enumerate(titles) if _TITLE.fullmatch(title)]
        if columns and (only_prose or len(titles) > 1):
            column = min(columns, key=lambda place: titles[place].lower().startswith("name"))
            log.warning("%s: line %d is read as a header, and the hosts from below %r.", name, number, titles[column])
            for below, row in enumerate(lines[number:], number + 1):
                if not row.lstrip().startswith("#"):
                    yield below, "".join(_cells(row, delimiter)[column : column + 1])
            return
        only_prose &= _is_prose(line)
    yield from enumerate(lines, 1)


def _cells(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _is_prose(line: str) -> bool:
    """Blank, or several words of which the first has no digit."""
    text = line.strip(' \t,;"')
    return not text or text.startswith("sep=") or bool(re.fullmatch(r"[^\W\d]+:?\s[^=]+", text))
