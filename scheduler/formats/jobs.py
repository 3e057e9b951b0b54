"""The one reader of job files, whatever their format."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.work import Copy
from scheduler.formats import doubts
from scheduler.formats.copies import copy_of
from scheduler.formats.memory import collector_paused
from scheduler.formats.problems import Problems, Unreadable, explain
from scheduler.formats.sheet import Sheet
from scheduler.formats.tables import read_table
from scheduler.formats.tables.graph import read_graph
from scheduler.formats.text import source_name

if TYPE_CHECKING:
    import networkx as nx


_NEEDED = {"a", "b", "duration"}


def read_jobs(source: str | Path) -> list[Job | Copy]:
    """The jobs and copies in a file, or in standard input for "-". One InputError lists every bad row."""
    with collector_paused():
        return _jobs(_open(source))


def jobs_from_graph(graph: "nx.Graph[Any]") -> list[Job]:
    """A job for each edge of a NetworkX graph or multigraph. The edges' attributes are the columns."""
    with collector_paused():
        return [job for job in _jobs(Sheet("the graph", read_graph(graph))) if isinstance(job, Job)]


def read_links(source: str | Path) -> list[tuple[str, str]]:
    """The pairs of hosts in a file of any job format, in order. Only the two ends are read."""
    sheet, links = _open(source), []
    for number, values in sheet.rows("a", "b"):
        if len(values) < 2:
            sheet.require(number, values, {"a", "b"})
        elif values["a"] == values["b"]:
            sheet.refuse(number, f"both ends are {values['a']!r}; a link joins two different hosts")
        else:
            links.append((values["a"], values["b"]))
    sheet.finish(doubts.about_processors({host for link in links for host in link}))
    return links


def _open(source: str | Path) -> Sheet:
    try:
        return Sheet(source_name(source), read_table(source))
    except Unreadable as fault:
        problems = Problems(source_name(source))
        problems.add(fault.place, str(fault))
        raise problems.error() from None


def _jobs(sheet: Sheet) -> list[Job | Copy]:
    columns = sheet.layout.columns
    may_copy = "source" in columns or sheet.layout.ends_may_be_paths
    jobs: list[Job | Copy] = []
    first_rows: dict[str, int] = {}
    for number, values in sheet.rows(*columns):
        if "id" in values and (first := first_rows.setdefault(values["id"], number)) != number:
            message = f"the id {values['id']!r} is repeated from {sheet.table.locate(first)}; give each job its own"
            sheet.refuse(number, message, "id")
        try:
            job = (may_copy and copy_of(values, sheet.layout)) or _job_of(values)
        except ValidationError as invalid:
            for finding in invalid.errors():
                sheet.refuse(number, explain(finding), *map(str, finding["loc"][:1]))
        except InputError as error:
            sheet.refuse(number, str(error))
        else:
            if job:
                jobs.append(job)
            else:
                sheet.require(number, values, _NEEDED)
    del first_rows
    sheet.finish(
        doubts.about_columns(sheet.layout),
        doubts.about_processors({job.a for job in jobs} | {job.b for job in jobs}),
        doubts.about_jobs(jobs, sheet.layout),
    )
    return jobs


def _job_of(values: dict[str, Any]) -> Job | None:
    """None if a needed value is absent. The filters of copies mean nothing to a job."""
    values.pop("include", None)
    values.pop("exclude", None)
    return Job(**values) if values.keys() >= _NEEDED else None
