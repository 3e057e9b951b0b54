"""The matrix of tested pairs, as a heat map."""

from collections import Counter, defaultdict
from itertools import groupby
from pathlib import Path
from statistics import median
from typing import Any

from scheduler.formats.report import render
from scheduler.work.diagnostics import summary
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.pairing import Pair
from scheduler.work.diagnostics.results import PairTest, format_value
from scheduler.work.diagnostics.state import CampaignState

TEMPLATES = Path(__file__).with_name("templates")


def heat_map_html(diagnosis: CampaignState) -> str:
    """The heat map alone, as a panel for another page."""
    return render(TEMPLATES / "heat_map.html", **heat_map_values(diagnosis))


def heat_map_values(diagnosis: CampaignState) -> dict[str, Any]:
    """Only tested pairs are listed, in columns, so that the page grows with the tests and not with n²."""
    hosts, racks = by_group(diagnosis.checkup)
    place, tests = {host: number for number, host in enumerate(hosts)}, diagnosis.results
    by_way = defaultdict[Pair, list[PairTest]](list)
    for test in tests:
        by_way[test.a, test.b].append(test)
    units = Counter(test.unit for test in tests if test.value is not None)
    unit = max(units, key=units.__getitem__, default="")
    tool_unit = next((test.tool_unit for test in tests if test.value is not None and test.unit == unit), "")
    values = sorted(test.value for test in tests if test.value is not None and test.unit == unit)
    low, high = (values[len(values) // 100], values[-1 - len(values) // 100]) if values else (0, 0)
    higher = diagnosis.checkup.higher_is_better(unit) is not False
    halfway = {frozenset(pair[:2]): (pair.value + pair.median) / 2 for pair in diagnosis.slow_pairs}

    kinds: dict[tuple[str, str, float, int], int] = {}
    cells = []
    for way, own in by_way.items():
        result, words, value = _summed_up(own)
        shade = 1.0
        if value is not None and own[-1].unit in (unit, "") and high > low:
            share = min(max((value - low) / (high - low), 0), 1)
            shade = round(share if higher else 1 - share, 1)
        # A pair may be slow in one direction only.
        if result == "passed" and value is not None and frozenset(way) in halfway:
            bound = halfway[frozenset(way)]
            on_slow_side = value <= bound if higher else value >= bound
            result = "slow" if on_slow_side or any(map(diagnosis.checkup.breaks_limit, own)) else result
        kind = result, words, shade, sum(test.ran for test in own)
        cells += [place[way[0]], place[way[1]], kinds.setdefault(kind, len(kinds))]
    ends = [format_value(value, unit, tool_unit) for value in (low, high)][:: 1 if higher else -1]
    marks = summary.states(diagnosis)
    matrix: dict[str, Any] = {
        "hosts": hosts,
        "verdicts": [marks.get(host, "peer") for host in hosts],
        "kinds": list(kinds),
        "cells": cells,
    }
    matrix["racks"] = [(name, place[first], name in diagnosis.faulty_groups) for name, first in racks]
    return {
        "diagnosis": diagnosis,
        "headline": summary.headline(diagnosis),
        "matrix": matrix,
        "results": {result for result, *_ in kinds},
        "scale": ends if high > low else None,
    }


def by_group(checkup: Checkup) -> tuple[list[str], list[tuple[str, str]]]:
    """The hosts, with those of each group together; and the name and first host of each run of rack mates."""
    path = defaultdict[str, list[int]](list)
    place = {host: number for number, host in enumerate(checkup.hosts)}
    for members in sorted(checkup.groups.values(), key=len, reverse=True):
        first = min(map(place.__getitem__, members))
        for host in members:
            path[host].append(first)
    hosts = sorted(checkup.hosts, key=lambda host: path[host] or [len(place)])
    rack_of = {host: rack for rack, members in checkup.racks().items() for host in members}
    runs = groupby(hosts, key=lambda host: rack_of.get(host, "")) if rack_of else ()
    return hosts, [(rack, next(run)) for rack, run in runs]


def _summed_up(tests: list[PairTest]) -> tuple[str, str, float | None]:
    """What the tests of a pair in one direction gave: in a word, in full, and as a number."""
    tests = [test for test in tests if test.ran] or tests[-1:]
    failed, last = sum(test.result == "failed" for test in tests), tests[-1]
    measured = [test for test in tests if test.value is not None]
    value = median(test.value or 0 for test in measured) if measured else None
    result = "mixed" if 0 < failed < len(tests) else last.result
    said = f"failed {failed} of {len(tests)}" if result == "mixed" else result
    said += f" {len(tests)} times" if len(tests) > 1 and result != "mixed" else ""
    number = "" if value is None else measured[0].shown(value)
    rails = " ".join(sorted({test.rail for test in tests if test.result == "failed"}))
    details = "\n".join(
        filter(
            None,
            [number, rails and f"failed on {rails}", next((test.note for test in reversed(tests) if test.note), "")],
        )
    )
    return result, f"{said}: {details}" if details else said, value
