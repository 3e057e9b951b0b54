"""Slurm host lists, ClusterShell node sets, MPI host files and plain lists; and names folded back into a list."""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import islice
from pathlib import Path

from scheduler.domain.errors import InputError
from scheduler.domain.node_sets import MAX_HOSTS, MAX_NAMED, TooManyHostsError, is_address, node_set
from scheduler.formats import file_warnings
from scheduler.formats.host_mistakes import is_genders, is_unheaded_table, is_unheaded_topology, mistaken_format
from scheduler.formats.host_tables import host_table, is_out_of_service
from scheduler.formats.problems import Problems
from scheduler.formats.text import read_text, source_name

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 64 << 20
_LEAST_PORT = 1024  # No host has so many slots.

_NUMBERED = re.compile(r"([\w.-]*)(?<![0-9])([0-9]{1,18})")
_WORD = re.compile(r"(?:\[[^\[\]]*\]|[^\s,;])+")
_QUOTES = re.compile("[\"'‘’“”]")
_PREFIX = re.compile(r"^(?:rank\s+\d+|NodeName|NodeList|Nodes)\s*=", re.IGNORECASE)
_DEFAULTS = re.compile(r"\s*NodeName\s*=\s*DEFAULT(?!\S)", re.IGNORECASE)  # In slurm.conf, it names no node.
_SETTING = re.compile(r"[ ,;:][A-Za-z][\w-]* ?=.*")  # From the first `slots=4` or `ifhn=...` on.
_VARIABLE = re.compile(r"""(?<=[\s,;:])([A-Za-z]\w*) ?= ?(?:"([^"]*)"|'([^']*)'|(\S*))""")

Variables = dict[str, str]


def parse_hosts(text: str, name: str = "the host list") -> list[str]:
    """The hosts of a list, each once, in order and as typed.

    >>> parse_hosts("n[08-11]!n09, gpu1:4")
    ['n08', 'n10', 'n11', 'gpu1']
    """
    lines = ((number, line, Variables()) for number, line in enumerate(text.splitlines(), 1))
    return list(_hosts(lines, name, numbered="\n" in text.strip()))


def parse_rails(text: str) -> list[str]:
    """Names of adapters, written like a host list. Unlike a host, an adapter keeps its port.

    >>> parse_rails("mlx5_[0-1]:1, ib0")
    ['mlx5_0:1', 'mlx5_1:1', 'ib0']
    """
    rails: list[str] = []
    for word in _WORD.findall(text):
        name, colon, port = word.partition(":")
        ports = parse_hosts(port, "--rails") if colon else [""]
        names = parse_hosts(name, "--rails")
        if len(rails) + len(names) * len(ports) > MAX_HOSTS:
            raise TooManyHostsError
        rails += [rail + colon + each for rail in names for each in ports]
    return list(dict.fromkeys(rails))


def read_host_file(source: str | Path, used: Collection[str] = ()) -> dict[str, Variables]:
    """The hosts in a file, or in standard input for "-", each with the values that its line or row gives it.

    A host may have only one value for each variable that is `used`. One InputError lists every bad line.
    """
    name, text = source_name(source), read_text(source, MAX_FILE_BYTES)
    lines = text.split("\n")
    if table := host_table(lines):
        if table.header:
            log.warning(
                "%s: line %d is read as a header, and the hosts from below %r.", name, table.header, table.title
            )
        rows = (
            (number, hosts, {_identifier(k): v for k, v in cells.items() if v}) for number, hosts, cells in table.rows
        )
        return _in_service(_hosts(rows, name, used, numbered=True), name)
    if instead := mistaken_format(text):
        raise InputError(f"{name}: it is not a list of hosts, but {instead}")
    entries = ((number, line, _variables(line)) for number, line in enumerate(lines, 1) if not _DEFAULTS.match(line))
    return _hosts(entries, name, used, numbered=True)


def warn_of_left_out(source: str, hosts: Collection[str]) -> None:
    if hosts:
        log.warning("%s: left out %.200s, as down or drained.", source, fold_hosts(hosts))


def fold_hosts(hosts: Iterable[str]) -> str:
    """A compact list that Slurm and ClusterShell both read.

    >>> fold_hosts(["n01", "n02", "n03", "n07", "login"])
    'login,n[01-03,07]'
    """
    from ClusterShell.RangeSet import RangeSet

    # Only a number that ends a name is folded, and with no steps: Slurm 22.05 rejects n[3-4]-ib.
    numbers, others = defaultdict[str, list[str]](list), set[str]()
    for host in set(hosts):
        if found := _NUMBERED.fullmatch(host):
            numbers[found[1]].append(found[2])
        else:
            others.add(host)
    for prefix, own in numbers.items():
        others.add(prefix + (f"[{RangeSet(','.join(own))}]" if len(own) > 1 else own[0]))
    return ",".join(sorted(others))


