"""A campaign with its tests, and what they show so far."""

from dataclasses import dataclass, field
from typing import Any

from scheduler.store.campaigns import Campaign
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.findings import Judgement
from scheduler.work.diagnostics.results import PairTest
from scheduler.work.diagnostics.rounds import fill_rounds


@dataclass(frozen=True, kw_only=True)
class CampaignState(Judgement):
    """A campaign with its tests, and what they show so far."""

    campaign: Campaign
    checkup: Checkup = field(repr=False)
    results: list[PairTest] = field(repr=False)
    halted: bool  # Whether the test itself stopped working. The campaign stays open until it is resumed.
    is_clean: bool  # Whether every test ran, every host is healthy, and nothing is blamed or in doubt.

    @property
    def tests(self) -> int:
        """How many pairs have had a test that passed or failed. A pair counts once on each rail."""
        return len(self._first_tests())

    @property
    def retests(self) -> int:
        """How many more tests those pairs have had."""
        return sum(test.ran for test in self.results) - self.tests

    @property
    def rounds(self) -> int:
        """How many rounds the pairs would fill. They ran with no barrier between them."""
        return len(fill_rounds(test[:2] for test in self._first_tests()))

    def as_json(self) -> dict[str, Any]:
        return {
            "hosts": self.hosts,
            "faulty_links": self.faulty_links,
            "tests": self.tests,
            "retests": self.retests,
            "rounds": self.rounds,
            "campaign": self.campaign.id,
            "state": self.campaign.state,
            "halted": self.halted,
            "faulty_hosts": self.faulty_hosts,
            "flaky_hosts": self.flaky_hosts,
            "faulty_groups": self.faulty_groups,
            "bad_rails": self.bad_rails,
            "undecided": self.undecided,
            "slow_pairs": [pair._asdict() for pair in self.slow_pairs],
            "slow_hosts": self.slow_hosts,
            "slowing_hosts": self.slowing_hosts,
            "findings": [finding._asdict() for finding in self.findings],
            "doubts": self.doubts,
            "chance_failures": self.chance_failures,
            "evidence": self.evidence,
            "confidence": {host: round(odds, 6) for host, odds in self.confidence.items()},
            "results": [test.as_json() for test in self.results],
        }

    def _first_tests(self) -> list[PairTest]:
        first: dict[tuple[str, str, str], PairTest] = {}
        for test in self.results:
            if test.ran:
                first.setdefault((min(test[:2]), max(test[:2]), test.rail), test)
        return list(first.values())
