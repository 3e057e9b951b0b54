"""The one reader of job files, whatever their format."""

from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor
from scheduler.domain.work import Copy
from scheduler.formats import file_warnings
from scheduler.formats.bulk import JobFactory
from scheduler.formats.columns import COPY_OPTIONS, Column
from scheduler.formats.copies import copy_of, may_hold_copies
from scheduler.formats.lines import line_of
from scheduler.formats.memory import gc_paused
from scheduler.formats.order import resolve_after
from scheduler.formats.problems import Problems, Unreadable, explain
from scheduler.formats.sheet import OCCASIONAL, Sheet
from scheduler.formats.sizes import SizeEstimator
from scheduler.formats.tables import read_table
from scheduler.formats.tables.graph import read_graph
from scheduler.formats.tables.json_records import read_json
from scheduler.formats.tables.table import BadCell, Row, Table
from scheduler.formats.text import out_of_memory, source_name

if TYPE_CHECKING:
    import networkx as nx


_NEEDED = {"a", "b", "duration"}
_OF_COPIES = ("source", "destination", *COPY_OPTIONS)


def read_jobs(source: str | Path, processors: Mapping[str, Processor] | None = None) -> list[Job | Copy]:
    """The jobs and copies in a file, or in standard input for "-". One InputError lists every bad row."""
    try:
        with gc_paused():
            return _SheetReader(_open(source), processors).jobs()
    except MemoryError:
        raise out_of_memory(source) from None


def jobs_from_json(text: str, name: str, processors: Mapping[str, Processor] | None = None) -> list[Job | Copy]:
    """The jobs and copies in the text of a JSON job file. Errors call it `name`."""
    with gc_paused():
        return _SheetReader(_sheet(name, lambda: read_json(text)), processors).jobs()


def jobs_from_graph(graph: "nx.Graph[Any]", processors: Mapping[str, Processor] | None = None) -> list[Job]:
    """A job for each edge of a NetworkX graph or multigraph. The edges' attributes are the columns."""
    with gc_paused():
        jobs = _SheetReader(Sheet("the graph", read_graph(graph)), processors).jobs()
    return [job for job in jobs if isinstance(job, Job)]


def read_links(source: str | Path) -> list[tuple[str, str]]:
    """The pairs of hosts in a file of any job format, in order. Only the two ends are read."""
    sheet, links = _open(source, "a", "b"), []
    for number, values in chain.from_iterable(map(sheet.by_row, sheet.batches())):
        if len(values) < 2:
            sheet.require(number, values, {"a", "b"})
        elif values["a"] == values["b"]:
            sheet.refuse(number, f"both ends are {values['a']!r}; a link joins two different hosts")
        else:
            links.append((values["a"], values["b"]))
    sheet.finish(file_warnings.about_processors({host for link in links for host in link}))
    return links


def _open(source: str | Path, *roles: str) -> Sheet:
    return _sheet(source_name(source), lambda: read_table(source), roles)


def _sheet(name: str, read: Callable[[], Table], roles: Sequence[str] = ()) -> Sheet:
    try:
        return Sheet(name, read(), roles)
    except Unreadable as fault:
        problems = Problems(name)
        problems.add(fault.place, str(fault))
        raise problems.error() from None


