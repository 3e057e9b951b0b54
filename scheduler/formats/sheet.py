"""A table whose columns are known: it gives each row's values, and keeps the list of what is wrong."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from scheduler.domain.errors import InputError
from scheduler.formats.columns import COPY_FLAGS, COPY_OPTIONS, TELLING, Column, Layout, layout, missing
from scheduler.formats.dates import is_date
from scheduler.formats.file_warnings import is_total
from scheduler.formats.problems import Problems
from scheduler.formats.readers import CellReaders
from scheduler.formats.tables.table import BadCell, Cell, CommentedRow, Row, Table, is_blank

log = logging.getLogger(__name__)

# Roles that only some rows have a use for. A fault in one is kept as a BadCell, for such a row to raise.
OCCASIONAL = ("size", *COPY_OPTIONS)

_DIGIT = re.compile(r"\d")
_BATCH = 500
_MAX_WARNINGS = 5
# Common words, which may head something else: a business unit, a digest. `enabled` is not safe to pass over.
_COMMON = ("unit", "shell", "env", "pipe", "retries", "route", "deadline", *COPY_FLAGS)
_OF_A_JOB = {"a", "source", "destination", *TELLING} - {"deadline"}
_CURES = {
    "a": "name a processor; a job on one processor has the same name in both columns",
    "duration": "give a time, such as 90s",
}


class Sheet:
    """A table with known columns. It reads those that have one of `roles`, or else all that have a role."""

    def __init__(self, name: str, table: Table, roles: Sequence[str] = ()) -> None:
        self.name, self.table = name, table
        self.switched_off = set[str]()  # Ids.
        self.unrelated: dict[Column, str] = {}  # Columns that hold something else than their title means here, and why.
        self._problems = Problems(name)
        self._left_out: list[str] = []
        self._commented: list[int] = []
        try:
            self.layout: Layout = layout(table.header, table.own_titles, needs_ends=bool(roles))
        except InputError as error:
            raise self._bad_header(str(error)) from None
        self.readers = CellReaders(table, self.layout)
        if not roles:
            self._drop_unrelated()
        # A row's unit is read before what it measures.
        wanted = sorted(roles or self.layout.columns, key=lambda role: role != "unit")
        self._columns = {role: self.layout.columns[role] for role in wanted}
        self._switch = self._columns.pop("enabled", None)
        self._spares = [(role, column) for role, column in self.layout.spares if role in wanted]
        self.idle_spares = {column for _, column in self._spares}

    def _drop_unrelated(self) -> None:
        """Ignores a column with a common title if, as far as the first rows show, none of its values fits."""
        for role in filter(self.layout.columns.__contains__, _COMMON):
            column, faults = self.layout.columns[role], []
            for _, cells in islice(self.table.rows(), 2 * _BATCH):
                try:
                    if not isinstance(cells, BadCell) and self._value(role, column, cells, {}) is not None:
                        break
                except InputError as error:
                    if (
                        role == "deadline"
                        and not isinstance(cells, BadCell)
                        and _DIGIT.search(str(cells[column.position]))
                    ):
                        break  # It is meant as a time, unlike a note such as ASAP.
                    faults.append(str(error).partition("; ")[0])
            else:
                if faults:
                    self.unrelated[self.layout.columns.pop(role)] = faults[0]

    def batches(self) -> Iterator[list[Row]]:
        """The rows, less those that are switched off."""
        self._check_above()
        rows = self.table.rows()
        while batch := list(islice(rows, _BATCH)):
            if self._switch or CommentedRow in [type(cells) for _, cells in batch]:
                batch = [row for row in batch if self._is_on(*row)]
            if batch:
                yield batch

    def _is_on(self, number: int, cells: Sequence[Cell] | BadCell) -> bool:
        """Nothing else is checked in a row that is off, since it may be off for being unfinished."""
        if isinstance(cells, BadCell):
            return True
        if isinstance(cells, CommentedRow):
            self._commented.append(number)
        else:
            try:
                if not self._switch or self._read("enabled", self._switch, cells, {}) is not False:
                    return True
            except InputError as error:
                self.refuse(number, f"{error}, or rename the column if it does not switch rows off", "enabled")
        for role, column in [*self._columns.items(), *self._spares]:
            if role == "id" and (name := str(cells[column.position]).strip()):
                self.switched_off |= {name, name.lstrip("# ")}
        return False

    def by_column(self, batch: list[Row]) -> dict[str, list[Any]] | None:
        """Each role's values, with None for an empty cell; or None if anything in the batch needs a closer look."""
        rows = [cells for _, cells in batch if not isinstance(cells, BadCell)]
        if len(rows) < len(batch) or any(row[spare.position] != "" for _, spare in self._spares for row in rows):
            return None
        values: dict[str, list[Any]] = {}
        with suppress(InputError):
            for role, column in self._columns.items():
                at = column.position
                given = [row[at] for row in rows]
                if role in COPY_OPTIONS or (role == "size" and None not in values.get("duration", [None])):
                    values[role] = [cell or None for cell in given]  # No job here has a use for them.
                else:
                    values[role] = self.readers.read_all(role, column, given, values.get("unit"))
            return values
        return None

    def by_row(self, batch: list[Row]) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each row's number and values, by role. An empty cell is left out, and a row with a bad cell is refused."""
        for number, cells in batch:
            if isinstance(cells, BadCell):
                self.refuse(number, cells.message)
                continue
            values: dict[str, Any] = {}
            faults = []
            for role, column in self._columns.items():
                try:
                    if (value := self._read(role, column, cells, values)) is not None:
                        values[role] = value
                except InputError as error:
                    if role in OCCASIONAL:
                        values[role] = BadCell(str(error))
                    else:
                        faults.append((str(error), role))
            if "b" not in values and self._is_no_job(number, cells, [*values, *(role for _, role in faults)]):
                continue
            for fault in faults:
                self.refuse(number, *fault)
            if not faults:
                yield number, values

    def _read(self, role: str, column: Column, cells: Sequence[Cell], earlier: dict[str, Any]) -> object:
        """The value under the best of the role's titles that the row uses."""
        value = self._value(role, column, cells, earlier)
        for spare_role, spare in self._spares:
            if spare_role != role or cells[spare.position] == "":
                continue
            if value is None:
                column, value = spare, self._value(role, spare, cells, earlier)
                self.idle_spares.discard(spare)
            elif spare.rank == column.rank and role not in ("a", "b", "size"):
                raise InputError(f"{column.title!r} and {spare.title!r} mean the same; rename or remove one")
        return value

    def _value(self, role: str, column: Column, cells: Sequence[Cell], earlier: dict[str, Any]) -> object:
        reader, cell = self.readers.reader(role, column), cells[column.position]
        return reader(cell, earlier["unit"]) if "unit" in earlier and role in ("duration", "size") else reader(cell)

    def _is_no_job(self, number: int, cells: Sequence[Cell], roles: list[str]) -> bool:
        """An empty row, a note beside the table, an option that was filled down past its end, or a total."""
        label = next((str(cell).strip() for cell in cells if not is_blank([cell])), "")
        if not _OF_A_JOB.isdisjoint(roles) and not is_total(label):
            return False
        if label:
            self._left_out.append(f"{self.table.locate(number)} ({label[:40]!r}) is not a job, and was left out.")
        return True

    def _check_above(self) -> None:
        """Sorting a file can carry its header below some jobs, which must not pass for a title."""
        columns = self.layout.columns
        length = columns.get("duration") or columns.get("size")
        positions = [column.position for column in (columns.get("a"), columns.get("b"), length) if column]
        for number, cells in self.table.above:
            texts = [str(cells[position]).strip() for position in positions if position < len(cells)]
            if len(texts) == 3 and all(texts) and texts[2][0].isdigit() and not is_date(texts[2]):
                self.refuse(number, "this looks like a job, but it is above the header; move the header to the top")

    def require(self, number: int, values: dict[str, Any], roles: set[str]) -> None:
        """Refuses the row for each of these values that it lacks, or the file if it lacks the column."""
        for role in sorted(roles - values.keys()):
            if role == "duration" and "size" in self.layout.columns:
                self.refuse(number, "it has neither a duration nor a size; give one, such as 90s or 500 MB")
            elif role in self.layout.columns:
                self.refuse(number, f"it has no value; {_CURES.get(role, _CURES['a'])}", role)
            else:
                copies = ", or write copies like alpha:path" if self.layout.ends_may_be_paths else ""
                raise self._bad_header(f"{missing([role], self.table.header)}{copies}")

    def refuse(self, number: int, message: str, role: str | None = None) -> None:
        column = self.layout.columns.get(role or "")
        self._problems.add(self.table.locate(number) + (f", column {column.title!r}" if column else ""), message)

    def finish(self, *doubts: Iterable[str]) -> None:
        """Raises every problem at once; or, with none, warns of the first few doubts of each kind."""
        if self._problems:
            raise self._problems.error()
        for kind in (self._left_out, self._about_comments(), self.readers.quantities.doubts.values(), *doubts):
            for doubt in islice(kind, _MAX_WARNINGS):
                log.warning("%s: %s", self.name, doubt)

    def _about_comments(self) -> Iterator[str]:
        if self._commented:
            others = f", as were {len(self._commented) - 1:,} more" if self._commented[1:] else ""
            yield (
                f"{self.table.locate(self._commented[0])} starts with #, so it was left out{others}; "
                "if the # is part of a name, put another column first."
            )

    def _bad_header(self, message: str) -> InputError:
        self._problems.add(self.table.header_place, message)
        return self._problems.error()
