"""Warnings about a file that can be read, but may not say what its writer meant."""

import re
import time
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import islice

from scheduler.domain.jobs import Job
from scheduler.domain.work import Copy
from scheduler.formats.columns import NAMES, Layout
from scheduler.formats.problems import nearest

_ODD = re.compile(r"\A#|[\x00-\x1f]")
_YEAR = 365 * 86400
_DAYS_TO_1970 = 25569  # As spreadsheets count.


def about_columns(layout: Layout) -> Iterator[str]:
    duration = layout.columns.get("duration")
    if duration and duration.name in ("time", "length") and not duration.remark:
        yield f"the column {duration.title!r} is read as the duration; call it duration if that is right."
    absent = [role for role in NAMES if role not in layout.columns]
    for column in layout.ignored:
        if role := nearest("weight" if column.name == "priority" else column.name, absent, 0.8):
            yield f"the column {column.title!r} is ignored; rename it if it means {role!r}."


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


def about_jobs(jobs: Sequence[Job | Copy], layout: Layout) -> Iterator[str]:
    if (column := layout.columns.get("id")) and column.position == 0:
        for job in islice((job for job in jobs if job.id[:1] == "#"), 1):
            yield f"the row that starts with {job.id!r} is read as a job; a comment needs a space after its #."
    if (column := layout.columns.get("release")) and not column.remark:
        numbers = [job.release for job in jobs if job.release and not isinstance(job.release, datetime)]
        now = time.time()
        for kind, unit, shift in (("a spreadsheet's dates", 86400, _DAYS_TO_1970), ("Unix times", 1, 0)):
            if numbers and all(-_YEAR < (number - shift) * unit - now < 5 * _YEAR for number in numbers):
                yield f"releases such as {numbers[0]} look like {kind}, but are read as seconds; write 2030-12-31."