class _SheetReader:
    """Turns a sheet's rows into jobs and copies."""

    def __init__(self, sheet: Sheet, processors: Mapping[str, Processor] | None) -> None:
        self._sheet, self._sizes = sheet, SizeEstimator(processors or {})
        self._maker, self._processors = JobFactory(), processors or {}
        self._first_rows: dict[str, int] = {}  # Of each id.
        self._numbers = array("q")  # Of each job's row.
        self._used, self._unused = set[str](), set[str]()  # Roles that some row had a use for, or had none.

    def jobs(self) -> list[Job | Copy]:
        sheet = self._sheet
        jobs: list[Job | Copy] = []
        processors = set[str]()
        for batch in sheet.batches():
            found = self._at_once(batch) or list(self._one_by_one(batch))
            processors.update([job.a for job in found], [job.b for job in found])
            jobs += found
        if "after" in sheet.layout.columns:
            resolve_after(sheet, jobs, self._numbers, self._first_rows)
        sheet.finish(
            file_warnings.about_columns(sheet.layout, self._ignored()),
            file_warnings.about_processors(processors),
            file_warnings.about_jobs(jobs, sheet.layout),
            file_warnings.about_totals(jobs, self._locate),
            file_warnings.about_deadlines(jobs, self._locate) if "deadline" in sheet.layout.columns else (),
            self._sizes.doubts(),
        )
        return jobs

    def _locate(self, position: int) -> str:
        return self._sheet.table.locate(self._numbers[position])

    def _ignored(self) -> dict[Column, str]:
        unused = {
            self._sheet.layout.columns[role]: "each job has a duration" if role == "size" else "no row is a copy"
            for role in self._unused - self._used
        }
        return dict.fromkeys(self._sheet.idle_spares, "") | unused | self._sheet.unrelated

    def _at_once(self, batch: list[Row]) -> Sequence[Job | Copy] | None:
        """The quick way, for a batch of sound jobs. With any fault, or what might be a copy, it gives None."""
        layout = self._sheet.layout
        if "source" in layout.columns or "a" not in layout.columns or (columns := self._sheet.by_column(batch)) is None:
            return None
        if None in columns["a"] or None in columns["b"] or may_hold_copies(columns, layout):
            return None
        if "size" in columns and None in (durations := columns.get("duration") or [None] * len(batch)):
            self._used.add("size")
            columns["duration"] = [
                duration if duration is not None or size is None else self._sizes.seconds(a, b, size)
                for a, b, duration, size in zip(columns["a"], columns["b"], durations, columns["size"], strict=True)
            ]
        if not (jobs := self._maker.jobs(columns)):
            return None
        # Should this give up, the rows that it has noted are not repeats of themselves.
        first_rows, numbers = self._first_rows, [number for number, _ in batch]
        if not all(first_rows.setdefault(job.id, at) == at for job, at in zip(jobs, numbers, strict=True) if job.id):
            return None
        self._unused.update(role for role in OCCASIONAL if any(columns.get(role, ())))
        self._numbers.extend(numbers)
        return jobs

    def _one_by_one(self, batch: list[Row]) -> Iterator[Job | Copy]:
        sheet = self._sheet
        for number, values in sheet.by_row(batch):
            if "id" in values and (first := self._first_rows.setdefault(values["id"], number)) != number:
                repeated = f"the id {values['id']!r} is repeated from {sheet.table.locate(first)}"
                sheet.refuse(number, f"{repeated}; give each job its own", "id")
            try:
                job = self._copy(number, values) or self._job(number, values)
            except ValidationError as invalid:
                for finding in invalid.errors():
                    sheet.refuse(number, explain(finding), *map(str, finding["loc"][:1]))
            except InputError as error:
                sheet.refuse(number, str(error))
            else:
                if job:
                    self._numbers.append(number)
                    yield job
                else:
                    sheet.require(number, values, _NEEDED)

    def _copy(self, number: int, values: dict[str, Any]) -> Copy | None:
        if copy := copy_of(values, self._sheet.layout):
            self._used.update(_OF_COPIES, ["size"])  # A list of files may well give their sizes.
            for role in COPY_OPTIONS:
                if isinstance(values.get(role), BadCell):
                    self._sheet.refuse(number, values[role].message, role)
        return copy

    def _job(self, number: int, values: dict[str, Any]) -> Job | None:
        """None if a needed value is absent."""
        is_line = "command" in values and values.keys().isdisjoint(("a", "b"))
        if "duration" not in values and "size" in values and not is_line:
            self._used.add("size")
            if isinstance(size := values["size"], BadCell):
                self._sheet.refuse(number, size.message, "size")
                size = 0
            values["duration"] = self._sizes.seconds(values.get("a", ""), values.get("b", ""), size)
        values.pop("unit", None)
        self._unused.update([role for role in ("size", *_OF_COPIES) if values.pop(role, None)])
        if is_line:
            return line_of(values, self._processors)
        return Job(**values) if values.keys() >= _NEEDED else None