def _in_service(hosts: dict[str, Variables], name: str) -> dict[str, Variables]:
    kept = {host: own for host, own in hosts.items() if not is_out_of_service(own.get("state", ""))}
    if not kept:
        raise InputError(f"{name}: every host in it is down or drained; list them without their states to test them")
    warn_of_left_out(name, hosts.keys() - kept.keys())
    return kept


def _identifier(title: str) -> str:
    return re.sub(r"\W+", "_", title.lower())


def _variables(line: str) -> Variables:
    found = _VARIABLE.findall(line.partition("#")[0]) if "=" in line else ()
    return {name: "".join(value) for name, *value in found}


def _hosts(
    lines: Iterable[tuple[int, str, Variables]], name: str, used: Collection[str] = (), *, numbered: bool
) -> dict[str, Variables]:
    hosts: dict[str, Variables] = {}
    entries: dict[str, int] = {}  # The number that first followed each host's name.
    problems, named, rows = Problems(name), 0, dict[int, list[str]]()
    for number, line, variables in lines:
        try:
            if words := _words(line):
                rows[number], found = words, node_set(",".join(words))
                _check_distinct(words, entries)
                _check_values({host: hosts[host] for host in found if host in hosts}, variables, used)
                hosts |= {host: hosts.get(host, {}) | variables for host in found}
                if len(hosts) > MAX_HOSTS or (named := named + len(found)) > MAX_NAMED:
                    raise TooManyHostsError
        except InputError as error:
            problems.add(f"line {number}" if numbered else "", str(error))
            if isinstance(error, TooManyHostsError):
                break
    if not problems and not hosts:
        problems.add("", "it names no host; list some, such as n[01-16]")
    if not problems and is_unheaded_table(list(rows.values())):
        problems.add("", "it is a table with numbers in it; head the column of hosts `host`, or give one host a line")
    if not problems and is_unheaded_topology(list(rows.values())):
        problems.add("", "it is a table of hosts and their racks; give it to --topology, or give one host a line")
    if not problems and numbered and is_genders(list(rows.values())):
        problems.add("", "it has hosts with attributes, as a genders file does; give one host a line")
    if problems:
        raise problems.error()
    # It may be a title, or a table with no header.
    if len(rows) > 1 and (wide := next((number for number, words in rows.items() if len(words) > 1), None)):
        words = rows[wide]
        log.warning("%s, line %d: each of its %d words is read as a host. Put # before a note.", name, wide, len(words))
    for doubt in islice(file_warnings.about_processors(set(hosts)), 5):
        log.warning("%s: %s", name, doubt)
    return hosts


def _check_values(known: dict[str, Variables], variables: Variables, used: Collection[str]) -> None:
    for key in variables.keys() & used:
        for host, own in known.items():
            if own.get(key, variables[key]) != variables[key]:
                raise InputError(
                    f"{host} has both {key}={own[key]} and {key}={variables[key]}; to test every adapter, "
                    "list each host once, write {rail} in the command, and name the adapters with --rails"
                )


def _check_distinct(words: list[str], entries: dict[str, int]) -> None:
    """What follows a colon is dropped as MPI's count of slots. Two ports of one address are two machines, though."""
    for word in words:
        if ":" in word and (found := re.fullmatch(r"(?:.*@)?([^:]+):(\d{1,9})", word)):
            first, port = entries.setdefault(found[1], int(found[2])), int(found[2])
            if first != port and max(first, port) >= _LEAST_PORT:
                raise InputError(
                    f"{found[1]}:{first} and {word} would be one host; give each a processor with that `host` "
                    "in the configuration, and list the processors' names"
                )


def _words(line: str) -> list[str]:
    """The node sets on a line, without its comment and what it tells MPI."""
    line = _SETTING.sub("", _PREFIX.sub("", " ".join(_QUOTES.sub("", line.partition("#")[0]).split())))
    words: list[str] = _WORD.findall(re.sub(r" ?([!&^]) ?", r"\1", line))
    if len(words) > 1 and line.startswith(f"{words[0]} {words[1]}") and words[1].isdigit() and not words[0].isdigit():
        return words[:1]  # Grid Engine and LSF count slots in a second column.
    if len(words) > 1 and "," not in line and is_address(words[0]) and not any(map(is_address, words[1:])):
        raise InputError(f"{words[1]!r} may be another name for {words[0]}; keep one, or put a comma between two hosts")
    return words
