"""The tests summed up switch by switch. At a thousand hosts, a matrix of pairs is nearly empty."""

import math
from collections import defaultdict
from statistics import median
from typing import NamedTuple

from scheduler.formats.hostlists import fold_hosts
from scheduler.formats.summary import counted
from scheduler.work.diagnostics.heat_map import by_group
from scheduler.work.diagnostics.results import PairTest
from scheduler.work.diagnostics.state import CampaignState

_MOST_ROWS = 72
_UNGROUPED = 16  # Hosts in a row, where there is no topology.
_SIDE = 900  # Pixels.
_SLOW, _VERY_SLOW = 0.85, 0.75  # Of the usual speed: for several tests, and for one.


class SwitchMatrix(NamedTuple):
    """What the page draws."""

    title: str
    names: list[str]
    blamed: set[str]
    cells: list[tuple[int, int, str, str, str]]  # Row, column, colour, label, and the words behind it.
    cell: int
    margin: int


def switch_matrix(diagnosis: CampaignState) -> SwitchMatrix | None:
    rows = _rows(diagnosis)
    if len(rows) < 2:
        return None
    names, row_of = list(rows), {host: row for row, hosts in enumerate(rows.values()) for host in hosts}
    at_fault = {(finding.names[0], finding.rail) for finding in diagnosis.findings if finding.state != "slowing"}
    between = defaultdict[tuple[int, int], list[PairTest]](list)
    for test in diagnosis.results:
        causes = [(host, rail) for host in test[:2] for rail in ("", test.rail)] + [(test.rail, test.rail)]
        if test.ran and at_fault.isdisjoint(causes):
            between[min(row_of[test.a], row_of[test.b]), max(row_of[test.a], row_of[test.b])].append(test)
    cells = []
    for (one, other), tests in between.items():
        colour, label, words = _summed_up(diagnosis, tests)
        where = names[one] if one == other else f"{names[one]} and {names[other]}"
        cells += [(*place, colour, label, f"{where}: {words}") for place in {(one, other), (other, one)}]
    title = "Switch by switch" if diagnosis.checkup.groups else "Block by block, in the order of the host list"
    cell, margin = min(max(_SIDE // len(names), 13), 56), 12 + 7 * min(max(map(len, names)), 24)
    return SwitchMatrix(title, names, {name for name, _ in at_fault}, cells, cell, margin)


def _rows(diagnosis: CampaignState) -> dict[str, list[str]]:
    """The hosts of each rack. If racks are too many, neighbours share a row."""
    hosts, racks = by_group(diagnosis.checkup)
    if not racks:
        size = max(_UNGROUPED, math.ceil(len(hosts) / _MOST_ROWS))
        blocks = [hosts[start : start + size] for start in range(0, len(hosts), size)]
        return {fold_hosts(block): block for block in blocks} if len(blocks) > 4 else {}
    firsts, step = {first: name or "others" for name, first in racks}, math.ceil(len(racks) / _MOST_ROWS)
    members, rack = defaultdict[str, list[str]](list), ""
    for host in hosts:
        members[rack := firsts.get(host, rack)].append(host)
    runs = [list(members)[start : start + step] for start in range(0, len(members), step)]
    return {fold_hosts(run): [host for name in run for host in members[name]] for run in runs}


def _summed_up(diagnosis: CampaignState, tests: list[PairTest]) -> tuple[str, str, str]:
    """The worst rail's, if there are several."""
    by_rail = defaultdict[str, list[PairTest]](list)
    for test in tests:
        by_rail[test.rail].append(test)
    share, words, rail = min((*_share(diagnosis, own), rail) for rail, own in by_rail.items())
    colour = "bad" if share < 0 else "warn" if share < _SLOW else "accent"
    label = "failed" if share < 0 else f"{share:.0%}" if diagnosis.baseline else ""
    return colour, label, " on ".join(filter(None, [words, rail]))


def _share(diagnosis: CampaignState, tests: list[PairTest]) -> tuple[float, str]:
    """Their speed as a share of the usual one, or -1 if they fail; and that in words."""
    failed, measured = sum(not test.passed for test in tests), [test for test in tests if test.passed and test.value]
    words = f"{counted(len(tests), 'test')}" + f", {failed} failed" * bool(failed)
    if 2 * failed > len(tests) > 1:  # One odd test is most likely chance.
        return -1, words
    if not (measured and diagnosis.baseline):
        return 1, words
    value = median(test.value or 0 for test in measured)
    higher = diagnosis.checkup.higher_is_better(measured[0].unit)
    share = value / diagnosis.baseline if higher else diagnosis.baseline / value
    is_noise = abs(value - diagnosis.baseline) <= diagnosis.checkup.noise
    is_noise |= len(measured) == 1 and _VERY_SLOW < share < _SLOW
    return 1 if is_noise else max(share, 0), f"{words}, median {measured[0].shown(value)}"
