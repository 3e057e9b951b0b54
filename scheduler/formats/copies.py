"""Rows that ask for a copy, and how they differ from jobs between processors with a colon in their names."""

import re
from typing import Any

from scheduler.domain.ends import parse_end
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.work import Copy
from scheduler.formats.columns import COPY_OPTIONS, Column, Layout
from scheduler.formats.tables.table import BadCell

# An IPv6 or MAC address, a URL and a Windows drive have colons too.
_LOCATION = re.compile(r"(?![0-9a-fA-F]*(?::[0-9a-fA-F.]*){2}|\[)([^:/\\]+):(?!//|\\)(.*)", re.DOTALL)
# Ends that need no configuration. A relative path needs its ./ lest alpha/data, a slip for alpha:data, be one.
_ADDRESS = re.compile(r"(?:\.\.?|~)?/|[A-Za-z][\w+.-]*://|[^:/@]+@\[[\w:.%]+\]:")
_JOB_ONLY = ("command", "command_b", "ready", "timeout")
_SHARED = ("id", "weight", "release", "preemptible", "retries", "after", "job_group", "deadline")


def copy_of(values: dict[str, Any], layout: Layout) -> Copy | None:
    """The copy that a row's values ask for, or None if they are an ordinary job."""
    values, others = _split_destinations(values)
    if "source" in values or "destination" in values:
        # Beside a duration, columns such as src and target may be mere notes, and a copy overwrites files.
        if "duration" in values and not _says_copy(layout.columns["destination"]):
            return None
        ends = _from_paths(values)
    elif layout.ends_may_be_paths and (found := _from_ends(values, layout)):
        ends = found
    else:
        return None
    if extra := [role for role in _JOB_ONLY if role in values]:
        raise InputError(f"a copy takes no {extra[0]}; empty that cell, or the source and destination")
    shared = {role: values[role] for role in _SHARED if role in values}
    # The transfers that it expands into are jobs, so it must pass their checks.
    Job(a=ends[0], b=ends[2], duration=1, **shared)
    # The caller refuses a bad cell.
    options = shared | {
        role: values[role] for role in COPY_OPTIONS if role in values and not isinstance(values[role], BadCell)
    }
    return Copy(*ends, to=list(map(parse_end, others)), **options)


def may_hold_copies(columns: dict[str, list[Any]], layout: Layout) -> bool:
    """Whether any of many rows, which name no paths beside their ends, needs a look from `copy_of`."""
    if not layout.ends_may_be_paths:
        return False
    if None in columns.get("duration", [None]):
        return re.search("[:/]", "".join(columns["a"] + columns["b"])) is not None
    return ":" in "".join(columns["a"])


def _is_end(text: str) -> bool:
    return bool(_ADDRESS.match(text) or _LOCATION.fullmatch(text))


def _split_destinations(values: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The row with only its first destination, and the others. Unless each part is an end, a ; is part of a name."""
    role = "destination" if "destination" in values else "b"
    ends = [part.strip() for part in values.get(role, "").removesuffix(";").split(";")]
    if len(ends) < 2 or not all(map(_is_end, ends)) or (role == "destination" and "b" in values):
        return values, []
    return values | {role: ends[0]}, ends[1:]


def _says_copy(column: Column) -> bool:
    return column.name.endswith(("destination", "path", "file"))


def _from_paths(values: dict[str, Any]) -> tuple[str, str, str, str]:
    ends = []
    for end, role in (("a", "source"), ("b", "destination")):
        if role not in values:
            raise InputError(f"the {role} is empty; a copy needs both a source and a destination")
        if end in values:
            ends += [values[end], values[role].removeprefix(f"{values[end]}:")]
        elif _is_end(values[role]):
            ends += parse_end(values[role])
        else:
            raise InputError(
                f"the {role} names no processor; write it like alpha:path or ./local/path, or fill in column {end}"
            )
    return ends[0], ends[1], ends[2], ends[3]


def _from_ends(values: dict[str, Any], layout: Layout) -> tuple[str, str, str, str] | None:
    """Headers such as source and target head processors in an edge list, and NAME:PATH in a list of copies."""
    a, b, says_copy = values.get("a", ""), values.get("b", ""), _says_copy(layout.columns["b"])
    one, two = _LOCATION.fullmatch(a), _LOCATION.fullmatch(b)
    if "command" in values or (one and two and one[2].isdigit() and two[2].isdigit()):  # Ports.
        return None
    if "duration" in values:
        if not (one and two):
            return None
        if says_copy and all(re.search(r"/|\.[A-Za-z]\w*$", path) for path in (one[2], two[2])):
            return one[1], one[2], two[1], two[2]
        if says_copy or re.search(r"^/|/$|\.[A-Za-z]\w*$", one[2]):
            raise InputError(
                f"{one[0]!r} could be a processor or a path; "
                "call the columns a and b for processors, or leave the duration empty for a copy"
            )
        return None
    if not (_is_end(a) or _is_end(b)) or ("size" in values and not (says_copy or (one and two))):
        return None
    if not (_is_end(a) and _is_end(b)):
        raise InputError(
            "only one end is like alpha:path or ./local/path; write both so for a copy, or give a duration for a job"
        )
    return *parse_end(a), *parse_end(b)
