"""The hosts to test, their links and their groups, from whichever options gave them."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import MAX_NAME
from scheduler.formats.host_links import read_host_links
from scheduler.formats.hostlists import MAX_HOSTS, fold_hosts, parse_hosts, read_host_file
from scheduler.formats.summary import counted
from scheduler.formats.topology import Groups, read_topology
from scheduler.work.diagnostics.pairing import Pair

log = logging.getLogger(__name__)

File = str | os.PathLike[str]


class Cluster(NamedTuple):
    hosts: tuple[str, ...]
    links: tuple[Pair, ...] | None
    groups: dict[str, tuple[str, ...]]
    variables: dict[str, dict[str, str]]


def read_cluster(
    hosts: str | Iterable[str] | None,
    hostfile: File | None,
    links: File | Iterable[Pair] | None,
    topology: File | Mapping[str, str | Iterable[str]] | None,
) -> Cluster:
    """With no list of hosts, they are the ends of the links, or else those of the topology."""
    if hostfile is not None and hosts is not None:
        raise InputError("--hosts and --hostfile both name the hosts; leave one out")
    variables = {} if hostfile is None else read_host_file(Path(hostfile))
    listed = list(variables) if hosts is None else _names(hosts)
    given = hosts is not None or hostfile is not None
    groups, kept = {} if topology is None else _groups(topology), None
    if links is not None:
        listed, kept = _linked(listed if given else None, links)
    elif groups and not given:
        listed = list(dict.fromkeys(host for members in sorted(groups.values(), key=len)[::-1] for host in members))
    elif not given:
        raise InputError(
            "there are no hosts; give --hosts 'n[01-16]', --hostfile FILE, --links FILE or --topology FILE"
        )
    return Cluster(_checked(listed), kept, {} if topology is None else _among(groups, listed), variables)


def _names(hosts: str | Iterable[str]) -> list[str]:
    return parse_hosts(hosts) if isinstance(hosts, str) else list(dict.fromkeys(hosts))


def _groups(topology: File | Mapping[str, str | Iterable[str]]) -> Groups:
    if isinstance(topology, Mapping):
        return {name: _names(hosts) for name, hosts in topology.items()}
    return read_topology(Path(topology))


def _among(groups: Groups, hosts: list[str]) -> dict[str, tuple[str, ...]]:
    listed = set(hosts)
    kept = {name: own for name, members in groups.items() if (own := tuple(filter(listed.__contains__, members)))}
    if not kept:
        raise InputError("the topology has none of the hosts; check that it and the host list use the same names")
    if outside := listed.difference(*kept.values()):
        log.warning(
            "The topology has no place for %.80s, so no group can be blamed for their tests", fold_hosts(outside)
        )
    return kept


def _linked(hosts: list[str] | None, links: File | Iterable[Pair]) -> tuple[list[str], tuple[Pair, ...]]:
    """The hosts, and the links among them, each once whichever way round it came."""
    distinct: dict[frozenset[str], Pair] = {}
    for a, b, *_ in read_host_links(Path(links)) if isinstance(links, str | os.PathLike) else links:
        if a == b:
            raise InputError(f"both ends of a link are {a!r}; a link joins two different hosts")
        distinct.setdefault(frozenset((a, b)), (a, b))
    if not distinct:
        raise InputError("--links names no link; list some, one pair of hosts a line")
    ends = list(dict.fromkeys(end for link in distinct.values() for end in link))
    listed = set(ends if hosts is None else hosts)
    kept = tuple(link for both, link in distinct.items() if both <= listed)
    if not kept:
        raise InputError("no link joins two of the hosts; check that the links and the host list use the same names")
    if outside := [end for end in ends if end not in listed]:
        left_out = counted(len(distinct) - len(kept), "link")
        log.warning("Left out %s to hosts that are not in the host list, such as %s", left_out, outside[0])
    return ends if hosts is None else hosts, kept


def _checked(hosts: list[str]) -> tuple[str, ...]:
    if not 2 <= len(hosts) <= MAX_HOSTS:
        raise InputError(f"the list has {counted(len(hosts), 'host')}; tests in pairs take from 2 to {MAX_HOSTS:,}")
    for host in hosts:
        # A program would take a leading hyphen for an option.
        if not isinstance(host, str) or not host.strip() or host[0] == "-" or "\0" in host or len(host) > MAX_NAME:
            raise InputError(f"{host!r:.80} cannot name a host; give text that starts with a letter or digit")
    return tuple(hosts)
