"""Slurm host lists, ClusterShell node sets, MPI host files and plain lists; and names folded back into a list."""

import ipaddress
import logging
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import islice, product
from pathlib import Path

from scheduler.domain.errors import InputError
from scheduler.formats import file_warnings
from scheduler.formats.host_mistakes import is_genders, is_unheaded_table, is_unheaded_topology, mistaken_format
from scheduler.formats.host_tables import host_table, is_out_of_service
from scheduler.formats.problems import Problems
from scheduler.formats.text import read_text, source_name

log = logging.getLogger(__name__)

MAX_HOSTS = 100_000
_MAX_NAMED = 10 * MAX_HOSTS  # With repeats: a PBS node file names a host once for each core.
MAX_FILE_BYTES = 64 << 20
_MAX_LENGTH = 253
_LEAST_PORT = 1024  # No host has so many slots.

_NAME = re.compile(r"\w[\w.+-]*")
_NUMBERED = re.compile(r"([\w.-]*)(?<![0-9])([0-9]{1,18})")
_BRACKET = re.compile(r"\[([^\[\]]*)\]")
_RANGE = re.compile(r"([0-9]{1,18})(?:-([0-9]{1,18})(?:/([0-9]{1,18}))?)?")
_TERM = re.compile(r"([,!&^])((?:\[[^\[\]]*\]|[^,!&^])*)")
_WORD = re.compile(r"(?:\[[^\[\]]*\]|[^\s,;])+")
_QUOTES = re.compile("[\"'‘’“”]")
_PREFIX = re.compile(r"^(?:rank\s+\d+|NodeName|NodeList|Nodes)\s*=", re.IGNORECASE)
_DEFAULTS = re.compile(r"\s*NodeName\s*=\s*DEFAULT(?!\S)", re.IGNORECASE)  # In slurm.conf, it names no node.
_SETTING = re.compile(r"[ ,;:][A-Za-z][\w-]* ?=.*")  # From the first `slots=4` or `ifhn=...` on.
_VARIABLE = re.compile(r"""(?<=[\s,;:])([A-Za-z]\w*) ?= ?(?:"([^"]*)"|'([^']*)'|(\S*))""")
_GROUP = re.compile(r"@[\w.:*?+-]*(?:\[[\d,/-]+\][\w.*?+-]*)*")

Variables = dict[str, str]


class TooManyHostsError(InputError):
    """A list names more hosts than the limit."""

    def __init__(self) -> None:
        super().__init__(f"it names more than the limit of {MAX_HOSTS:,} hosts; check its ranges, or split it")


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
                rows[number], found = words, _node_set(",".join(words))
                _check_distinct(words, entries)
                _check_values({host: hosts[host] for host in found if host in hosts}, variables, used)
                hosts |= {host: hosts.get(host, {}) | variables for host in found}
                if len(hosts) > MAX_HOSTS or (named := named + len(found)) > _MAX_NAMED:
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
    if len(words) > 1 and "," not in line and _is_address(words[0]) and not any(map(_is_address, words[1:])):
        raise InputError(f"{words[1]!r} may be another name for {words[0]}; keep one, or put a comma between two hosts")
    return words


def _node_set(text: str) -> list[str]:
    """ClusterShell's operators, from left to right: , adds, ! takes away, & intersects and ^ keeps one side's."""
    hosts: dict[str, None] = {}
    named = 0
    for operator, term in _TERM.findall(f",{text}"):
        if not term:
            raise InputError(f"{text[:80]!r} lacks hosts on one side of an operator; write it like n[1-9]!n5")
        others = dict.fromkeys(_group(term) if term.startswith("@") else _expanded(term))
        if operator == ",":
            hosts |= others
        elif operator == "&":
            hosts = {host: None for host in hosts if host in others}
        else:
            for host in others:
                if host in hosts:
                    del hosts[host]
                elif operator == "^":
                    hosts[host] = None
        if len(hosts) > MAX_HOSTS or (named := named + len(others)) > _MAX_NAMED:
            raise TooManyHostsError
    return list(hosts)


