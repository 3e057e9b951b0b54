"""The page of a diagnosis, with the matrix of pairs as a heat map."""

from collections import Counter
from pathlib import Path
from typing import Any

from scheduler.formats.hostlists import fold_hosts
from scheduler.formats.report import render
from scheduler.work.diagnostics import summary
from scheduler.work.diagnostics.diagnosis import Diagnosis
from scheduler.work.diagnostics.slowness import higher_is_better

_TEMPLATES = Path(__file__).with_name("templates")
_ROWS_SHOWN = 1000


def diagnosis_html(diagnosis: Diagnosis) -> str:
    def hosts_card(label: str, hosts: list[str]) -> tuple[str, str, str]:
        folded = fold_hosts(hosts)
        return label, f"{len(hosts):,}", folded if len(folded) <= 80 else ""

    cards = [
        hosts_card("Faulty hosts", diagnosis.having("faulty")),
        hosts_card("Unknown hosts", diagnosis.having("unknown")),
        hosts_card("Healthy hosts", diagnosis.having("healthy")),
        ("Faulty links", f"{len(diagnosis.faulty_links):,}", "Failures between two healthy hosts"),
    ]
    order = ("faulty", "unknown", "healthy")
    hosts = sorted(summary.host_rows(diagnosis), key=lambda row: order.index(row[1]))
    tables = {"hosts": hosts, "pairs": summary.pair_rows(diagnosis), "shown": _ROWS_SHOWN}
    tests = summary.tests_line(diagnosis)
    return render(_TEMPLATES / "diagnosis.html", cards=cards, tests=tests, **tables, **_panel_values(diagnosis))


def heat_map_html(diagnosis: Diagnosis) -> str:
    """The heat map alone, as a panel for another page."""
    return render(_TEMPLATES / "heat_map.html", **_panel_values(diagnosis))


def _panel_values(diagnosis: Diagnosis) -> dict[str, Any]:
    """Only tested pairs are listed, in columns, so that the page grows with the tests and not with n²."""
    place = {host: number for number, host in enumerate(diagnosis.hosts)}
    slow = {pair[:2] for pair in diagnosis.slow_pairs}
    # A pair that could not be launched may have been tried the other way round.
    tests = list({frozenset(test[:2]): test for test in sorted(diagnosis.results, key=lambda test: test.ran)}.values())
    units = Counter(test.unit for test in tests if test.value is not None)
    unit = max(units, key=units.__getitem__, default="")
    values = sorted(test.value for test in tests if test.value is not None and test.unit == unit)
    low, high = (values[len(values) // 100], values[-1 - len(values) // 100]) if values else (0, 0)
    higher = higher_is_better(unit, diagnosis.checkup) is not False

    kinds: dict[tuple[str, str, float], int] = {}
    cells = []
    for test in tests:
        words, shade = [test.note], 1.0
        if test.value is not None:
            words.insert(0, summary.format_value(test.value, test.unit))
            if test.unit == unit and high > low:
                share = min(max((test.value - low) / (high - low), 0), 1)
                shade = round(share if higher else 1 - share, 1)
        kind = ("slow" if test[:2] in slow else test.result, "\n".join(filter(None, words)), shade)
        cells += [place[test.a], place[test.b], kinds.setdefault(kind, len(kinds))]
    ends = [summary.format_value(value, unit) for value in (low, high)][:: 1 if higher else -1]
    matrix = {"hosts": list(place), "verdicts": list(diagnosis.hosts.values()), "kinds": list(kinds), "cells": cells}
    return {
        "diagnosis": diagnosis,
        "headline": summary.headline(diagnosis),
        "matrix": matrix,
        "results": {result for result, _, _ in kinds},
        "scale": ends if high > low else None,
    }
