"""Diagnoses and planned rounds as files."""

import csv
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from scheduler.domain.errors import InputError
from scheduler.formats.output import as_text, check_writable, replacing
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.pairing import Pair
from scheduler.work.diagnostics.power import power_of
from scheduler.work.diagnostics.results import PairTest
from scheduler.work.diagnostics.state import CampaignState


def check_output(path: Path, *sources: str | None, rounds: bool = False) -> None:
    """Refuses, before any test runs, a path that could not be written or that is one of the input files."""
    if path.suffix.lower() not in (".json", ".csv", *(() if rounds else (".html", ".htm"))):
        endings = ".json or .csv" if rounds else ".json, .csv or .html"
        raise InputError(f"{path}: the name does not say which format to write; end it in {endings}")
    check_writable(path)
    if path.exists() and any(source and os.path.exists(source) and path.samefile(source) for source in sources):
        raise InputError(f"{path}: it would overwrite an input file; choose another name")


def rounds_json(checkup: Checkup, rounds: list[list[Pair]]) -> dict[str, Any]:
    """It has the fields of a diagnosis in which nothing is known yet."""
    hosts = dict.fromkeys(checkup.suspects or checkup.hosts, "unknown")
    rails = len(checkup.rails) or 1
    counts = {"tests": rails * sum(map(len, rounds)), "rounds": rails * len(rounds)}
    return {
        "hosts": hosts,
        "faulty_links": [],
        **counts,
        "plan": rounds,
        "rails": checkup.rails,
        "detects": power_of(checkup, rounds)._asdict(),
    }


def write_rounds(checkup: Checkup, rounds: list[list[Pair]], path: Path) -> None:
    if path.suffix.lower() == ".csv":
        _write_csv(
            path, ["round", "a", "b"], ((number, *pair) for number, pairs in enumerate(rounds, 1) for pair in pairs)
        )
    else:
        _write_text(path, json.dumps(rounds_json(checkup, rounds)))


def write_diagnosis(diagnosis: CampaignState, path: Path) -> None:
    from scheduler.work.diagnostics.page import diagnosis_html  # The templates are slow to load.

    check_output(path)
    match path.suffix.lower():
        case ".csv":
            columns = [*PairTest._fields, *PairTest.__annotations__]
            _write_csv(path, columns, (map(test.as_json().get, columns) for test in diagnosis.results))
        case ".json":
            _write_text(path, json.dumps(diagnosis.as_json()))
        case _:
            _write_text(path, diagnosis_html(diagnosis))


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as stream:
        print(text, file=stream)


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as stream:
        writer = csv.writer(stream)
        writer.writerow(header)
        writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
