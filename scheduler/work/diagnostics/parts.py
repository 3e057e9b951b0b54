"""A campaign falls into parts, one for each fabric and rail. Each takes its own course, and is judged by itself."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from scheduler.formats.hostlists import fold_hosts
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.course import Course
from scheduler.work.diagnostics.findings import Judgement
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.results import PairTest

HALTED = "the test itself stopped working"


@dataclass(frozen=True)
class Part:
    """One fabric on one rail, with its own tests."""

    checkup: Checkup
    rail: str
    course: Course
    tests: list[PairTest]
    places: list[int]  # Of those tests, among all of the campaign's.

    @cached_property
    def judge(self) -> Judge:
        return self.course.judge(self.checkup, self.tests)

    def taking(self, course: Course) -> "Part":
        """The same part, further on. Unless tests have been set aside, it need not be judged again."""
        part = replace(self, course=course)
        if course.set_aside == self.course.set_aside and "judge" in vars(self):
            vars(part)["judge"] = self.judge
        return part

    def judgement(self) -> Judgement:
        course, judge, tests = self.course, self.judge, self.tests
        judgement = judge.judgement()
        if course.halted:
            said = f" ({tests[-1].note})" if tests[-1].note else ""
            doubt = f"Pairs that had done well no longer do{said}: {HALTED}. Nobody is convicted."
            judgement = _withheld(judgement)
            unheard = _hosts_of(tests) - _hosts_of(judge.tests)
            evidence = judgement.evidence | dict.fromkeys(unheard, "its tests were set aside")
            judgement = replace(judgement, evidence=evidence, doubts=[doubt])
        elif course.checked < len(tests) and judge.needs_check():
            judgement = _withheld(judgement)
        if self.checkup.suspects:
            judgement = _of_suspects(judgement, self.checkup.suspects, judge.undecided())
        return _cut_short(judgement, course.spent, judge.undecided()) if course.spent else judgement


def parts_of(checkup: Checkup, courses: Sequence[Course], tests: Sequence[PairTest]) -> list[Part]:
    fabric_of = {host: number for number, hosts in enumerate(checkup.fabrics) for host in hosts}
    places = defaultdict[tuple[str, int], list[int]](list)
    for place, test in enumerate(tests):
        places[test.rail, fabric_of.get(test.a, 0)].append(place)
    parts = []
    for (part, rail), course in zip(checkup.parts(), courses, strict=True):
        own = places[rail, fabric_of.get(part.hosts[0], 0)]
        parts.append(Part(part, rail, course, [tests[place] for place in own], own))
    return parts


def _hosts_of(tests: Sequence[PairTest]) -> set[str]:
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


def _of_suspects(judgement: Judgement, suspects: Sequence[str], unproven: set[str]) -> Judgement:
    """Says nothing of the peers, whose few tests were not chosen to judge them."""
    own = set(suspects)
    judgement = replace(
        judgement,
        hosts={host: judgement.hosts[host] for host in suspects},
        evidence={host: judgement.evidence[host] for host in suspects},
        confidence={host: odds for host, odds in judgement.confidence.items() if host in own},
        findings=[finding for finding in judgement.findings if not own.isdisjoint(finding.names)],
        faulty_links=[link for link in judgement.faulty_links if not own.isdisjoint(link)],
        slow_pairs=[pair for pair in judgement.slow_pairs if not own.isdisjoint(pair[:2])],
    )
    return _not_cleared(judgement, unproven, "too few tests to clear it")


def _cut_short(judgement: Judgement, budget: str, unproven: set[str]) -> Judgement:
    judgement = _not_cleared(judgement, unproven, f"the budget of {budget} ran out")
    flaky = set(judgement.flaky_hosts)
    undecided = [host for host in judgement.having("unknown") if host not in flaky]
    left = f"{fold_hosts(undecided):.200} undecided" if undecided else "some links or retests untested"
    doubt = f"The budget of {budget} ran out, and left {left}. Raise --max-{budget}."
    return replace(judgement, undecided=undecided, doubts=[*judgement.doubts, doubt])


def _not_cleared(judgement: Judgement, unproven: set[str], why: str) -> Judgement:
    hosts = unproven.intersection(judgement.having("healthy"))
    return replace(
        judgement,
        hosts=judgement.hosts | dict.fromkeys(hosts, "unknown"),
        evidence=judgement.evidence | {host: f"{why}: {judgement.evidence[host].split(';')[0]}" for host in hosts},
        confidence={host: odds for host, odds in judgement.confidence.items() if host not in hosts},
    )
