"""What the tests of a campaign show, however they were judged."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from scheduler.formats.hostlists import fold_hosts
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
]

_NAMED = 4


class Finding(NamedTuple):
    """Something is wrong with a host, a pair of hosts or a group: `bad` of its `tests` failed, or were slow."""

    trouble: Trouble
    names: tuple[str, ...]
    bad: int
    tests: int
    confidence: float | None  # None where the judge gives no odds.
    evidence: str


class SlowPair(NamedTuple):
    a: str
    b: str
    value: float
    median: float
    unit: str


@dataclass(frozen=True, kw_only=True)
class Judgement:
    hosts: dict[str, Verdict]
    evidence: dict[str, str] = field(repr=False)  # Why each host has its verdict.
    confidence: dict[str, float] = field(default_factory=dict, repr=False)  # In the verdicts, where there are odds.
    findings: list[Finding] = field(default_factory=list)
    faulty_links: list[Pair] = field(default_factory=list)
    slow_pairs: list[SlowPair] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # What is wrong with the campaign as a whole, in sentences.
    chance_failures: int = 0

    @property
    def faulty_hosts(self) -> str:
        """As a compact host list, ready for `scontrol`."""
        return fold_hosts(self.having("faulty"))

    @property
    def flaky_hosts(self) -> list[str]:
        return self._named("flaky host")

    @property
    def slow_hosts(self) -> list[str]:
        return self._named("slow host")

    @property
    def slowing_hosts(self) -> list[str]:
        """Those that are slower than in the earlier campaigns of their recurrence."""
        return self._named("slowing host")

    @property
    def faulty_groups(self) -> list[str]:
        return self._named("cut-off group", "dead group")

    def having(self, verdict: Verdict) -> list[str]:
        return [host for host, given in self.hosts.items() if given == verdict]

    def _named(self, *troubles: Trouble) -> list[str]:
        return [finding.names[0] for finding in self.findings if finding.trouble in troubles]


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
