"""Any test may fail or be slow by chance. So evidence is weighed, and tests are added until it is enough."""

from collections.abc import Collection, Sequence

import numpy as np

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.findings import Judgement
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.judges.noisy.case import Case
from scheduler.work.diagnostics.judges.noisy.partners import Matchmaker
from scheduler.work.diagnostics.judges.noisy.retests import Retests
from scheduler.work.diagnostics.judges.noisy.trends import legacy_of
from scheduler.work.diagnostics.judges.noisy.verdicts import judgement_of
from scheduler.work.diagnostics.pairing import Pair, search_pairs
from scheduler.work.diagnostics.results import PairTest


class NoisyJudge(Judge):
    def __init__(self, checkup: Checkup, tests: Sequence[PairTest], past: Past) -> None:
        super().__init__(checkup, tests, past)
        self._case = Case(checkup, tests, past)

    def next_pairs(self, drained: Collection[str]) -> list[Pair]:
        case, names = self._case, self.checkup.hosts
        if not case.roster.passed.any():
            return self._search(drained)
        matchmaker = Matchmaker(self.checkup, self.tests, case.roster, drained)
        Retests(self.checkup, case.roster, matchmaker, case.failures, case.slowness).choose(case.far_links())
        return [(names[a], names[b]) for a, b in matchmaker.pairs]

    def _search(self, drained: Collection[str]) -> list[Pair]:
        """For a first pass, within 2n tests in all: among new pairs, or else by running the failed tests again."""
        failed = [
            (test.a, test.b) for test in self.tests if test.ran and test.a not in drained and test.b not in drained
        ]
        ends, room = {end for pair in failed for end in pair}, 2 * len(self.checkup.hosts) - len(self.tests)
        tried = [host for host in self.checkup.hosts if host in ends and self.checkup.links is None]
        again = [pair for a, b in failed for pair in ((b, a), (a, b))]
        return search_pairs(tried, (test[:2] for test in self.tests), room) or again[: max(room, 0)]

    def judgement(self) -> Judgement:
        return judgement_of(self._case)

    def suspects(self) -> set[str]:
        case = self._case
        suspect = np.any([inquiry.suspect | inquiry.down for inquiry in case.inquiries], axis=0)
        return {self.checkup.hosts[host] for host in np.flatnonzero(suspect)}

    def needs_check(self) -> bool:
        return any(inquiry.blames for inquiry in self._case.inquiries)

    def good_tests(self) -> list[bool]:
        return list((self._case.roster.passed & ~self._case.speeds.slow).tolist())

    def legacy(self) -> Past:
        return legacy_of(self._case)
