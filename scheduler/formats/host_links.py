"""Lists of links: lines with arrows, as in Graphviz, or any file of jobs."""

import re
import tempfile
from itertools import pairwise
from pathlib import Path

from scheduler.domain.errors import InputError
from scheduler.formats.host_mistakes import is_unheaded_table
from scheduler.formats.host_tables import heads_racks
from scheduler.formats.hostlists import parse_hosts
from scheduler.formats.jobs import read_links
from scheduler.formats.problems import Problems
from scheduler.formats.text import decode, read_bytes, source_name

Link = tuple[str, str]

# Two hyphens may be part of a name, so they need spaces.
_ARROW = re.compile(r"\s*(?:<?[-=]{1,2}>|[→↔—])\s*|\s+(?:--?|–)\s+|(?<=\")--(?=\")")
_FIRST_LINK = re.compile(rf"^[ \t]*(?:\"[^\"\n]+\"|[\w.:+-]+?)(?:{_ARROW.pattern})[\"\w]", re.MULTILINE)
_GRAPH = re.compile(r"\A(?:\s|//.*|#.*)*+(?:strict\s+)?(?:di)?graph\b[^{}]*\{", re.IGNORECASE)
_DECORATION = re.compile(r"/\*.*?\*/|(?://|#)[^\n]*|\[[^\[\]=]*=[^\[\]]*\]", re.DOTALL)
_NOT_AN_EDGE = re.compile(r"(?:sub)?graph\b.*|\w+\s*=.*|\"[^\"]*\"|[\w.-]+")
_NAME = re.compile(r"\"([^\"]+)\"(?::\S+)?|(\w[\w.:+-]*)")
# A problem line, or else nothing but comments and edges. In an edge list, `e 1 2` would join e and 1.
_DIMACS = re.compile(
    r"\A(?:\s*+c\b.*+)*+\s*+(?:p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d|[ea](?:[ \t]+\d+){2,3}\s*+(?:[eac]\s|\Z))"
)
_SNIFFED = 1 << 16
_CURE = "write one pair of hosts a line, such as: n1 n2"


def read_host_links(source: str | Path) -> list[Link]:
    name, data = source_name(source), read_bytes(source)
    start = data[:_SNIFFED].replace(b"\0", b"").decode("utf-8-sig", "ignore")
    if re.search(r"^\s*(?:SwitchName|BlockName)\s*=", start, re.IGNORECASE | re.MULTILINE):
        raise InputError(f"{name}: it is Slurm's topology.conf, which lists no links between hosts; use --topology")
    if _DIMACS.search(start.replace("\r", "\n")):
        return _dimacs(decode(data, name), name)
    first = next((line for line in start.splitlines() if line.strip() and not line.lstrip().startswith("#")), "")
    if _GRAPH.match(start) or (_FIRST_LINK.search(start) and not re.search("[,\t<{]", _ARROW.sub("", first))):
        return _with_arrows(decode(data, name), name)
    if all(re.fullmatch(r"[\w.-]*", line.partition("#")[0].strip()) for line in start.splitlines()):
        raise InputError(f"{name}: it names no link; {_CURE}. A list of hosts goes to --hostfile")
    links = read_links(source) if source != "-" and Path(source).is_file() else _from_copy(data, name)
    for end in dict.fromkeys(end for link in links for end in link):
        if not re.search(r"\w", end) or re.match(r"\w+=", end) or _is_range(end):
            raise InputError(f"{name}: {end[:80]!r} is not a host; {_CURE}")
    if links and heads_racks(links[0]):
        raise InputError(f"{name}: it is a table of hosts and their racks, which lists no links; use --topology")
    if is_unheaded_table(links) and len({number for _, number in links}) < len(links) == len(dict(links)):
        raise InputError(f"{name}: it gives each host a count, as a host file does; use --hostfile, or {_CURE}")
    return links


def _with_arrows(text: str, name: str) -> list[Link]:
    links, problems, graph = list[Link](), Problems(name), bool(_GRAPH.match(text))
    text = _DECORATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    if opening := _GRAPH.match(text):
        text = "\n" * opening[0].count("\n") + text[opening.end() :]
    for number, line in enumerate(text.split("\n"), 1):
        for statement in filter(None, map(str.strip, re.split("[;{}]" if graph else ";", line))):
            words = re.split(rf"{_ARROW.pattern}|--", statement) if graph else _ARROW.split(statement)
            ends = [found[1] or found[2] for word in words if (found := _NAME.fullmatch(word.strip()))]
            ends = [re.sub(r"^([^:]+):\w+$", r"\1", end) for end in ends] if graph else ends  # Graphviz's ports.
            if len(ends) == len(words) > 1:
                links += pairwise(ends)
            elif not (graph and _NOT_AN_EDGE.fullmatch(statement) and len(words) == 1):
                problems.add(f"line {number}", f"{statement[:60]!r} is not a link; write it like n1 -- n2")
    if problems:
        raise problems.error()
    return links


def _dimacs(text: str, name: str) -> list[Link]:
    links, problems = list[Link](), Problems(name)
    for number, line in enumerate(text.split("\n"), 1):
        match line.split():
            case ["e" | "a", a, b, *rest] if len(rest) <= 1:
                links.append((a, b))
            case [] | ["c" | "p" | "n", *_]:
                pass
            case _:
                problems.add(f"line {number}", f"{line[:60]!r} is not an edge of a DIMACS file; write it like e 1 2")
    if problems:
        raise problems.error()
    return links


def _from_copy(data: bytes, name: str) -> list[Link]:
    """A pipe cannot be read twice."""
    with tempfile.NamedTemporaryFile() as copy:
        copy.write(data)
        copy.flush()
        try:
            return read_links(copy.name)
        except InputError as error:
            raise InputError(str(error).replace(copy.name, name)) from None


def _is_range(end: str) -> bool:
    try:
        return "[" in end and len(parse_hosts(end)) > 1
    except InputError:
        return False
