"""The outcome of a campaign, or how it stands so far."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Self

from scheduler.store.campaigns import Campaign
from scheduler.work.diagnostics.course import Course
from scheduler.work.diagnostics.dossier import Dossier
from scheduler.work.diagnostics.export import write_dossier
from scheduler.work.diagnostics.findings import Judgement
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.results import SET_ASIDE, PairTest

HALTED = "the test itself stopped working"


class Diagnosis(Dossier):
    @classmethod
    def of(cls, campaign: Campaign, judge: Judge, course: Course, tests: list[PairTest]) -> Self:
        """The judge is the course's own."""
        judgement = judge.judgement()
        if course.halted:
            last = tests[-1]
            said = f" ({last.note})" if last.note else ""
            doubt = f"Pairs that had done well no longer do{said}: {HALTED}. Nobody is convicted."
            judgement = _withheld(judgement)
            unheard = _hosts_of(tests) - _hosts_of(judge.tests)
            evidence = judgement.evidence | dict.fromkeys(unheard, "its tests were set aside")
            judgement = replace(judgement, evidence=evidence, doubts=[doubt])
        elif course.checked < len(tests) and judge.needs_check():
            judgement = _withheld(judgement)
        results = list(tests)
        for place in course.set_aside:
            results[place] = tests[place]._replace(note="; ".join(filter(None, [SET_ASIDE, tests[place].note])))
        ran = all(test.ran for test in judge.tests) and campaign.state != "open"
        sound = set(judgement.hosts.values()) == {"healthy"} and not (judgement.findings or judgement.doubts)
        return cls(
            **vars(judgement),
            campaign=campaign,
            checkup=judge.checkup,
            results=results,
            halted=course.halted,
            is_clean=ran and sound,
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes the verdicts as .json, the tests as .csv, or the heat map as .html."""
        write_dossier(self, Path(path))


def _hosts_of(tests: Iterable[PairTest]) -> set[str]:
    return {end for test in tests for end in test[:2]}


def _withheld(judgement: Judgement) -> Judgement:
    """Blames nothing, as the test has not been seen to work since."""
    accused = set(judgement.having("faulty"))
    doubts = ["Nothing is blamed until sound pairs have been tested again, to show that the test itself works."]
    return Judgement(
        hosts=judgement.hosts | dict.fromkeys(accused, "unknown"),
        evidence=judgement.evidence | {host: f"not confirmed: {judgement.evidence[host]}" for host in accused},
        confidence={host: odds for host, odds in judgement.confidence.items() if judgement.hosts[host] == "healthy"},
        doubts=judgement.doubts + doubts * bool(judgement.findings),
        chance_failures=judgement.chance_failures,
    )
