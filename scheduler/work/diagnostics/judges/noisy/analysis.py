"""All that is worked out from the tests so far."""

from collections.abc import Sequence

import numpy as np

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.judges.noisy.inquiry import Inquiry, Link
from scheduler.work.diagnostics.judges.noisy.roster import Roster
from scheduler.work.diagnostics.judges.noisy.speeds import Speeds
from scheduler.work.diagnostics.results import PairTest


class Analysis:
    """Two inquiries into a campaign: which tests failed, and which passed but were slow."""

    def __init__(self, checkup: Checkup, tests: Sequence[PairTest], past: Past) -> None:
        self.checkup, self.tests, self.past = checkup, tests, past
        self.roster = roster = Roster(checkup, tests)
        self.failures = Inquiry(
            roster,
            roster.sample(roster.passed).where(roster.ran),
            find_islands=checkup.links is None,
            least_tests=roster.least_tests,
            earlier={roster.number[host]: counts for host, counts in past.counts.items()},
            pooled=(past.tests, past.chance_failures),
        )
        self.speeds = speeds = Speeds(checkup, tests, roster)
        timed = roster.sample(~speeds.slow).where(speeds.measured | speeds.slow)
        # If all are past a limit there is no witness, and nothing to find out.
        self.all_slow = bool(speeds.slow.any() and not timed.good.any())
        self.slowness = None
        if speeds.slow.any() and not self.all_slow:
            self.slowness = Inquiry(roster, timed, find_islands=checkup.links is None)
        self.inquiries = [self.failures] if self.slowness is None else [self.failures, self.slowness]

    def shown(self, value: float) -> str:
        """A number of this campaign, as its tool would print it."""
        return self.tests[int(self.speeds.measured.argmax())].shown(value)

    def far_links(self) -> set[Link]:
        """The pairs that have had a test slow enough to blame their link."""
        a, b = self.roster.a[self.speeds.far], self.roster.b[self.speeds.far]
        return set(zip(np.minimum(a, b).tolist(), np.maximum(a, b).tolist(), strict=True))
