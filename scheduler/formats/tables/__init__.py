"""Each format of job file, read into one kind of table."""

import re
from itertools import islice
from pathlib import Path

from scheduler.domain.jobs import MAX_JOBS
from scheduler.formats.problems import Unreadable
from scheduler.formats.tables.delimited import read_delimited
from scheduler.formats.tables.edge_list import read_edge_list
from scheduler.formats.tables.foreign import refuse_foreign_bytes, refuse_foreign_text
from scheduler.formats.tables.graphml import read_graphml
from scheduler.formats.tables.json_records import read_json
from scheduler.formats.tables.table import HEADER_WITHIN, Table, at_line
from scheduler.formats.text import decode, read_bytes, source_name

_LONGEST_LINE = 4_000_000
_JSON = re.compile(r"""\s*(?://.*\s*)?\x1e?(\[\s*([\[\]{"]|$)|\{\s*(["}]|$))""")
_XML = re.compile(r"\s*<(\?xml|!|[\w:]*graphml|html)", re.IGNORECASE)


def read_table(source: str | Path) -> Table:
    """The content decides the format. The suffix counts only for a file with no header."""
    data = read_bytes(source)
    refuse_foreign_bytes(data)
    if data.startswith(b"PK\x03\x04"):
        from scheduler.formats.tables.workbook import read_workbook  # openpyxl is slow to import.

        return read_workbook(data)
    text = decode(data, source_name(source))
    del data
    if not text or text.isspace():
        raise Unreadable("it is empty; give a header such as id,a,b,duration, and a row for each job")
    refuse_foreign_text(text)
    if _JSON.match(text):
        _check_count(text, "{", r'\{\s*"')
        return read_json(text)
    if _XML.match(text):
        _check_count(text, "<edge", r"<edge\s")
        return read_graphml(text)
    _check_count(text, "\n", r"\n[^\n]")
    _check_lines(text)
    if table := read_delimited(text):
        return table
    suffix = Path(str(source).lower().removesuffix(".gz")).suffix
    if suffix in (".json", ".jsonl", ".ndjson") or re.match(r"\s*[\[{]", text):
        return read_json(text)
    table = read_edge_list(text)
    # Three columns of a spreadsheet could be in any order, and more are no edge list at all.
    if table is None or (suffix == ".csv" and len(table.header) > 2 and "{" not in text):
        raise Unreadable("no row names the columns; add a header such as id,a,b,duration above the jobs")
    return table


def _check_lines(text: str) -> None:
    """Refuses a line that is too long before it is split into millions of cells."""
    start = 0
    while start + _LONGEST_LINE < len(text):
        if (end := text.rfind("\n", start, start + _LONGEST_LINE + 1)) < 0:
            message = f"it is longer than the limit of {_LONGEST_LINE:,} characters; put each job on a line of its own"
            raise Unreadable(message, at_line(text.count("\n", 0, start) + 1))
        start = end + 1


def _check_count(text: str, sign: str, row: str) -> None:
    """Refuses too many rows without parsing them. Each holds `sign`, which is quick to count, and matches `row`."""
    most = MAX_JOBS + HEADER_WITHIN
    if text.count(sign) > most and next(islice(re.finditer(row, text), most, None), None):
        raise Unreadable(f"it has more than {MAX_JOBS:,} rows, which is the limit; split it into parts")
