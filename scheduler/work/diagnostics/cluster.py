"""The hosts to test, their links and their groups, from whichever options gave them."""

import logging
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import MAX_NAME
from scheduler.domain.node_sets import MAX_HOSTS
from scheduler.formats.host_links import read_host_links
from scheduler.formats.hostlists import fold_hosts, parse_hosts, read_host_file
from scheduler.formats.summary import counted
from scheduler.formats.topology import Groups, Topology, read_topology
from scheduler.launchers.slurm.allocation import allocated_hosts, in_allocation, slurm_topology
from scheduler.work.diagnostics.pairing import Pair

log = logging.getLogger(__name__)

File = str | os.PathLike[str]


class Cluster(NamedTuple):
    """The hosts of a campaign, and what is known of how they are connected."""

    hosts: tuple[str, ...]
    links: tuple[Pair, ...] | None
    groups: dict[str, tuple[str, ...]]
    variables: dict[str, dict[str, str]]
    fabrics: tuple[tuple[str, ...], ...] = ()  # If there are several: no test goes from one to another.
    suspects: tuple[str, ...] = ()


def read_cluster(
    hosts: str | Iterable[str] | None,
    hostfile: File | None,
    links: File | Iterable[Pair] | None,
    topology: File | Mapping[str, str | Iterable[str]] | Topology | None,
    suspect: str | Iterable[str] | None,
    used: Collection[str],
) -> Cluster:
    """With no list of hosts, they are the ends of the links, else those of the topology, else Slurm's allocation."""
    if hostfile is not None and hosts is not None:
        raise InputError("--hosts and --hostfile both name the hosts; leave one out")
    if hosts is hostfile is links is topology is None and in_allocation():
        hosts, topology = allocated_hosts(), slurm_topology()
    variables = {} if hostfile is None else read_host_file(Path(hostfile), used)
    listed = list(variables) if hosts is None else names_of(hosts)
    given = hosts is not None or hostfile is not None
    (groups, fabrics), kept = Topology({}) if topology is None else _topology(topology), None
    if links is not None:
        listed, kept = _linked(listed if given else None, links)
    elif groups and not given:
        listed = list(dict.fromkeys(host for members in sorted(groups.values(), key=len)[::-1] for host in members))
    elif not given:
        raise InputError(
            "there are no hosts; give --hosts 'n[01-16]', --hostfile FILE, --links FILE or --topology FILE, "
            "or run inside a Slurm allocation"
        )
    suspects = [] if suspect is None else names_of(suspect)
    if suspect is not None and not suspects:
        raise InputError("--suspect names no host; give the hosts to test again")
    listed = list(dict.fromkeys([*listed, *suspects]))
    # Slurm's own topology may well leave out a partition. One that the user gave should fit.
    if isinstance(topology, Topology) and set(listed).isdisjoint(chain(*groups.values())):
        topology = None
    among = {} if topology is None else _among(groups, listed)
    return Cluster(_checked(listed), kept, among, variables, () if kept else _split(listed, fabrics), tuple(suspects))


def _split(hosts: list[str], fabrics: Sequence[list[str]]) -> tuple[tuple[str, ...], ...]:
    """The hosts of each fabric. Those that are in none go together."""
    place = {host: number for number, members in enumerate(fabrics) for host in members}
    split = defaultdict[int, list[str]](list)
    for host in hosts:
        split[place.get(host, -1)].append(host)
    if alone := [members[0] for members in split.values() if len(members) == 1 < len(split)]:
        raise InputError(f"no switch joins {alone[0]} to another of the hosts; leave it out, or fix the topology")
    return tuple(map(tuple, split.values())) if len(split) > 1 else ()


def names_of(hosts: str | Iterable[str]) -> list[str]:
    return parse_hosts(hosts) if isinstance(hosts, str) else list(dict.fromkeys(hosts))


def _topology(given: File | Mapping[str, str | Iterable[str]] | Topology) -> Topology:
    if isinstance(given, Mapping):
        return Topology({name: names_of(hosts) for name, hosts in given.items()})
    return given if isinstance(given, Topology) else read_topology(Path(given))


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
