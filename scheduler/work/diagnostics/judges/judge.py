"""What every fault model does."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.findings import Judgement
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.pairing import Pair
from scheduler.work.diagnostics.results import PairTest

if TYPE_CHECKING:  # NumPy is slow to import.
    from scheduler.work.diagnostics.judges.noisy.analysis import Analysis
    from scheduler.work.diagnostics.judges.noisy.trends import Trends


class Judge(ABC):
    """A fault model. It reads the tests so far, which are in the order in which they were asked for."""

    def __init__(self, checkup: Checkup, tests: Sequence[PairTest], past: Past) -> None:
        self.checkup, self.tests, self.past = checkup, tests, past

    @abstractmethod
    def next_pairs(self, drained: Collection[str]) -> list[Pair]:
        """The next tests, once all so far have ended; none if no further test could decide anything."""

    @abstractmethod
    def own_judgement(self) -> Judgement:
        """What the fault model makes of the tests."""

    def judgement(self) -> Judgement:
        """With what the numbers and the history show, which is the same under every model."""
        own = self.own_judgement()
        if not any(test.value is not None for test in self.tests):
            return own
        from scheduler.work.diagnostics.judges.noisy.speed_doubts import speed_doubts

        speeds = self.analysis.speeds
        all_slower = any(finding.trouble == "slowing cluster" for finding in self._trends.findings)
        return replace(
            own,
            findings=own.findings + self._trends.findings,
            doubts=[*own.doubts, *speed_doubts(self.analysis, own.findings)],
            affected=list(self.checkup.hosts) if all_slower else own.affected,
            baseline=speeds.main.usual if speeds.tiers else None,
            levels=self._trends.shown_levels(),
        )

    def undecided(self) -> set[str]:
        """The hosts that it has judged, but would test further."""
        return set()

    @abstractmethod
    def suspects(self) -> set[str]:
        """The hosts that are not known to be sound."""

    def needs_check(self) -> bool:
        """Whether it blames something that a test which stopped working would explain as well."""
        return bool(self.suspects())

    def good_tests(self) -> list[bool]:
        """For each test, whether it went as a sound pair's does."""
        return [test.passed for test in self.tests]

    def history_after(self) -> Past:
        """For the next campaign with the same test."""
        return self._trends.history_after()

    @cached_property
    def analysis(self) -> "Analysis":
        from scheduler.work.diagnostics.judges.noisy.analysis import Analysis

        return Analysis(self.checkup, self.tests, self.past)

    @cached_property
    def _trends(self) -> "Trends":
        from scheduler.work.diagnostics.judges.noisy.trends import Trends

        return Trends(self.analysis)
