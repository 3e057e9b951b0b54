"""What every fault model does."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.findings import Judgement
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.pairing import Pair
from scheduler.work.diagnostics.results import PairTest


class Judge(ABC):
    """Reads the tests so far, which are in the order in which they were asked for."""

    def __init__(self, checkup: Checkup, tests: Sequence[PairTest], past: Past) -> None:
        self.checkup, self.tests, self.past = checkup, tests, past

    @abstractmethod
    def next_pairs(self, drained: Collection[str]) -> list[Pair]:
        """The next tests, once all so far have ended; none if no further test could decide anything."""

    @abstractmethod
    def judgement(self) -> Judgement: ...

    @abstractmethod
    def suspects(self) -> set[str]:
        """The hosts that are not known to be sound."""

    def needs_check(self) -> bool:
        """Whether it blames something that a test which stopped working would explain as well."""
        return bool(self.suspects())

    def good_tests(self) -> list[bool]:
        """For each test, whether it went as a sound pair's does."""
        return [test.passed for test in self.tests]

    def legacy(self) -> Past:
        """For the next campaign of a recurrence."""
        return replace(self.past, campaigns=self.past.campaigns + 1)
