"""What a user asks of a campaign: which hosts, which pairs of them, and which test."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from scheduler.domain.errors import InputError
from scheduler.domain.units import parse_duration
from scheduler.formats.hostlists import fold_hosts, parse_rails
from scheduler.formats.summary import counted
from scheduler.formats.topology import Topology
from scheduler.work.diagnostics.cluster import File, names_of, read_cluster
from scheduler.work.diagnostics.limits import Limits
from scheduler.work.diagnostics.method import Method
from scheduler.work.diagnostics.pairing import Pair, all_pairs, few_pairs, mutual_pairs, racks_of, with_groups
from scheduler.work.diagnostics.results import PairTest
from scheduler.work.diagnostics.rounds import plan_rounds
from scheduler.work.diagnostics.suspects import with_peers
from scheduler.work.diagnostics.variables import used_names

MAX_TESTS = 1_000_000
FAULTS, RETESTS, SLOW_FACTOR = 2, 1, 3.0
LEAST_PEERS = 3  # Of two values, neither is the odd one out.
_MOST_RETESTS = 1000
_USUAL_TESTS = 4  # With so many, a host that fails half of its tests fails one at least in 94% of campaigns.
_SPARE_TESTS = 1.88  # More for each host, on average. Retests come out of them, and the rest look for flaky hosts.
_LEAST_RETESTS = 150  # In the default budget. One flaky host can take 40 tests, however small its cluster is.
_LEAST_SECONDS = 3600  # Of the default budget.
_MOST_RAILS = 256
_PING_NOISE = 0.001  # Seconds. A busy or sleeping host adds this much to a round trip.
# A spec always has these. It has a later field only where that is set, so that stored requests keep their names.
_FIRST_FIELDS = ("hosts", "links", "every_pair", "faults", "method", "slow_factor", "better")


@dataclass(frozen=True)
class Checkup:
    """A request for a campaign. Make one with `Checkup.of`, and give it to `Scheduler.diagnose`."""

    hosts: tuple[str, ...]
    links: tuple[Pair, ...] | None = None  # If given, no other pair is ever tested.
    every_pair: bool = False
    faults: int = FAULTS
    method: Method | None = None  # Without one, the tests can be planned but not run.
    slow_factor: float = SLOW_FACTOR
    better: Literal["higher", "lower"] | None = None  # Of numbers that have no unit.
    retests: int = RETESTS
    liars: int = 0
    limits: Limits | None = None
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)  # Each with all hosts below it.
    variables: Mapping[str, dict[str, str]] = field(default_factory=dict, hash=False)  # From the host file.
    thrifty: bool = False  # Whether `faults` was given, which asks for no more tests than it needs.
    fabrics: tuple[tuple[str, ...], ...] = ()  # If there are several: no test goes from one to another.
    suspects: tuple[str, ...] = ()  # If given, only these hosts are judged, and the others are their peers.
    rails: tuple[str, ...] = ()
    max_tests: int | None = None
    max_time: float | None = None
    new_baseline: bool = False  # Whether the hosts' history of numbers starts again with this campaign.

    @classmethod
    def of(
        cls,
        hosts: str | Iterable[str] | None = None,
        *,
        hostfile: File | None = None,
        links: File | Iterable[Pair] | None = None,
        topology: File | Mapping[str, str | Iterable[str]] | Topology | None = None,
        pairs: Literal["all"] | None = None,
        faults: int | None = None,
        retests: int | None = None,
        liars: int | None = None,
        probe: str | Callable[..., object] | None = None,
        command: str | None = None,
        command_b: str | None = None,
        ready: str | None = None,
        metric: str | None = None,
        min: float | str | None = None,
        max: float | str | None = None,
        both_ways: bool = False,
        duration: float | str | None = None,
        timeout: float | str | None = None,
        port: int | None = None,
        address: str | None = None,
        slow_factor: float = SLOW_FACTOR,
        better: Literal["higher", "lower"] | None = None,
        suspect: str | Iterable[str] | None = None,
        rails: str | Iterable[str] | None = None,
        max_tests: int | None = None,
        max_time: float | str | None = None,
        new_baseline: bool = False,
    ) -> Self:
        """Takes what `bisched diagnose` takes, under the same names. `hosts` is a host list, or the names themselves.

        >>> len(Checkup.of("n[01-16]", probe="ping").first_pairs())
        24
        """
        _check_choices(pairs, faults, retests, slow_factor, better)
        if liars is not None:
            others: dict[str, object] = {
                "links": links,
                "pairs": pairs,
                "faults": faults,
                "retests": retests,
                "both-ways": both_ways or None,
            }
            _check_liars(liars, [option for option, value in others.items() if value is not None])
        others = {"links": links, "pairs": pairs, "faults": faults, "liars": liars}
        if suspect is not None and (clash := [option for option, value in others.items() if value is not None]):
            raise InputError(f"--suspect chooses its own tests, so it cannot go with --{clash[0]}; leave one out")
        method = Method.of(probe, command, both_ways, duration, timeout, port, address, command_b, ready, metric)
        limits = Limits.of(min, max, metric or (None if callable(probe) else probe))
        if method and (limits or metric):
            method = method.comparing(better, limits)
        used = used_names(command, command_b)
        cluster = read_cluster(hosts, hostfile, links, topology, suspect, used)
        if cluster.suspects:
            cluster = with_peers(cluster)
        own = {host: {k: v for k, v in values.items() if k in used} for host, values in cluster.variables.items()}
        checkup = cls(
            cluster.hosts,
            cluster.links,
            bool(pairs),
            faults or FAULTS,
            method,
            float(slow_factor),
            better or (method.better if method else None),
            RETESTS if retests is None else retests,
            liars or 0,
            limits,
            cluster.groups,
            {host: values for host, values in own.items() if values},
            faults is not None,
            cluster.fabrics,
            cluster.suspects,
            () if rails is None else _rails(rails, method, used),
            *_budget(max_tests, max_time),
            new_baseline,
        )
        checkup._check_size()
        return checkup

    def parts(self) -> list[tuple[Self, str]]:
        """A checkup for each fabric and rail, with the rail. Each part is tested and judged by itself."""
        if not (self.fabrics or self.rails):
            return [(self, "")]
        fabrics, rails = list(map(self._of_fabric, self.fabrics)) or [self], self.rails or ("",)
        share = (self.max_tests or 0) / len(rails) / len(self.hosts)
        return [
            (replace(part, rails=(), max_tests=self.max_tests and int(share * len(part.hosts))), rail)
            for rail in rails
            for part in fabrics
        ]

    def _of_fabric(self, hosts: tuple[str, ...]) -> Self:
        own = set(hosts)
        return replace(
            self,
            hosts=hosts,
            links=self.links and tuple(link for link in self.links if link[0] in own),
            groups={name: members for name, members in self.groups.items() if members[0] in own},
            fabrics=(),
            suspects=tuple(filter(own.__contains__, self.suspects)),
        )

    def first_pairs(self, rotation: int = 0) -> list[Pair]:
        """The first tests of each rail. Each `rotation` gives other pairs, or else the other direction."""
        if self.fabrics:
            return [pair for hosts in self.fabrics for pair in self._of_fabric(hosts).first_pairs(rotation)]
        if self.liars:
            start = rotation % len(self.hosts)
            return mutual_pairs(self.hosts[start:] + self.hosts[:start], self.liars)
        if self.links is not None:
            return list(self.links)
        if self.every_pair or self.faults + 2 >= len(self.hosts):
            return [(b, a) if rotation % 2 else (a, b) for a, b in all_pairs(self.hosts)]
        pairs = few_pairs(self.hosts, self.faults + 1, rotation)
        rack_of = {host: rack for rack, hosts in self.racks().items() for host in hosts}
        return with_groups(pairs, rack_of, rotation) if rack_of else pairs

    def rounds(self) -> list[list[Pair]]:
        """The first tests, planned in rounds. No host is twice in a round."""
        return plan_rounds(self.first_pairs())

    def racks(self) -> dict[str, list[str]]:
        """The hosts, by the smallest group that holds each."""
        return racks_of(self.hosts, self.groups)

    def size(self) -> int:
        """About how many first tests there are."""
        if self.links is not None:
            return len(self.links)
        count = len(self.hosts)
        if self.liars:
            return count + 2 * self.liars * (2 * self.liars + 1)
        return math.ceil(count * min(count - 1, count if self.every_pair else self.faults + 1) / 2)

    @property
    def tests_each(self) -> int:
        """The passes that clear a host against which nothing is known, if it has enough partners."""
        if self.thrifty:
            return self.faults + self.retests if self.retests > 1 else 1
        return _USUAL_TESTS + self.retests - 1

    @property
    def rarest(self) -> float:
        """The lowest rate of failure that retests try to tell from chance."""
        return 2 / max(self.tests_each, _USUAL_TESTS)

    def allowance(self) -> int:
        """How many tests of a rail a sound cluster is given. If retests leave some over, they are spent too."""
        if self.thrifty or self.liars or not self.retests or self.links is not None:
            return self.size()
        count = len(self.hosts)
        usual = min(int(count * (self.tests_each + _SPARE_TESTS) / 2), count * (count - 1) // 2)
        return max(self.size(), usual)

    def test_budget(self) -> int:
        """The most tests of a part. By default it is twice what a sound cluster takes: six a host."""
        if self.max_tests is not None:
            return self.max_tests
        usual = max(self.size(), len(self.hosts) * (max(self.tests_each, _USUAL_TESTS) + 2) // 2)
        return usual + max(usual, _LEAST_RETESTS)

    def time_budget(self, timeout: float, concurrency: int) -> float:
        """Seconds. By default there is time for every test of the budget to run to its `timeout`."""
        if self.max_time is not None:
            return self.max_time
        degrees = Counter(end for link in self.links or () for end in link)
        at_once = min(self.size() / max(degrees.values()) if degrees else len(self.hosts) // 2, concurrency)
        return max(sum(part.test_budget() for part, _ in self.parts()) * timeout / at_once, _LEAST_SECONDS)

    def passes_wanted(self) -> list[int]:
        """For each host. By default, no pair is tested twice for want of other partners."""
        if self.suspects:
            return [(self.tests_each + 1) * (host in self.suspects) for host in self.hosts]
        degrees = Counter(end for link in self.links or () for end in link)
        partners = (len(self.hosts) - 1 if self.links is None else degrees[host] for host in self.hosts)
        each, repeats = self.tests_each, self.retests - 1
        return [count and min(each, count + repeats) for count in partners]

    def higher_is_better(self, unit: str) -> bool | None:
        """None for a bare number of which the user has not said."""
        if unit:
            return unit == "B/s"
        return None if self.better is None else self.better == "higher"

    @property
    def noise(self) -> float:
        """A difference between two numbers that means nothing, however small they are."""
        return _PING_NOISE if self.method and "ping" in (self.method.probe, self.method.metric) else 0

    def far_worse(self, unit: str, usual: float, peers: int) -> Callable[[float], bool]:
        """Tells whether a number is worse than the usual one by more than the slow factor."""
        higher, factor = self.higher_is_better(unit), self.slow_factor
        if not factor or higher is None or peers < LEAST_PEERS or usual <= 0:
            return lambda value: False
        bound = usual / factor if higher else max(usual * factor, usual + self.noise)
        return lambda value: value < bound if higher else value > bound

    def breaks_limit(self, test: PairTest) -> bool:
        """Whether it passed, but is slow whatever the others did."""
        return test.lossy or (self.limits is not None and test.passed and bool(self.limits.missed(test.value)))

    def shortfall(self, test: PairTest, usual: float) -> str:
        """Why a test counts as slow."""
        if test.lossy or test.value is None:
            return test.note
        missed = self.limits and self.limits.missed(test.value, test.tool_unit)
        against = missed or f"against a median of {test.shown(usual)}"
        return f"{test.shown(test.value)}, {against}"

    def summary(self) -> str:
        if self.suspects:
            choice = f"against {counted(len(self.hosts) - len(self.suspects), 'peer')}"
        elif self.links is not None:
            choice = counted(len(self.links), "link")
        elif self.liars:
            choice = f"up to {counted(self.liars, 'liar')}"
        else:
            choice = "all pairs" if self.every_pair else f"up to {counted(self.faults, 'fault')}"
        judged = self.suspects or self.hosts
        where = hosts if len(hosts := fold_hosts(judged)) <= 40 else counted(len(judged), "host")
        choice += f", {counted(len(self.rails), 'rail')}" if self.rails else ""
        return f"{self.method.title} on {where}, {choice}" if self.method else f"{where}, {choice}"

    def spec(self) -> dict[str, Any]:
        usual = Checkup((), thrifty=self.faults != FAULTS)
        given = {
            name: value for name, value in vars(self).items() if name in _FIRST_FIELDS or value != getattr(usual, name)
        }
        return given | {"method": self.method and self.method.spec()}

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> Self:
        read: dict[str, Any] = {
            "hosts": tuple(spec["hosts"]),
            "links": None if spec["links"] is None else tuple((a, b) for a, b in spec["links"]),
            "method": Method(**spec["method"]),
            "limits": Limits(*spec["limits"]) if "limits" in spec else None,
            "groups": {name: tuple(hosts) for name, hosts in spec.get("groups", {}).items()},
            "thrifty": spec.get("thrifty", spec["faults"] != FAULTS),
            "fabrics": tuple(map(tuple, spec.get("fabrics", ()))),
            "suspects": tuple(spec.get("suspects", ())),
            "rails": tuple(spec.get("rails", ())),
        }
        return cls(**spec | read)

    def request(self) -> dict[str, Any]:
        """The spec by which a request is known. To write out the default number of faults makes no other request."""
        return replace(self, thrifty=self.faults != FAULTS).spec()

    def fingerprint(self) -> str:
        """The same for the same request, in whatever order its hosts came."""
        spec = self.request() | {"hosts": sorted(self.hosts), "links": self.links and sorted(self.links)}
        return hashlib.blake2b(json.dumps(spec, sort_keys=True).encode(), digest_size=16).hexdigest()

    def _check_size(self) -> None:
        count = min(map(len, self.fabrics or [self.hosts]))
        if 2 * self.liars >= count:
            need = f"{counted(self.liars, 'liar')} can be found only among {2 * self.liars + 1} hosts or more"
            raise InputError(f"{need}, and there are {count}; lower --liars")
        parts = [part for part, _ in self.parts()]
        if not all(part.test_budget() for part in parts):
            raise InputError(f"--max-tests is {self.max_tests}, which leaves a rail or a fabric with no test; raise it")
        if (tests := sum(max(part.size(), len(part.hosts) * self.tests_each // 2) for part in parts)) > MAX_TESTS:
            raise InputError(f"that is {tests:,} tests, past the limit of {MAX_TESTS:,}; test fewer hosts or pairs")


def _check_choices(
    pairs: str | None, faults: int | None, retests: int | None, factor: float, better: str | None
) -> None:
    if pairs not in (None, "all"):
        raise InputError(f"{pairs!r} is not a choice of pairs; write --pairs all, or leave it out")
    if pairs and faults is not None:
        raise InputError("--pairs all tests every pair, so --faults has nothing to choose; leave one out")
    if faults is not None and faults < 1:
        raise InputError(f"--faults is {faults}; give 1 or more")
    if retests is not None and not 0 <= retests <= _MOST_RETESTS:
        raise InputError(f"--retests is {retests}; give a number from 0 to {_MOST_RETESTS:,}")
    if not (factor == 0 or 1 < factor < math.inf):
        raise InputError(f"--slow-factor is {factor:g}; give a number above 1, or 0 to flag nothing")
    if better not in (None, "higher", "lower"):
        raise InputError(f"--better is {better!r}; choose higher or lower")


def _rails(given: str | Iterable[str], method: Method | None, used: set[str]) -> tuple[str, ...]:
    rails = parse_rails(given) if isinstance(given, str) else names_of(given)
    if not 1 <= len(rails) <= _MOST_RAILS or not all(isinstance(rail, str) and rail for rail in rails):
        raise InputError(f"--rails takes from 1 to {_MOST_RAILS} names, such as 'mlx5_[0-7]'")
    if method and not (method.function or "rail" in used or "{rail}" in (method.address or "")):
        raise InputError("the test does not use {rail}, so every rail would be the same; put it in --command")
    return tuple(rails)


def _budget(tests: int | None, time: float | str | None) -> tuple[int | None, float | None]:
    if tests is not None and tests < 1:
        raise InputError(f"--max-tests is {tests}; give 1 or more")
    if time is not None and not 0 < parse_duration(time) < math.inf:
        raise InputError(f"--max-time is {time}; give a time above zero, such as 20m")
    return tests, None if time is None else float(parse_duration(time))


def _check_liars(liars: int, other_options: list[str]) -> None:
    if liars < 1:
        raise InputError(f"--liars is {liars}; give 1 or more")
    if other_options:
        raise InputError(f"--liars chooses its own tests, so it cannot go with --{other_options[0]}; leave one out")
