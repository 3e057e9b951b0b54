"""Any test may fail or be slow by chance. So evidence is weighed, and tests are added until it is enough."""

from collections.abc import Collection

import numpy as np

from scheduler.work.diagnostics.findings import Judgement
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.judges.noisy.partners import PairChooser
from scheduler.work.diagnostics.judges.noisy.retests import Retests
from scheduler.work.diagnostics.judges.noisy.verdicts import judgement_of
from scheduler.work.diagnostics.pairing import Pair, search_pairs


class NoisyJudge(Judge):
    """The default fault model."""

    def next_pairs(self, drained: Collection[str]) -> list[Pair]:
        analysis, names = self.analysis, self.checkup.hosts
        if not analysis.roster.passed.any():
            return self._search(drained)
        chooser = PairChooser(self.checkup, self.tests, analysis.roster, drained)
        Retests(analysis, chooser).choose()
        return [(names[a], names[b]) for a, b in chooser.pairs]

    def undecided(self) -> set[str]:
        analysis = self.analysis
        lacking = analysis.failures.beliefs.good.sum(axis=1) < self.checkup.passes_wanted()
        lacking &= analysis.failures.side == 0
        for inquiry in analysis.inquiries:
            lacking[[host for host, _ in inquiry.hosts_in_doubt(self.checkup.rarest)]] = True
        lacking &= ~np.any([inquiry.convicted for inquiry in analysis.inquiries], axis=0)
        return {self.checkup.hosts[host] for host in np.flatnonzero(lacking)}

    def _search(self, drained: Collection[str]) -> list[Pair]:
        """For a first pass, within 2n tests in all: among new pairs, or else by running the failed tests again."""
        failed = [
            (test.a, test.b) for test in self.tests if test.ran and test.a not in drained and test.b not in drained
        ]
        ends, room = {end for pair in failed for end in pair}, 2 * len(self.checkup.hosts) - len(self.tests)
        tried = [host for host in self.checkup.hosts if host in ends and self.checkup.links is None]
        again = [pair for a, b in failed for pair in ((b, a), (a, b))]
        return search_pairs(tried, (test[:2] for test in self.tests), room) or again[: max(room, 0)]

    def own_judgement(self) -> Judgement:
        return judgement_of(self.analysis)

    def suspects(self) -> set[str]:
        analysis = self.analysis
        suspect = np.any([inquiry.suspect | inquiry.down for inquiry in analysis.inquiries], axis=0)
        return {self.checkup.hosts[host] for host in np.flatnonzero(suspect)}

    def needs_check(self) -> bool:
        return self.analysis.failures.is_unreliable or any(inquiry.blames for inquiry in self.analysis.inquiries)

    def good_tests(self) -> list[bool]:
        return list((self.analysis.roster.passed & ~self.analysis.speeds.slow).tolist())
