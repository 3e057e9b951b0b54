"""A table whose columns are known: it gives each row's values, and keeps the list of what is wrong."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from scheduler.domain.errors import InputError
from scheduler.formats.cells import CellReaders
from scheduler.formats.columns import Layout, layout, missing
from scheduler.formats.dates import is_date
from scheduler.formats.problems import Problems
from scheduler.formats.tables.table import BadCell, Cell, Row, Table, is_blank

log = logging.getLogger(__name__)

_BATCH = 500
_MAX_WARNINGS = 5
_TOTALS = ("total", "totals", "grand total", "sum")


class Sheet:
    """Reads the columns that have one of `roles`, or else all that have a role."""

    def __init__(self, name: str, table: Table, roles: Sequence[str] = ()) -> None:
        self.name, self.table = name, table
        self._problems = Problems(name)
        self._left_out: list[str] = []
        try:
            self.layout: Layout = layout(table.header)
        except InputError as error:
            raise self._bad_header(str(error)) from None
        self._cells = CellReaders(table, self.layout)
        self._positions = {role: self.layout.columns[role].position for role in roles or self.layout.columns}

    def batches(self) -> Iterator[list[Row]]:
        self._check_above()
        rows = self.table.rows()
        while batch := list(islice(rows, _BATCH)):
            yield batch

    def by_column(self, batch: list[Row]) -> dict[str, list[Any]] | None:
        """Each role's values, with None for an empty cell; or None if anything in the batch is bad."""
        rows = [cells for _, cells in batch if not isinstance(cells, BadCell)]
        if len(rows) == len(batch):
            with suppress(InputError):
                return {
                    role: self._cells.read_all(role, [row[at] for row in rows]) for role, at in self._positions.items()
                }
        return None

    def by_row(self, batch: list[Row]) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each row's number and values, by role. An empty cell is left out, and a row with a bad cell is refused."""
        for number, cells in batch:
            if isinstance(cells, BadCell):
                self.refuse(number, cells.message)
                continue
            values, faults = {}, []
            for role, position in self._positions.items():
                try:
                    if (value := self._cells.reader(role)(cells[position])) is not None:
                        values[role] = value
                except InputError as error:
                    faults.append((str(error), role))
            if "b" not in values and self._is_no_job(number, cells, bool(values or faults)):
                continue
            for fault in faults:
                self.refuse(number, *fault)
            if not faults:
                yield number, values

    def _is_no_job(self, number: int, cells: Sequence[Cell], has_values: bool) -> bool:
        """An empty row, a note beside the table, or the total under it."""
        label = next((str(cell).strip() for cell in cells if not is_blank([cell])), "")
        if has_values and label.rstrip(":").lower() not in _TOTALS:
            return False
        if label:
            self._left_out.append(f"{self.table.locate(number)} ({label[:40]!r}) is not a job, and was left out.")
        return True

    def _check_above(self) -> None:
        """Sorting a file can carry its header below some jobs, which must not pass for a title."""
        positions = [
            self.layout.columns[role].position for role in ("a", "b", "duration") if role in self.layout.columns
        ]
        for number, cells in self.table.above:
            texts = [str(cells[position]).strip() for position in positions if position < len(cells)]
            if len(texts) == 3 and all(texts) and texts[2][0].isdigit() and not is_date(texts[2]):
                self.refuse(number, "this looks like a job, but it is above the header; move the header to the top")

    def require(self, number: int, values: dict[str, Any], roles: set[str]) -> None:
        """Refuses the row for each of these values that it lacks, or the file if it lacks the column."""
        for role in sorted(roles - values.keys()):
            if role not in self.layout.columns:
                copies = ", or write copies like alpha:path" if self.layout.ends_may_be_paths else ""
                raise self._bad_header(f"{missing([role], self.table.header)}{copies}")
            cure = "give a time, such as 90s" if role == "duration" else "name a processor"
            self.refuse(number, f"it has no value; {cure}", role)

    def refuse(self, number: int, message: str, role: str | None = None) -> None:
        column = self.layout.columns.get(role or "")
        self._problems.add(self.table.locate(number) + (f", column {column.title!r}" if column else ""), message)

    def finish(self, *doubts: Iterable[str]) -> None:
        """Raises every problem at once; or, with none, warns of the first few doubts of each kind."""
        if self._problems:
            raise self._problems.error()
        for kind in (self._left_out, *doubts):
            for doubt in islice(kind, _MAX_WARNINGS):
                log.warning("%s: %s", self.name, doubt)

    def _bad_header(self, message: str) -> InputError:
        self._problems.add(self.table.header_place, message)
        return self._problems.error()
