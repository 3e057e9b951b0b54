"""Files that are given for a host file by mistake, and whose words could pass for hosts."""

import re
from collections import Counter
from collections.abc import Sequence

_SIGNS = {
    r"^\s*(?:SwitchName|BlockName)\s*=": "Slurm's topology.conf; give it to --topology",
    r"\A\s*(?:\{|\[\s*[{\"])": "JSON; give one host a line",
    r"\A\s*<": "XML or HTML; give one host a line, or give GraphML to --links",
    r"\A#!": "a script; give one host a line",
    r"\A(?:\s|#.*)*+(?:---|[\w-]+:)[ \t]*\n": "YAML; give one host a line",
    r"^\s*\[[A-Za-z_][\w.-]*(?::vars|:children)?\]\s*$": "a file of [sections], as Ansible's is; give one host a line",
    r"^\s*Host\s.*\n(?:\s*\n)*\s*(?:HostName|User|Port|IdentityFile|ProxyJump)\s": (
        "an SSH configuration; give one host a line"
    ),
    r"^\s*\S+\s+(?:--|<?->)\s+\S": "a list of links; give it to --links",
    r"^[ \t]*[\w.\[\]-]*[\d\]][ \t]+[a-z_]+,[a-z_]+(?:[,=]\S*)?[ \t]*$": (
        "a genders file; give what `nodeattr -n -A` prints"
    ),
    r"\A\s*JOBID\s": "a list of Slurm's jobs; give what `sinfo` or `squeue -h -o %N` prints",
    r"\A\s*(?:id[,;\t ]+)?a[,;\t ]+b[,;\t ]+(?:duration|command)\b": "a file of jobs; give it to --links",
}
_SNIFFED = 1 << 16


def mistaken_format(text: str) -> str | None:
    """What the text is instead, and the cure."""
    start = text[:_SNIFFED]
    return next((what for sign, what in _SIGNS.items() if re.search(sign, start, re.IGNORECASE | re.MULTILINE)), None)


def is_genders(rows: Sequence[Sequence[str]]) -> bool:
    """Whether several lines have a numbered host, and after it only words with no digit, which are its attributes."""
    numbered = [row for row in rows if len(row) > 1 and re.search(r"\d", row[0])]
    return len(numbered) > 1 and not any(re.search(r"\d", word) for row in numbered for word in row[1:])


def is_unheaded_table(rows: Sequence[Sequence[str]]) -> bool:
    """Whether most lines have a name and a bare number in the same two places."""
    shapes = Counter(tuple(word.replace(".", "", 1).isdigit() for word in row) for row in rows[:1000])
    shape, count = shapes.most_common(1)[0] if shapes else ((), 0)
    return len(set(shape)) == 2 and count >= 2 and 2 * count > shapes.total()


def is_unheaded_topology(rows: Sequence[Sequence[str]]) -> bool:
    """Whether each line has a name of its own, and then one that it shares with other lines."""
    if {len(row) for row in rows} != {2}:
        return False
    hosts, racks = map(set, zip(*rows, strict=True))
    return len(racks) < len(hosts) == len(rows) and hosts.isdisjoint(racks)
