"""Host names from a Slurm host list or a ClusterShell node set, such as n[01-16]!n05."""

import ipaddress
import math
import re
from itertools import islice, product

from scheduler.domain.errors import InputError

MAX_HOSTS = 100_000
MAX_NAMED = 10 * MAX_HOSTS  # With repeats: a PBS node file names a host once for each core.
_MAX_LENGTH = 253

_NAME = re.compile(r"\w[\w.+-]*")
_BRACKET = re.compile(r"\[([^\[\]]*)\]")
_RANGE = re.compile(r"([0-9]{1,18})(?:-([0-9]{1,18})(?:/([0-9]{1,18}))?)?")
_TERM = re.compile(r"([,!&^])((?:\[[^\[\]]*\]|[^,!&^])*)")
_GROUP = re.compile(r"@[\w.:*?+-]*(?:\[[\d,/-]+\][\w.*?+-]*)*")


class TooManyHostsError(InputError):
    """A list names more hosts than the limit."""

    def __init__(self) -> None:
        super().__init__(f"it names more than the limit of {MAX_HOSTS:,} hosts; check its ranges, or split it")


def node_set(text: str) -> list[str]:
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
        if len(hosts) > MAX_HOSTS or (named := named + len(others)) > MAX_NAMED:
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
    if is_address(term):
        return [term]
    term = re.sub(r":[0-9]+$", "", term).rpartition("@")[2]  # MPI's `user@host:2`.
    if is_address(bare := term.removeprefix("[").removesuffix("]")):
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


def is_address(word: str) -> bool:
    if word.count(".") < 3 and word.count(":") < 2:
        return False
    try:
        ipaddress.ip_address(word)
    except ValueError:
        return False
    return True
