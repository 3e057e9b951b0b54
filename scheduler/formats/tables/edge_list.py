"""NetworkX's edge lists: `p q`, `p q 3` or `p q {'duration': 3}`."""

import ast
import csv
import re
from typing import Any

from scheduler.formats.problems import MAX_PROBLEMS
from scheduler.formats.tables.graph import edge_record
from scheduler.formats.tables.table import BadCell, Record, Table, from_records, is_blank, lines_of

# write_edgelist prints NumPy's scalars as they would be typed.
_NUMPY = re.compile(r"(?<=: )np\.(?:(?:u?int|float)\d+\(([^()]*)\)|(True|False)_)")
_FORM = "write each line as: p q 3, or: p q {'duration': 3}, or add a header such as id,a,b,duration"


def read_edge_list(text: str) -> Table | None:
    """None if no line is an edge."""
    records: list[Record] = []
    delimiter, faults = None, 0
    for number, line in enumerate(lines_of(text), 1):
        if not (line := line.strip()) or line.startswith(("#", "sep=")):
            continue
        names, brace, attributes = line.partition("{")
        names, comment = re.subn(r"\s#.*", "", names)
        if not records:
            delimiter = _delimiter(names)
        words = _words(names.strip().rstrip(delimiter), delimiter)
        if not is_blank(words):
            record = _record(words, "" if comment else brace + attributes)
            records.append((number, record))
            if (faults := faults + isinstance(record, BadCell)) > MAX_PROBLEMS:
                break
    return from_records(records) if faults < len(records) else None


def _delimiter(names: str) -> str | None:
    """None stands for spaces, as in `p q 1,5`, where the comma is a decimal one."""
    if "\t" in names:
        return "\t"
    return next((mark for mark in ";," if re.match(rf"[^{mark} ]+ *{mark}", names)), None)


def _words(names: str, delimiter: str | None) -> list[str]:
    if '"' in names and len(names) < csv.field_size_limit():
        return next(csv.reader([names], delimiter=delimiter or " ", skipinitialspace=True))
    return names.split(delimiter)


def _record(words: list[str], attributes: str) -> dict[str, Any] | BadCell:
    if len(words) == 3 and not attributes:
        return edge_record(words[0], words[1], {"duration": words[2]})
    if len(words) != 2:
        return BadCell(f"the line is not an edge, and the file has no header; {_FORM}")
    try:
        values = ast.literal_eval(_NUMPY.sub(r"\1\2", attributes)) if attributes else {}
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        values = None
    if not isinstance(values, dict):
        return BadCell(f"the attributes are not plain values in braces; {_FORM}")
    return edge_record(words[0], words[1], values)
