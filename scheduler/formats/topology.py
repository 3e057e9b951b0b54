"""Which hosts share a switch or a rack: Slurm's topology.conf, or a table."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from scheduler.domain.errors import InputError
from scheduler.formats.host_tables import host_table, split_row
from scheduler.formats.hostlists import MAX_FILE_BYTES, parse_hosts
from scheduler.formats.problems import Problems
from scheduler.formats.text import read_text, source_name

Groups = dict[str, list[str]]

_SLURM = re.compile(r"^\s*(?:SwitchName|BlockName)\s*=", re.IGNORECASE | re.MULTILINE)
_SETTING = re.compile(r"(\w+)\s*=\s*(.*?)(?=\s+\w+\s*=|\s*$)")
# Titles of columns, from the smallest kind of group up.
_LEVELS = ("chassis", "rack|cabinet", "switch|leaf|tor", "group|block", "row", "pod|spine", "room|zone|site")
_FORMS = "give Slurm's topology.conf, or a table with the columns host and rack"


class Topology(NamedTuple):
    """A cluster's switches or racks."""

    groups: Groups  # Each with all the hosts below it, however deep.
    fabrics: tuple[list[str], ...] = ()  # The hosts of each tree of switches, if no switch joins the trees.


def read_topology(source: str | Path) -> Topology:
    return parse_topology(read_text(source, MAX_FILE_BYTES), source_name(source))


def parse_topology(text: str, name: str) -> Topology:
    if re.search(r"\A\s*[{<]|\A\s*\[\s*[{\"]|^\s*-?\s*topology:", text, re.MULTILINE):
        raise InputError(f"{name}: it is JSON, YAML or XML; {_FORMS}. `scontrol show topology` prints the first")
    problems = Problems(name)
    topology = _switches(text, problems) if _SLURM.search(text) else Topology(_table(text.split("\n"), problems))
    if not problems and not any(topology.groups.values()):
        problems.add("", f"it puts no host in a group; {_FORMS}")
    if problems:
        raise problems.error()
    return topology


def _switches(text: str, problems: Problems) -> Topology:
    hosts, below, lines, carried = Groups(), Groups(), dict[str, int](), ""
    for number, line in enumerate([*text.split("\n"), ""], 1):
        line = carried + line.partition("#")[0].strip()
        if carried := line[:-1] if line.endswith("\\") else "":
            continue
        settings = {key.lower(): value.strip("\"'") for key, value in _SETTING.findall(line)}
        if name := settings.get("switchname") or settings.get("blockname") or settings.get("aggregatedblock"):
            if lines.setdefault(name, number) != number:
                problems.add(f"line {number}", f"{name!r} is repeated from line {lines[name]}; keep one")
            hosts[name], below[name] = (
                _names(settings.get(key, ""), number, problems) for key in ("nodes", "switches")
            )
        elif line and "blocksizes" not in settings:
            problems.add(f"line {number}", f"{line[:60]!r} names no switch; write it like SwitchName=s0 Nodes=n[1-8]")
    for name, children in below.items():
        for child in children:
            if child not in below:
                problems.add(f"line {lines[name]}", f"no line describes the switch {child!r}; add one, or remove it")
    groups = {} if problems else {name: _gathered(name, hosts, below, problems) for name in hosts}
    # A file of leaves alone says nothing of what is above them.
    return Topology(groups, _fabrics(groups) if any(below.values()) else ())


def _fabrics(groups: Groups) -> tuple[list[str], ...]:
    """Groups that share a host are one fabric."""
    fabrics: list[set[str]] = []
    for members in sorted(map(set, filter(None, groups.values())), key=len, reverse=True):
        if not any(members <= fabric for fabric in fabrics):
            joined = members.union(*(fabric for fabric in fabrics if fabric & members))
            fabrics = [*(fabric for fabric in fabrics if not fabric & members), joined]
    return tuple(map(sorted, fabrics)) if len(fabrics) > 1 else ()


def _gathered(top: str, hosts: Groups, below: Groups, problems: Problems) -> list[str]:
    reached, seen = [top], {top}
    for name in reached:  # The list grows as it is read.
        if top in below[name]:
            problems.add("", f"the switch {top!r} is below itself; list under Switches= only those below it")
        reached += [child for child in below[name] if child not in seen]
        seen.update(below[name])
    return list(dict.fromkeys(host for name in reached for host in hosts[name]))


def _table(lines: list[str], problems: Problems) -> Groups:
    rows, titles = _rows(lines, problems)
    levels = [
        next((title for title in titles if re.fullmatch(rf"(?:{level})[ _-]?(?:name|id|no)?", title, re.I)), "")
        for level in _LEVELS
    ]
    levels = list(filter(None, levels)) or (titles if len(titles) == 1 else [])
    if not levels:
        problems.add("", f"no column says which group a host is in; {_FORMS}")
    paths: dict[str, tuple[int, tuple[str, ...]]] = {}
    for number, hosts, cells in rows:
        path = tuple(cells.get(level, "") for level in levels)
        for host in _names(hosts, number, problems):
            if (first := paths.setdefault(host, (number, path)))[1] != path:
                problems.add(f"line {number}", f"{host!r} is in another group on line {first[0]}; keep one")
    members = defaultdict[tuple[str, ...], list[str]](list)
    for host, (_, path) in paths.items():
        for depth in range(len(path)):
            members[path[depth:]] += [host] * bool(path[depth])
    # Rack 1 of row A is not rack 1 of row B, and nor is it row 1.
    uses = defaultdict[str, int](int)
    for path in members:
        uses[path[0]] += 1
    return {path[0] if uses[path[0]] == 1 else "/".join(path[::-1]): hosts for path, hosts in members.items() if hosts}


def _rows(lines: list[str], problems: Problems) -> tuple[list[tuple[int, str, dict[str, str]]], list[str]]:
    """Each row's number, hosts and other cells; and the titles of those."""
    if table := host_table(lines):
        return table.rows, table.others
    rows = []
    for number, line in enumerate(lines, 1):
        cells = list(filter(None, split_row(line.partition("#")[0].strip())))
        if len(cells) == 2 and "=" not in cells[1] and not line.count('"') % 2:
            rows.append((number, cells[0], {"group": cells[1]}))
        elif cells:
            problems.add(f"line {number}", f"it is not a host and its rack; {_FORMS}")
    if len(rows) > 2 and len({hosts for _, hosts, _ in rows}) < len({cells["group"] for *_, cells in rows}):
        raise InputError(f"the topology has more groups than hosts, so its columns may be swapped; {_FORMS}")
    return rows, ["group"]


def _names(text: str, number: int, problems: Problems) -> list[str]:
    try:
        return parse_hosts(text, "the list") if text and text != "(null)" else []
    except InputError as error:
        problems.add(f"line {number}", str(error).removeprefix("the list: "))
        return []
