"""What a user asks of a campaign: which hosts, which pairs of them, and which test."""

import hashlib
import json
import logging
import math
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, Self

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import MAX_NAME
from scheduler.formats.hostlists import MAX_HOSTS, fold_hosts, parse_hosts, read_hosts
from scheduler.formats.jobs import read_links
from scheduler.formats.summary import counted
from scheduler.work.diagnostics.method import Method
from scheduler.work.diagnostics.pairing import Pair, all_pairs, few_pairs
from scheduler.work.diagnostics.rounds import plan_rounds

log = logging.getLogger(__name__)

MAX_TESTS = 1_000_000
FAULTS, SLOW_FACTOR = 2, 3.0

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Checkup:
    """Make one with `Checkup.of`, and give it to `Scheduler.diagnose`."""

    hosts: tuple[str, ...]
    links: tuple[Pair, ...] | None = None  # If given, no other pair is ever tested.
    every_pair: bool = False
    faults: int = FAULTS
    method: Method | None = None  # Without one, the tests can be planned but not run.
    slow_factor: float = SLOW_FACTOR
    better: Literal["higher", "lower"] | None = None  # Of numbers that have no unit.

    @classmethod
    def of(
        cls,
        hosts: str | Iterable[str] | None = None,
        *,
        hostfile: File | None = None,
        links: File | Iterable[Pair] | None = None,
        pairs: Literal["all"] | None = None,
        faults: int | None = None,
        probe: str | None = None,
        command: str | None = None,
        both_ways: bool = False,
        duration: float | str | None = None,
        timeout: float | str | None = None,
        port: int | None = None,
        address: str | None = None,
        slow_factor: float = SLOW_FACTOR,
        better: Literal["higher", "lower"] | None = None,
    ) -> Self:
        """Takes what `bisched diagnose` takes, under the same names. `hosts` is a host list, or the names themselves.

        >>> len(Checkup.of("n[01-16]", probe="ping").first_pairs())
        24
        """
        if pairs not in (None, "all"):
            raise InputError(f"{pairs!r} is not a choice of pairs; write --pairs all, or leave it out")
        if pairs and faults is not None:
            raise InputError("--pairs all tests every pair, so --faults has nothing to choose; leave one out")
        if faults is not None and faults < 1:
            raise InputError(f"--faults is {faults}; give 1 or more")
        if not (slow_factor == 0 or 1 < slow_factor < math.inf):
            raise InputError(f"--slow-factor is {slow_factor:g}; give a number above 1, or 0 to flag nothing")
        if better not in (None, "higher", "lower"):
            raise InputError(f"--better is {better!r}; choose higher or lower")
        method = Method.of(probe, command, both_ways, duration, timeout, port, address)
        names, allowed = _topology(_listed(hosts, hostfile), links)
        checkup = cls(names, allowed, bool(pairs), faults or FAULTS, method, float(slow_factor), better)
        if (tests := checkup._size()) > MAX_TESTS:
            raise InputError(f"that is {tests:,} tests, past the limit of {MAX_TESTS:,}; test fewer hosts or pairs")
        return checkup

    def first_pairs(self) -> list[Pair]:
        if self.links is not None:
            return list(self.links)
        return all_pairs(self.hosts) if self.every_pair else few_pairs(self.hosts, self.faults + 1)

    def rounds(self) -> list[list[Pair]]:
        """The first tests, planned in rounds. No host is twice in a round."""
        return plan_rounds(self.first_pairs())

    def summary(self) -> str:
        if self.links is not None:
            choice = counted(len(self.links), "link")
        else:
            choice = "all pairs" if self.every_pair else f"up to {counted(self.faults, 'fault')}"
        where = hosts if len(hosts := fold_hosts(self.hosts)) <= 40 else counted(len(self.hosts), "host")
        return f"{self.method.title} on {where}, {choice}" if self.method else f"{where}, {choice}"

    def spec(self) -> dict[str, Any]:
        return vars(self) | {"method": self.method and asdict(self.method)}

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> Self:
        links = None if spec["links"] is None else tuple((a, b) for a, b in spec["links"])
        fields: dict[str, Any] = dict(spec, hosts=tuple(spec["hosts"]), links=links, method=Method(**spec["method"]))
        return cls(**fields)

    def fingerprint(self) -> str:
        """The same for the same request, in whatever order its hosts came."""
        spec = self.spec() | {"hosts": sorted(self.hosts), "links": self.links and sorted(self.links)}
        return hashlib.blake2b(json.dumps(spec, sort_keys=True).encode(), digest_size=16).hexdigest()

    def _size(self) -> int:
        if self.links is not None:
            return len(self.links)
        count = len(self.hosts)
        return math.ceil(count * min(count - 1, count if self.every_pair else self.faults + 1) / 2)


def _listed(hosts: str | Iterable[str] | None, hostfile: File | None) -> list[str] | None:
    if hostfile is not None:
        if hosts is not None:
            raise InputError("--hosts and --hostfile both name the hosts; leave one out")
        return read_hosts(Path(hostfile))
    if isinstance(hosts, str):
        return parse_hosts(hosts)
    return None if hosts is None else list(dict.fromkeys(hosts))


def _topology(
    hosts: list[str] | None, links: File | Iterable[Pair] | None
) -> tuple[tuple[str, ...], tuple[Pair, ...] | None]:
    """The hosts, and the links among them, each once whichever way round it came."""
    if links is None:
        if hosts is None:
            raise InputError("there are no hosts; give --hosts 'n[01-16]', --hostfile FILE or --links FILE")
        return _checked(hosts), None
    distinct: dict[frozenset[str], Pair] = {}
    for a, b, *_ in read_links(Path(links)) if isinstance(links, str | os.PathLike) else links:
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
    return _checked(ends if hosts is None else hosts), kept


def _checked(hosts: list[str]) -> tuple[str, ...]:
    if not 2 <= len(hosts) <= MAX_HOSTS:
        raise InputError(f"the list has {counted(len(hosts), 'host')}; tests in pairs take from 2 to {MAX_HOSTS:,}")
    for host in hosts:
        # A program would take a leading hyphen for an option.
        if not isinstance(host, str) or not host.strip() or host[0] == "-" or "\0" in host or len(host) > MAX_NAME:
            raise InputError(f"{host!r:.80} cannot name a host; give text that starts with a letter or digit")
    return tuple(hosts)
