"""The page of a diagnosis, with the matrix of pairs as a heat map."""

from collections import Counter, defaultdict
from itertools import groupby
from pathlib import Path
from statistics import median
from typing import Any

from scheduler.formats.hostlists import fold_hosts
from scheduler.formats.report import render
from scheduler.work.diagnostics import summary
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.pairing import Pair
from scheduler.work.diagnostics.results import PairTest, format_value
from scheduler.work.diagnostics.state import CampaignState

_TEMPLATES = Path(__file__).with_name("templates")
_ROWS_SHOWN = 1000


def diagnosis_html(diagnosis: CampaignState) -> str:
    def hosts_card(label: str, hosts: list[str]) -> tuple[str, str, str]:
        folded = fold_hosts(hosts)
        return label, f"{len(hosts):,}", folded if len(folded) <= 80 else ""

    cards = [
        hosts_card("Faulty hosts", diagnosis.having("faulty")),
        hosts_card("Unknown hosts", diagnosis.having("unknown")),
        hosts_card("Healthy hosts", diagnosis.having("healthy")),
        ("Faulty links", f"{len(diagnosis.faulty_links):,}", "Between two healthy hosts"),
    ]
    others = {"Flaky hosts": diagnosis.flaky_hosts, "Slow hosts": diagnosis.slow_hosts}
    others |= {"Slowing hosts": diagnosis.slowing_hosts, "Faulty groups": diagnosis.faulty_groups}
    cards += [hosts_card(label, names) for label, names in others.items() if names]
    order, blamed = ("faulty", "unknown", "healthy"), {*diagnosis.slow_hosts, *diagnosis.slowing_hosts}
    hosts = sorted(summary.host_rows(diagnosis), key=lambda row: (order.index(row[1]), row[0] not in blamed))
    tables = {"hosts": hosts, "pairs": summary.pair_rows(diagnosis), "shown": _ROWS_SHOWN}
    tables |= {"groups": summary.group_rows(diagnosis), "remarks": list(summary.remarks(diagnosis))}
    tests = summary.tests_line(diagnosis)
    return render(_TEMPLATES / "diagnosis.html", cards=cards, tests=tests, **tables, **_panel_values(diagnosis))


def heat_map_html(diagnosis: CampaignState) -> str:
    """The heat map alone, as a panel for another page."""
    return render(_TEMPLATES / "heat_map.html", **_panel_values(diagnosis))


def _panel_values(diagnosis: CampaignState) -> dict[str, Any]:
    """Only tested pairs are listed, in columns, so that the page grows with the tests and not with n²."""
    hosts, racks = _by_group(diagnosis.checkup)
    place, tests = {host: number for number, host in enumerate(hosts)}, diagnosis.results
    by_way = defaultdict[Pair, list[PairTest]](list)
    for test in tests:
        by_way[test.a, test.b].append(test)
    units = Counter(test.unit for test in tests if test.value is not None)
    unit = max(units, key=units.__getitem__, default="")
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
    ends = [format_value(value, unit) for value in (low, high)][:: 1 if higher else -1]
    marks = (
        diagnosis.hosts | dict.fromkeys(diagnosis.slow_hosts, "slow") | dict.fromkeys(diagnosis.flaky_hosts, "flaky")
    )
    matrix: dict[str, Any] = {
        "hosts": hosts,
        "verdicts": [marks[host] for host in hosts],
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


def _by_group(checkup: Checkup) -> tuple[list[str], list[tuple[str, str]]]:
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
    number = "" if value is None else format_value(value, measured[0].unit)
    details = "\n".join(filter(None, [number, next((test.note for test in reversed(tests) if test.note), "")]))
    return result, f"{said}: {details}" if details else said, value
