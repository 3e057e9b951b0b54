"""A table whose columns are known: it gives each row's values, and keeps the list of what is wrong."""

import logging
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import MAX_JOBS
from scheduler.formats.cells import CellReaders
from scheduler.formats.columns import NAMES, Layout, layout, missing
from scheduler.formats.problems import Problems, nearest
from scheduler.formats.tables.table import Cell, Fault, Table, is_blank

log = logging.getLogger(__name__)

_MAX_WARNINGS = 5


class Sheet:
    def __init__(self, name: str, table: Table) -> None:
        self.name, self.table = name, table
        self._problems = Problems(name)
        try:
            # An empty list or graph has no keys to make a header of.
            self.layout: Layout = layout(table.header or ("a", "b"))
        except InputError as error:
            raise self._bad_header(error) from None

    def rows(self, *roles: str) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each row's number and values, by role. An empty cell is left out; so is a row with a bad cell."""
        cell_readers = CellReaders(self.table, self.layout)
        readers = [(role, self.layout.columns[role].position, cell_readers.reader(role)) for role in roles]
        count = 0
        for number, cells in self.table.rows():
            if isinstance(cells, Fault):
                self.refuse(number, cells.message)
                continue
            values, faults = {}, []
            for role, position, read in readers:
                try:
                    if (value := read(cells[position])) is not None:
                        values[role] = value
                except InputError as error:
                    faults.append((str(error), role))
            if "b" not in values and self._is_no_job(number, cells, bool(values or faults)):
                continue
            if (count := count + 1) > MAX_JOBS:
                self.refuse(number, f"there are more than {MAX_JOBS:,} jobs; split the file")
                return
            for fault in faults:
                self.refuse(number, *fault)
            if not faults:
                yield number, values

    def _is_no_job(self, number: int, cells: Sequence[Cell], has_values: bool) -> bool:
        """An empty row, a note beside the table, or the total under it."""
        if not has_values:
            return True
        label = next((cell for cell in cells if not is_blank([cell])), "")
        if not isinstance(label, str) or label.strip(" :").lower() not in ("total", "totals", "grand total", "sum"):
            return False
        log.warning("%s, %s: the row %r is not a job, and was left out.", self.name, self.table.locate(number), label)
        return True

    def lacks(self, number: int, values: dict[str, Any], *roles: str) -> bool:
        """Whether the row is refused for want of one of these values."""
        absent = [role for role in roles if role not in values]
        for role in absent:
            if role not in self.layout.columns:
                raise self._bad_header(missing([role], self.table.header))
            cure = "give a time, such as 90s" if role == "duration" else "name a processor"
            self.refuse(number, f"it is empty; {cure}", role)
        return bool(absent)

    def refuse(self, number: int, message: str, role: str | None = None) -> None:
        column = self.layout.columns.get(role or "")
        self._problems.add(self.table.locate(number) + (f", column {column.title!r}" if column else ""), message)

    def finish(self, processors: set[str]) -> None:
        """Raises every problem at once; or, with none, warns of processors that are probably one."""
        if self._problems:
            raise self._problems.error()
        spellings: dict[str, str] = {}
        twins = [
            (first, name)
            for name in sorted(processors)
            if (first := spellings.setdefault(unicodedata.normalize("NFC", name).casefold(), name)) != name
        ]
        for first, name in twins[:_MAX_WARNINGS]:
            how = "case" if unicodedata.normalize("NFC", first) != unicodedata.normalize("NFC", name) else "encoding"
            log.warning("%s: %r and %r differ only in %s, and count as two processors.", self.name, first, name, how)
        if len(twins) > _MAX_WARNINGS:
            log.warning("%s: so do %d more pairs of names.", self.name, len(twins) - _MAX_WARNINGS)

    def warn_of_misspelt_columns(self) -> None:
        absent = [role for role in NAMES if role not in self.layout.columns]
        for column in self.layout.ignored:
            if (
                role := "weight"
                if column.name == "priority" and "weight" in absent
                else nearest(column.name, absent, 0.8)
            ):
                log.warning("%s: the column %r is ignored; rename it if it means %r.", self.name, column.title, role)

    def _bad_header(self, error: InputError) -> InputError:
        self._problems.add(self.table.header_place, str(error))
        return self._problems.error()
