"""Finds the column of hosts in an inventory saved by a spreadsheet, or in a table that `sinfo` printed."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

# The likeliest first: `sinfo` heads its counts NODES. "server" and "machine" alone are left out, as hosts bear those.
_TITLES = [
    re.compile(title, re.IGNORECASE)
    for title in (
        r"(?:host|node)[ _-]?list",
        r"host|node|(?:host|node|machine|server)[ _-]?(?:s|names?|list)",
        "names?",
    )
]
# A row of plain `sinfo`, which may come without its header. A partition with no nodes has no list.
_SINFO = re.compile(
    r"\S+\s+(?:up|down|drain|inact)\s+(?:infinite|[\d:-]+)\s+(?:[\d/]+K?)(?:\s+([a-z_/]+\W?)(?=\s|$))?\s*(\S*)\s*"
)
# A row of `sinfo --Node` with no header: the node, perhaps a count and a partition, and the state.
_STATES = "idle|alloc(?:ated)?|mix(?:ed)?|comp(?:leting)?|resv|reserved|maint|plnd|planned"
_OUT_OF_SERVICE = r"down|dr(?:ain(?:ed|ing)?|ng)|fail(?:g|ing)?|futr|future|inval|unk(?:nown)?|not?_respond(?:ing)?"
_SINFO_NODE = re.compile(rf"\s*(\S+)\s+(?:\d+\s+\S+\s+)?((?:{_STATES}|{_OUT_OF_SERVICE})[*~#!%$@^+-]?)\s*")
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum", re.IGNORECASE)
_OPEN_CELL = re.compile(r'(?:^|[\t;,|])"(?:[^"]|"")*+\Z')
_LINES_SEARCHED = 10
_LINES_IN_A_CELL = 100


class HostTable(NamedTuple):
    """A table's column of hosts, with the other cells of each row."""

    header: int  # Its line; 0 if there is none.
    title: str
    others: list[str]
    rows: list[tuple[int, str, dict[str, str]]]  # Each one's line, its hosts, and its other cells by their titles.


def host_table(lines: list[str]) -> HostTable | None:
    only_prose = True
    for number, line in enumerate(lines[:_LINES_SEARCHED], 1):
        if line.lstrip().startswith("#"):
            continue
        delimiter = next((mark for mark in "\t;,|" if mark in line), " " if _is_spaced_header(line) else "\t")
        titles = _cells(line, delimiter)
        columns = [place for known in _TITLES for place, title in enumerate(titles) if known.fullmatch(title)]
        if columns and (only_prose or len(titles) > 1):
            rows = [
                (below, *_row(_cells(row, delimiter), titles, columns[0], delimiter))
                for below, row in _records(lines, number)
                if not row.lstrip().startswith("#") and not re.fullmatch(r"[\s|:+=-]*", row) and row != line
            ]
            if rows and len(titles) > 1 and _TOTAL.fullmatch(rows[-1][1]):
                rows.pop()
            others = [title for place, title in enumerate(titles) if title and place != columns[0]]
            return HostTable(number, titles[columns[0]], others, rows)
        only_prose &= _is_prose(line)
    found = [(number, _SINFO.fullmatch(line)) for number, line in enumerate(lines, 1) if line.strip()]
    if found and all(row for _, row in found):
        return HostTable(0, "NODELIST", [], [(n, row[2], {"STATE": row[1] or ""}) for n, row in found if row])
    found = [(number, _SINFO_NODE.fullmatch(line)) for number, line in enumerate(lines, 1) if line.strip()]
    if found and all(row for _, row in found):
        return HostTable(0, "NODELIST", [], [(n, row[1], {"STATE": row[2]}) for n, row in found if row])
    return None


def is_out_of_service(state: str) -> bool:
    """Whether a node in this state of Slurm's is down, drained or not responding.

    >>> [is_out_of_service(state) for state in ("idle", "idle*", "drng", "IDLE+DRAIN", "powered_down")]
    [False, True, True, True, False]
    """
    return state.endswith("*") or bool(re.search(rf"\b(?:{_OUT_OF_SERVICE})\b", state, re.IGNORECASE))


def heads_racks(cells: Sequence[str]) -> bool:
    """Whether the cells head a table of hosts and their racks."""
    return any(_is_rack_header(" ".join(order)) for order in (cells, cells[::-1]))


def split_row(line: str) -> list[str]:
    """The cells of a row that has no header to show its delimiter."""
    bare = re.sub(r"\[[^\[\]]*\]|\"[^\"]*\"", "", line)
    return _cells(line, next((mark for mark in "\t;|" if mark in bare), "," if "," in bare else " "))


def _records(lines: list[str], start: int) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line. A quoted cell, such as a note, may run over several."""
    while start < len(lines):
        end = start + 1
        if lines[start].count('"') % 2 and _OPEN_CELL.search(lines[start]):
            below = range(end, min(end + _LINES_IN_A_CELL, len(lines)))
            end = next((place + 1 for place in below if lines[place].count('"') % 2), end)
        yield start + 1, " ".join(lines[start:end])
        start = end


def _row(cells: list[str], titles: list[str], column: int, delimiter: str) -> tuple[str, dict[str, str]]:
    if delimiter == " " and column == len(titles) - 1 < len(cells) - 1:  # An earlier cell has spaces in it.
        return cells[-1], {}
    others = {title: cell for place, (title, cell) in enumerate(zip(titles, cells, strict=False)) if place != column}
    return "".join(cells[column : column + 1]), others


def _cells(line: str, delimiter: str) -> list[str]:
    # The commas of a host list, as in n[1,3], part no cells.
    line = re.sub(r"\[[\d,/ -]*\]", lambda found: found[0].replace(",", "\1"), line[: csv.field_size_limit()])
    line = " ".join(line.split()) if delimiter == " " else line
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.replace("\1", ",").strip() for cell in row]


def _is_spaced_header(line: str) -> bool:
    return line.isupper() or _is_rack_header(line)


def _is_rack_header(line: str) -> bool:
    return bool(re.match(r"\s*(?:host|node)(?:name)?\s+(?:rack|switch|group)\b", line, re.IGNORECASE))


def _is_prose(line: str) -> bool:
    """Blank, or several words of which the first has no digit."""
    text = line.strip(' \t,;"')
    return not text or text.startswith("sep=") or bool(re.fullmatch(r"[^\W\d]+:?\s[^=]+", text))
