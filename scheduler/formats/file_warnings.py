"""Warnings about a file that can be read, but may not say what its writer meant."""

import re
import time
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice
from operator import attrgetter

from scheduler.domain.deadlines import deadline_at
from scheduler.domain.jobs import Job
from scheduler.domain.work import Copy
from scheduler.formats.columns import NAMES, Column, Layout
from scheduler.formats.problems import nearest

_ODD = re.compile(r"\A#|[\x00-\x1f]")
_COMMENTS = ("//", "/*", ";", "--", "%", "REM ")  # As other languages begin them.
_KIN = {
    "weight": "priority",
    "release": "start starttime startat startdate",
    "after": "depends dependency dependencies deps needs requires predecessors prerequisites",
    "enabled": "active skip",
    "job_group": "group groupid groupname",
    "deadline": "due duedate dueby dueat",
}
_YEAR = 365 * 86400
_DAYS_TO_1970 = 25569  # As spreadsheets count.


def about_columns(layout: Layout, ignored: Mapping[Column, str]) -> Iterator[str]:
    """`ignored` holds the columns that were passed over though their title is known, each with the reason."""
    duration = layout.columns.get("duration")
    if duration and duration.is_vague:
        yield f"the column {duration.title!r} is read as the duration; call it duration if that is right."
    absent = [role for role in NAMES if role not in layout.columns]
    remarks = {column: _hint(column, absent) for column in layout.ignored if column.title} | dict(ignored)
    named = [repr(column.title[:60]) + (f" ({remark})" if remark else "") for column, remark in sorted(remarks.items())]
    if len(named) > 1:
        yield f"the columns {', '.join(named[:-1])} and {named[-1]} are ignored."
    elif named:
        yield f"the column {named[0]} is ignored."


def _hint(column: Column, absent: list[str]) -> str:
    meant = next((role for role, names in _KIN.items() if column.name in names.split()), column.name)
    role = nearest(meant, absent, 0.8)
    return f"rename it if it means {role!r}" if role and role != column.name else ""


def about_processors(names: set[str]) -> Iterator[str]:
    # Of two names that look alike, one at least is not in its plainest form; usually, few names are not.
    spellings: dict[str, str] = {}
    for name in sorted(name for name in names if _as_seen(name).casefold() != name):
        plain = _as_seen(name).casefold()
        other = spellings.setdefault(plain, plain if plain in names else name)
        if other == name:
            continue
        if _as_seen(other) == _as_seen(name):
            yield f"{name!a} and {other!a} look alike but differ, and count as two processors."
        else:
            yield f"{name!r} and {other!r} differ only in case, and count as two processors."
    for name in sorted(filter(_ODD.search, names)):
        yield f"the processor {name!r} starts with # or holds a control character; check that its row is meant."


def _as_seen(name: str) -> str:
    return name if name.isascii() and " " not in name else " ".join(unicodedata.normalize("NFKC", name).split())


def about_deadlines(jobs: Sequence[Job | Copy], locate: Callable[[int], str]) -> Iterator[str]:
    """Those that no plan can meet, though the row alone is sound. `locate` names the row of a job's position."""
    now, earliest = time.time(), dict[str, tuple[float, int]]()
    starts = [job.release.timestamp() if isinstance(job.release, datetime) else now + job.release for job in jobs]
    for index, (job, start) in enumerate(zip(jobs, starts, strict=True)):
        if job.deadline is not None:
            due = deadline_at(job.deadline, now, start), index
            if due[0] < start:
                yield f"the deadline in {locate(index)} {'has passed' if due[0] < now else 'is before its release'}."
            if job.job_group:
                earliest[job.job_group] = min(earliest.get(job.job_group, due), due)
    for index, (job, start) in enumerate(zip(jobs, starts, strict=True)):
        if (first := earliest.get(job.job_group or "")) and now <= first[0] < start and first[1] != index:
            yield f"{locate(index)} is released after the deadline that {locate(first[1])} gives {job.job_group!r}."


def about_totals(jobs: Sequence[Job | Copy], locate: Callable[[int], str]) -> Iterator[str]:
    """A spreadsheet's last row, with a word in every column."""
    if len(jobs) > 1:
        last = jobs[-1]
        for name in (last.id, last.a, last.b):
            if is_total(name) and not any(name in (job.a, job.b) for job in islice(jobs, len(jobs) - 1)):
                yield f"{locate(len(jobs) - 1)} ({name!r}) looks like a total, but counts as a job; remove it if so."
                return


def is_total(label: str) -> bool:
    return label.rstrip(":").lower() in ("total", "totals", "grand total", "subtotal", "sum")


def about_jobs(jobs: Sequence[Job | Copy], layout: Layout) -> Iterator[str]:
    first = next((role for role in ("id", "a", "b") if (each := layout.columns.get(role)) and not each.position), "id")
    if name := next((name for name in map(attrgetter(first), jobs) if name and name.startswith(_COMMENTS)), None):
        yield f"the row of {name!r} counts as a job; only # or `enabled` leaves a row out."
    for role in ("release", "deadline"):
        if not (column := layout.columns.get(role)) or column.remark:
            continue
        numbers = [when for when in map(attrgetter(role), jobs) if when and isinstance(when, int | float)]
        now = time.time()
        for kind, unit, shift in (("a spreadsheet's dates", 86400, _DAYS_TO_1970), ("Unix times", 1, 0)):
            if numbers and all(-_YEAR < (number - shift) * unit - now < 5 * _YEAR for number in numbers):
                yield f"{role}s such as {numbers[0]} look like {kind}, but are read as seconds; write 2030-12-31."
