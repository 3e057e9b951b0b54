"""What the tests of a campaign show, however they were judged."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

from scheduler.formats.hostlists import fold_hosts
from scheduler.work.diagnostics.named_tuples import ExtraFields
from scheduler.work.diagnostics.pairing import Pair

Verdict = Literal["healthy", "faulty", "unknown"]
Trouble = Literal[
    "dead host",
    "one-way host",
    "partly reachable host",
    "flaky host",
    "slow host",
    "slowing host",
    "faulty link",
    "slow link",
    "cut-off group",
    "dead group",
    "slow group",
    "link in doubt",
    "slowing cluster",
    "dead adapter",
    "one-way adapter",
    "partly reachable adapter",
    "flaky adapter",
    "slow adapter",
    "slowing adapter",
    "dead rail",
    "slow rail",
]

_NAMED = 4


class _Finding(NamedTuple):
    """The fields that a finding unpacks into."""

    trouble: Trouble
    names: tuple[str, ...]
    bad: int
    tests: int
    confidence: float | None  # None where the judge gives no odds.
    evidence: str


class Finding(ExtraFields, _Finding):
    """Something is wrong with a host, a pair of hosts or a group: `bad` of its `tests` failed, or were slow."""

    rail: str  # If it is found on this rail, and not on all.

    def __new__(cls, *fields: Any, rail: str = "", **named: Any) -> Self:
        self = super().__new__(cls, *fields, **named)
        self.rail = rail
        return self

    @property
    def is_of_host(self) -> bool:
        """Whether it blames a host, or an adapter of one."""
        return self.trouble.endswith((" host", " adapter"))

    @property
    def state(self) -> str:
        """What it makes of a host: faulty, flaky, slow or slowing."""
        return "faulty" if self.trouble.startswith(("dead", "one-way", "partly")) else self.trouble.split()[0]


class SlowPair(NamedTuple):
    """A pair's typical number, beside the baseline."""

    a: str
    b: str
    value: float
    median: float
    unit: str


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """A verdict on each host, with what is to blame and what is in doubt."""

    hosts: dict[str, Verdict]
    evidence: dict[str, str] = field(repr=False)  # Why each host has its verdict.
    confidence: dict[str, float] = field(default_factory=dict, repr=False)  # In the verdicts, where there are odds.
    findings: list[Finding] = field(default_factory=list)
    faulty_links: list[Pair] = field(default_factory=list)
    slow_pairs: list[SlowPair] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # What is wrong with the campaign as a whole, in sentences.
    chance_failures: int = 0
    undecided: list[str] = field(default_factory=list)  # The hosts that needed more tests than the budget allowed.
    # The hosts of a slow group or a slowing cluster. They are not to blame, but nor are they well.
    affected: list[str] = field(default_factory=list, repr=False)
    baseline: float | None = field(default=None, repr=False)  # A sound pair's number, if numbers were compared.
    # For each host, or "host rail": its usual number in earlier campaigns, and last in this one.
    levels: dict[str, list[float]] = field(default_factory=dict, repr=False)

    @property
    def faulty_hosts(self) -> str:
        """As a compact host list, ready for `scontrol`."""
        return fold_hosts(self.having("faulty"))

    @property
    def flaky_hosts(self) -> list[str]:
        return self._named("flaky host", "flaky adapter")

    @property
    def slow_hosts(self) -> list[str]:
        return self._named("slow host", "slow adapter")

    @property
    def slowing_hosts(self) -> list[str]:
        """The hosts that are slower than in earlier campaigns with the same test."""
        return self._named("slowing host", "slowing adapter")

    @property
    def faulty_groups(self) -> list[str]:
        return self._named("cut-off group", "dead group")

    @property
    def bad_rails(self) -> list[tuple[str, str]]:
        """Each adapter that is to blame, as its host and its rail."""
        adapters = (finding for finding in self.findings if finding.trouble.endswith(" adapter"))
        return sorted({(finding.names[0], finding.rail) for finding in adapters})

    def having(self, verdict: Verdict) -> list[str]:
        return [host for host, given in self.hosts.items() if given == verdict]

    def _named(self, *troubles: Trouble) -> list[str]:
        return list(dict.fromkeys(finding.names[0] for finding in self.findings if finding.trouble in troubles))


def some(hosts: Collection[str]) -> str:
    named = ", ".join(sorted(hosts)[:_NAMED])
    return named if len(hosts) <= _NAMED else f"{named} and {len(hosts) - _NAMED:,} more"


def how_sure(confidence: float) -> str:
    """Rounded down, so that nothing reads as certain.

    >>> how_sure(1), how_sure(0.9987), how_sure(0.649)
    ('over 99.9% sure', '99.8% sure', '64% sure')
    """
    if confidence >= 0.999:
        return "over 99.9% sure"
    return f"{int(confidence * 1000) / 10}% sure" if confidence >= 0.99 else f"{int(confidence * 100)}% sure"
