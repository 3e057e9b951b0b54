"""Plans as JSON, CSV and HTML files."""

import csv
import json
import os
from decimal import Decimal
from json.encoder import encode_basestring_ascii as quoted
from pathlib import Path
from typing import TextIO

from pydantic import ValidationError

from scheduler.domain.errors import InputError
from scheduler.domain.plans import Plan
from scheduler.formats.memory import gc_paused
from scheduler.formats.output import as_text, check_writable, replacing
from scheduler.formats.problems import Problems, explain
from scheduler.formats.report import plan_html
from scheduler.formats.text import read_text, source_name


def check_output(path: str | Path, source: str | Path | None = None) -> None:
    """Refuses a path that `write_plan` would refuse, or that is the job file `source`."""
    if Path(path).suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: the name does not say which format to write; end it in .json, .csv or .html")
    check_writable(Path(path))
    if source is not None and os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
        raise InputError(f"{path}: the plan would overwrite the job file; choose another name")


def write_plan(plan: Plan, path: str | Path) -> None:
    """Writes the plan in the format that the suffix names: .json, .csv or .html."""
    check_output(path)
    with replacing(Path(path)) as stream:
        _WRITERS[Path(path).suffix.lower()](plan, stream)


def dump_plan(plan: Plan, stream: TextIO) -> None:
    """Writes the JSON, one job a line, never holding all of it. It is ASCII, so that any locale can print it."""
    stream.write("{\n")
    for name, value in plan.model_dump(mode="json", exclude={"jobs"}).items():
        stream.write(f'  "{name}": {json.dumps(value)},\n')
    stream.write('  "jobs": [')
    separator = "\n"
    for job in plan.jobs:
        slices = ", ".join([f"[{start}, {end}]" for start, end in job.slices])
        stream.write(
            f'{separator}    {{"id": {quoted(job.id)}, "a": {quoted(job.a)}, "b": {quoted(job.b)}, '
            f'"slices": [{slices}], "finish": {job.finish}}}'
        )
        separator = ",\n"
    stream.write("\n  ]\n}\n")


def _dump_csv(plan: Plan, stream: TextIO) -> None:
    slot = Decimal(str(plan.slot_seconds)).normalize()
    writer = csv.writer(stream)
    writer.writerow(["id", "a", "b", "start", "end", "finish", "start_seconds", "end_seconds"])
    for job in plan.jobs:
        names = [as_text(name) for name in (job.id, job.a, job.b)]
        writer.writerows(
            [*names, start, end, job.finish, f"{start * slot:f}", f"{end * slot:f}"] for start, end in job.slices
        )


def _dump_html(plan: Plan, stream: TextIO) -> None:
    stream.write(plan_html(plan))


_WRITERS = {".json": dump_plan, ".csv": _dump_csv, ".html": _dump_html, ".htm": _dump_html}


def read_plan(source: str | Path) -> Plan:
    """The plan in a JSON file. Its form is checked here; whether it suits the jobs is not."""
    text = read_text(source)
    try:
        with gc_paused():
            return Plan.model_validate_json(text, strict=True)
    except ValidationError as invalid:
        problems = Problems(source_name(source))
        findings = invalid.errors(include_url=False, include_input=False)
    cure = "give a plan written by 'bisched solve --output plan.json'"
    if not findings[0]["loc"]:
        problems.add("", f"it is not a plan in JSON ({findings[0]['msg'].removeprefix('Invalid JSON: ')}); {cure}")
        raise problems.error()
    # A number that may be whole or not is reported once for each kind; the last report stands.
    for place, finding in {_place(finding["loc"]): finding for finding in findings}.items():
        whole = finding["type"] == "int_type" and finding["loc"][0] in ("jobs", "groups", "makespan")
        problems.add(place, "it should be a whole number of slots, such as 3" if whole else explain(finding))
    raise problems.error()


def _place(keys: tuple[int | str, ...]) -> str:
    kept = (key for key in keys if key not in ("bool", "int", "float", "str"))
    steps = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in kept)
    return "".join(steps).removeprefix(".")