def _group(term: str) -> list[str]:
    from ClusterShell.NodeSet import NodeSet, NodeSetException
    from ClusterShell.NodeUtils import GroupResolverConfigError, GroupResolverError, GroupSourceError

    try:
        # A group's name may reach a shell, in the commands of ClusterShell's configuration.
        members = NodeSet(term) if _GROUP.fullmatch(term) and _count(term) <= MAX_HOSTS else ()
    except GroupResolverConfigError as error:
        raise InputError(f"ClusterShell cannot read its groups ({error}); mend its groups.conf") from None
    except (NodeSetException, GroupResolverError, GroupSourceError):
        members = ()
    if not members:
        raise InputError(f"ClusterShell knows no hosts in the group {term[:80]!r}; `nodeset -l` lists its groups")
    return [_checked(host) for host in islice(members, MAX_HOSTS + 1)]


def _expanded(term: str) -> list[str]:
    """Brackets are filled in as text, as Slurm does. NodeSet would read n1[9-10] as n[19-110]."""
    if _is_address(term):
        return [term]
    term = re.sub(r":[0-9]+$", "", term).rpartition("@")[2]  # MPI's `user@host:2`.
    if _is_address(bare := term.removeprefix("[").removesuffix("]")):
        return [bare]
    parts = _BRACKET.split(term)
    _checked("0".join(parts[::2]), term)
    if _count(term) > MAX_HOSTS:
        raise TooManyHostsError
    choices = [_numbers(part) if place % 2 else [part] for place, part in enumerate(parts)]
    return [_checked("".join(pieces)) for pieces in product(*choices)]


def _count(term: str) -> int:
    return math.prod(map(_range_size, _BRACKET.findall(term)))


def _range_size(ranges: str) -> int:
    """Counted before anything is expanded."""
    size = 0
    for part in ranges.split(","):
        if not (found := _RANGE.fullmatch(part.replace(" ", ""))):
            raise InputError(f"[{ranges[:80]}] is not a range of numbers; write it like [01-16,20]")
        first, last, step = int(found[1]), int(found[2] or found[1]), int(found[3] or 1)
        if first > last or not step:
            raise InputError(f"the range {part.strip()} does not count upwards; write it like [01-16]")
        size += (last - first) // step + 1
    return size


def _numbers(ranges: str) -> list[str]:
    from ClusterShell.RangeSet import RangeSet, RangeSetParseError

    # Slurm pads to the width of the lower end, as in [01-100]. RangeSet wants such a range in two.
    def split_at_width(found: re.Match[str]) -> str:
        first, last = found.groups()
        return f"{first}-{'9' * len(first)},1{'0' * len(first)}-{last}" if len(last) > len(first) else found[0]

    try:
        return list(
            RangeSet(re.sub(r"\b(0\d+)-([1-9]\d*)(?![\d/])", split_at_width, ranges.replace(" ", ""))).striter()
        )
    except RangeSetParseError:
        raise InputError(f"the ends of [{ranges[:80]}] are padded differently; give both the same width") from None


def _checked(host: str, typed: str = "") -> str:
    if len(host) > _MAX_LENGTH:
        raise InputError(f"{host[:40]!r}... is longer than {_MAX_LENGTH} characters; put a comma between names")
    if not _NAME.fullmatch(host):
        if re.search(r"[\[\]]", host):
            raise InputError(f"the brackets of {typed or host!r} do not pair up; write it like n[01-16]")
        raise InputError(
            f"{typed or host!r} is not a host name; start with a letter or digit, and go on with those, '.', '-' or '_'"
        )
    return host


def _is_address(word: str) -> bool:
    if word.count(".") < 3 and word.count(":") < 2:
        return False
    try:
        ipaddress.ip_address(word)
    except ValueError:
        return False
    return True
