"""The one reader of job files, whatever their format."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor
from scheduler.domain.work import Copy
from scheduler.formats import doubts
from scheduler.formats.bulk import jobs_from_columns
from scheduler.formats.copies import copy_of
from scheduler.formats.memory import collector_paused
from scheduler.formats.problems import Problems, Unreadable, explain
from scheduler.formats.sheet import Sheet
from scheduler.formats.tables import read_table
from scheduler.formats.tables.graph import read_graph
from scheduler.formats.tables.table import Row
from scheduler.formats.text import source_name

if TYPE_CHECKING:
    import networkx as nx


_NEEDED = {"a", "b", "duration"}


def read_jobs(source: str | Path, processors: Mapping[str, Processor] | None = None) -> list[Job | Copy]:
    """The jobs and copies in a file, or in standard input for "-". One InputError lists every bad row."""
    with collector_paused():
        return _jobs(_open(source))


def jobs_from_graph(graph: "nx.Graph[Any]", processors: Mapping[str, Processor] | None = None) -> list[Job]:
    """A job for each edge of a NetworkX graph or multigraph. The edges' attributes are the columns."""
    with collector_paused():
        return [job for job in _jobs(Sheet("the graph", read_graph(graph))) if isinstance(job, Job)]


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
    sheet.finish(doubts.about_processors({host for link in links for host in link}))
    return links


def _open(source: str | Path, *roles: str) -> Sheet:
    try:
        return Sheet(source_name(source), read_table(source), roles)
    except Unreadable as fault:
        problems = Problems(source_name(source))
        problems.add(fault.place, str(fault))
        raise problems.error() from None


def _jobs(sheet: Sheet) -> list[Job | Copy]:
    jobs: list[Job | Copy] = []
    first_rows: dict[str, int] = {}  # Of each id.
    processors = set[str]()
    for batch in sheet.batches():
        found = _at_once(sheet, batch, first_rows) or list(_one_by_one(sheet, batch, first_rows))
        processors.update([job.a for job in found], [job.b for job in found])
        jobs += found
    sheet.finish(
        doubts.about_columns(sheet.layout), doubts.about_processors(processors), doubts.about_jobs(jobs, sheet.layout)
    )
    return jobs


def _at_once(sheet: Sheet, batch: list[Row], first_rows: dict[str, int]) -> Sequence[Job | Copy] | None:
    """The quick way, for a batch of sound jobs. With any fault, or what might be a copy, it gives None."""
    columns = sheet.by_column(batch)
    if columns is None or "source" in columns or not (jobs := jobs_from_columns(columns)):
        return None
    if sheet.layout.ends_may_be_paths and any(":" in job.a for job in jobs):
        return None
    # Should this give up, the rows that it has noted are not repeats of themselves.
    noted = (first_rows.setdefault(job.id, row[0]) == row[0] for job, row in zip(jobs, batch, strict=True) if job.id)
    return jobs if all(noted) else None


def _one_by_one(sheet: Sheet, batch: list[Row], first_rows: dict[str, int]) -> Iterator[Job | Copy]:
    for number, values in sheet.by_row(batch):
        if "id" in values and (first := first_rows.setdefault(values["id"], number)) != number:
            message = f"the id {values['id']!r} is repeated from {sheet.table.locate(first)}; give each job its own"
            sheet.refuse(number, message, "id")
        try:
            job = copy_of(values, sheet.layout) or _job_of(values)
        except ValidationError as invalid:
            for finding in invalid.errors():
                sheet.refuse(number, explain(finding), *map(str, finding["loc"][:1]))
        except InputError as error:
            sheet.refuse(number, str(error))
        else:
            if job:
                yield job
            else:
                sheet.require(number, values, _NEEDED)


def _job_of(values: dict[str, Any]) -> Job | None:
    """None if a needed value is absent. The columns of copies mean nothing to a job."""
    for role in ("source", "destination", "include", "exclude"):
        values.pop(role, None)
    return Job(**values) if values.keys() >= _NEEDED else None
