"""The outcome of a campaign, or how it stands so far."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from scheduler.store.campaigns import Campaign
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.export import write_diagnosis
from scheduler.work.diagnostics.merging import Judged, merged
from scheduler.work.diagnostics.parts import Part
from scheduler.work.diagnostics.results import SET_ASIDE, PairTest
from scheduler.work.diagnostics.state import CampaignState


class Diagnosis(CampaignState):
    """A campaign's verdicts, findings and tests."""

    @classmethod
    def of(cls, campaign: Campaign, checkup: Checkup, parts: Sequence[Part], tests: Sequence[PairTest]) -> Self:
        judgement = merged(checkup, [Judged(part.rail, part.judge.tests, part.judgement()) for part in parts])
        results = list(tests)
        for place in (part.places[own] for part in parts for own in part.course.set_aside):
            results[place] = tests[place]._replace(note="; ".join(filter(None, [SET_ASIDE, tests[place].note])))
        # A suspect is cleared by its own passes, so it does not matter if a peer could not be used.
        ran = bool(checkup.suspects) or all(test.ran for part in parts for test in part.judge.tests)
        sound = set(judgement.hosts.values()) == {"healthy"} and not (judgement.findings or judgement.doubts)
        return cls(
            **vars(judgement),
            campaign=campaign,
            checkup=checkup,
            results=results,
            halted=any(part.course.halted for part in parts),
            is_clean=ran and sound and campaign.state != "open",
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes the verdicts as .json, the tests as .csv, or the page as .html."""
        write_diagnosis(self, Path(path))
