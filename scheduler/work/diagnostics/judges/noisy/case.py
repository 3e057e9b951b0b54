"""All that is worked out from the tests so far."""

from collections.abc import Sequence

import numpy as np

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.judges.noisy.inquiry import Inquiry, Link
from scheduler.work.diagnostics.judges.noisy.roster import Roster
from scheduler.work.diagnostics.judges.noisy.speeds import Speeds
from scheduler.work.diagnostics.results import PairTest


class Case:
    """The same inquiry is made twice: into the tests that failed, and into those that passed but were slow."""

    def __init__(self, checkup: Checkup, tests: Sequence[PairTest], past: Past) -> None:
        self.checkup, self.tests, self.past = checkup, tests, past
        self.roster = roster = Roster(checkup, tests)
        self.failures = Inquiry(
            roster,
            roster.sample(roster.passed).where(roster.ran),
            find_islands=checkup.links is None,
            earlier={roster.number[host]: counts for host, counts in past.counts.items()},
            pooled=(past.tests, past.chance_failures),
        )
        self.speeds = speeds = Speeds(checkup, tests, roster)
        timed = roster.sample(~speeds.slow).where(speeds.measured | speeds.slow)
        # If all are past a limit there is no witness, and nothing to find out.
        self.all_slow = bool(speeds.slow.any() and not timed.good.any())
        self.slowness = Inquiry(roster, timed) if speeds.slow.any() and not self.all_slow else None
        self.inquiries = [self.failures] if self.slowness is None else [self.failures, self.slowness]

    def far_links(self) -> set[Link]:
        """The pairs that have had a test slow enough to blame their link."""
        a, b = self.roster.a[self.speeds.far], self.roster.b[self.speeds.far]
        return set(zip(np.minimum(a, b).tolist(), np.maximum(a, b).tolist(), strict=True))
