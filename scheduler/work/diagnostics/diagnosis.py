"""The outcome of a campaign, or how it stands so far."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from scheduler.formats.hostlists import fold_hosts
from scheduler.store.campaigns import Campaign
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.evidence import PairTest
from scheduler.work.diagnostics.pairing import Pair
from scheduler.work.diagnostics.rounds import fill_rounds
from scheduler.work.diagnostics.slowness import SlowPair, slow_hosts, slow_pairs
from scheduler.work.diagnostics.verdicts import Verdict, faulty_links, judge_hosts


@dataclass(frozen=True)
class Diagnosis:
    campaign: Campaign
    hosts: dict[str, Verdict]
    evidence: dict[str, str] = field(repr=False)  # Why each host has its verdict.
    faulty_links: list[Pair]
    slow_pairs: list[SlowPair]
    slow_hosts: list[str]
    results: list[PairTest] = field(repr=False)
    checkup: Checkup = field(repr=False)

    @classmethod
    def of(cls, campaign: Campaign, checkup: Checkup, tests: list[PairTest]) -> Self:
        findings, slow = judge_hosts(checkup, tests), slow_pairs(checkup, tests)
        return cls(
            campaign,
            {host: finding.verdict for host, finding in findings.items()},
            {host: finding.evidence for host, finding in findings.items()},
            faulty_links(findings, tests),
            slow,
            slow_hosts(checkup.hosts, tests, slow),
            tests,
            checkup,
        )

    @property
    def tests(self) -> int:
        """How many have passed or failed."""
        return sum(test.ran for test in self.results)

    @property
    def rounds(self) -> int:
        """How many rounds those would fill. They ran with no barrier between them."""
        return len(fill_rounds((test.a, test.b) for test in self.results if test.ran))

    @property
    def faulty_hosts(self) -> str:
        """As a compact host list, ready for `scontrol`."""
        return fold_hosts(self.having("faulty"))

    @property
    def is_clean(self) -> bool:
        """Whether every host is healthy, and every test ran, passed and was not slow."""
        passed = all(test.result == "passed" for test in self.results)
        return passed and not self.slow_pairs and set(self.hosts.values()) == {"healthy"}

    def having(self, verdict: Verdict) -> list[str]:
        return [host for host, given in self.hosts.items() if given == verdict]

    def as_json(self) -> dict[str, Any]:
        return {
            "hosts": self.hosts,
            "faulty_links": self.faulty_links,
            "tests": self.tests,
            "rounds": self.rounds,
            "campaign": self.campaign.id,
            "state": self.campaign.state,
            "faulty_hosts": self.faulty_hosts,
            "slow_pairs": [pair._asdict() for pair in self.slow_pairs],
            "slow_hosts": self.slow_hosts,
            "evidence": self.evidence,
            "results": [test._asdict() for test in self.results],
        }

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes the verdicts as .json, the tests as .csv, or the heat map as .html."""
        from scheduler.work.diagnostics.export import write_diagnosis

        write_diagnosis(self, Path(path))
