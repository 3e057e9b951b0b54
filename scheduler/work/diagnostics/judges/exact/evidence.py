"""Who passed and who failed with whom."""

from collections import defaultdict
from collections.abc import Sequence

from scheduler.work.diagnostics.pairing import partners_of
from scheduler.work.diagnostics.results import PairTest


class Evidence:
    """Each host's partners in passed tests and in failed ones, and its tests with no result."""

    def __init__(self, tests: Sequence[PairTest]) -> None:
        self.passed = partners_of((test.a, test.b) for test in tests if test.result == "passed")
        self.failed = partners_of((test.a, test.b) for test in tests if test.result == "failed")
        self.undone = defaultdict[str, list[PairTest]](list)
        self.complaint: dict[str, str] = {}  # What the host's last failed test said.
        for test in tests:
            if test.result == "failed":
                self.complaint[test.a] = self.complaint[test.b] = test.note
            elif not test.ran and not self.have_met(test.a, test.b):
                self.undone[test.a].append(test)
                self.undone[test.b].append(test)

    def have_met(self, a: str, b: str) -> bool:
        return b in self.passed[a] or b in self.failed[a]

    def is_cleared(self, host: str) -> bool:
        """Under the model, one pass shows that both hosts are sound."""
        return bool(self.passed[host])

    def witnesses(self, host: str) -> set[str]:
        """The cleared hosts that it failed with. Each failure is the fault of this host, or of that link."""
        return set(filter(self.is_cleared, self.failed[host]))
