"""The reader that each column calls for."""

import re
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any

from scheduler.formats import cells
from scheduler.formats.columns import COPY_FLAGS, TIMES, Column, Layout
from scheduler.formats.quantities import Quantities, read_unit
from scheduler.formats.tables.table import Cell, Table

Reader = Callable[..., object]  # Takes a cell, and for a duration or a size, the row's unit.

_PLAIN_IDS = re.compile(r"\w.*(?<=\w)(?:\n\w.*(?<=\w))*+")
_WHOLE_NUMBERS = re.compile(r"[0-9]{1,15}(?:\n[0-9]{1,15})*+")
_SIMPLE: dict[str, Reader] = {
    **dict.fromkeys(("preemptible", "shell", "pipe", *COPY_FLAGS), cells.read_flag),
    **dict.fromkeys(("command", "command_b"), cells.read_command),
    **dict.fromkeys(("include", "exclude", "exclude_from"), cells.read_patterns),
    **dict.fromkeys(("ready", "job_group", "cwd"), cells.read_text),
    **dict.fromkeys(("retries", "max_delete"), cells.read_count),
    "env": cells.read_variables,
    "route": cells.read_route,
}


class CellReaders:
    """Chooses and caches the function that reads each column's cells."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self.quantities = Quantities(table, layout)
        self._has_sizes = "size" in layout.columns
        self.taken_for_empty = set[str]()  # Words in `after`, such as "none".
        # The caches make a million jobs share their processors' names, and parse each duration once.
        self._processor = cache(cells.read_name)
        self.reader = cache(self._new_reader)

    def read_all(self, role: str, column: Column, given: list[Any], units: Sequence[object] | None) -> list[Any]:
        """Many cells of one column. Plain ids and whole numbers are recognised together, with no call for each."""
        if units and role in ("duration", "size"):
            return list(map(self.reader(role, column), given, units))
        is_number = role in (*TIMES, "size") and column.name == role and not (column.remark or units)
        if (role == "id" or is_number) and set(map(type, given)) == {str}:
            lines = "\n".join(given)
            if lines.count("\n") < len(given) and (_WHOLE_NUMBERS if is_number else _PLAIN_IDS).fullmatch(lines):
                return list(map(int, given)) if is_number else given
        return list(map(self.reader(role, column), given))

    def _new_reader(self, role: str, column: Column) -> Reader:
        if role in ("a", "b"):
            return self._processor
        readers: dict[str, Reader] = {
            **_SIMPLE,
            "duration": partial(self.quantities.duration, column),
            "timeout": partial(self.quantities.delay, column),
            "release": partial(self.quantities.release, column),
            "deadline": partial(self.quantities.deadline, column),
            "size": partial(self.quantities.size, column),
            "weight": self.quantities.weight,
            "enabled": partial(cells.read_enabled, is_inverted=column.name == "disabled"),
            "unit": partial(read_unit, has_sizes=self._has_sizes),
            "after": self._after,
        }
        return lru_cache(maxsize=1 << 16, typed=True)(readers[role]) if role in readers else cells.read_name

    def _after(self, cell: Cell) -> tuple[str, ...] | None:
        if isinstance(cell, str) and cells.read_text(cell) is None:
            self.taken_for_empty.add(cell.strip())
            return None
        return cells.read_ids(cell)
