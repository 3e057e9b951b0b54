"""The course of a campaign: tests come in waves, and before anything is blamed, sound pairs must pass again."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.judges import judge_of
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.pairing import Pair
from scheduler.work.diagnostics.results import PairTest

_CHECKED_PAIRS = 2
_CHECKS = 3  # In a row with no good test, to show that the test itself has stopped working.
_MOST_WAVES = 100


@dataclass(frozen=True)
class Course:
    """Where one fabric and rail of a campaign stands. Tests are known by their place among its own."""

    past: Past = field(default_factory=Past)
    waves: int = 0  # After the first.
    latest: int = 0  # Where the latest wave begins.
    checks: int = 0  # How many of the latest waves were checks.
    checked: int = 0  # The test was seen to work after this many.
    set_aside: tuple[int, ...] = ()  # The tests that ran while it did not.
    halted: bool = False
    ended: bool = False
    spent: Literal["", "tests", "time"] = ""  # The budget that ran out before all was decided.

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return replace(cls(**stored), past=Past(**stored["past"]), set_aside=tuple(stored["set_aside"]))

    def judge(self, checkup: Checkup, tests: Sequence[PairTest]) -> Judge:
        aside = set(self.set_aside)
        return judge_of(checkup, [test for place, test in enumerate(tests) if place not in aside], self.past)


class Wave(NamedTuple):
    """The next pairs to test. With none, the course is over, or halted."""

    course: Course
    pairs: list[Pair]


def next_wave(judge: Judge, course: Course, tests: Sequence[PairTest], drained: Collection[str] = ()) -> Wave:
    """What follows once all these tests have ended. The judge is the course's own."""
    latest, good = tests[course.latest :], judge.good_tests()
    went_well = sum(good[len(good) - len(latest) :])
    if course.checks and not went_well:
        if all(test.result == "cancelled" for test in latest):
            return Wave(course, [])
        if course.checks >= _CHECKS:
            return Wave(_halted(course, tests), [])
    elif course.checks:
        course = replace(course, checks=0, checked=len(tests))
    # When most of a wave goes badly, it is better to ask at once than after many retests.
    check_first = course.checks or (course.checked < len(tests) and 2 * went_well < len(latest))
    course, pairs = (course, []) if check_first and judge.needs_check() else _retests(judge, course, drained)
    if not pairs and course.checked < len(tests) and (course.checks or judge.needs_check()):
        if sound := _sound_pairs(judge, good, drained):
            if (room := _room(judge)) <= 0:
                return _wave(replace(course, spent="tests"), tests, [])
            return _wave(course, tests, sound[:room], checks=course.checks + 1)
        course, pairs = _retests(judge, replace(course, checked=len(tests)), drained)
    return _wave(course, tests, pairs)


def first_wave(checkup: Checkup, past: Past) -> Wave:
    pairs, budget = checkup.first_pairs(past.campaigns), checkup.test_budget()
    return Wave(Course(past, spent="tests" if len(pairs) > budget else ""), pairs[:budget])


def resumed(checkup: Checkup, course: Course, tests: Sequence[PairTest]) -> Wave:
    """The first tests that were set aside are run again; the judge will ask for any others."""
    aside = set(course.set_aside)
    kept = {test[:2] for place, test in enumerate(tests) if place not in aside}
    pairs = [pair for pair in first_wave(checkup, course.past).pairs if pair not in kept]
    return _wave(replace(course, halted=False, waves=0), tests, pairs)


def _retests(judge: Judge, course: Course, drained: Collection[str]) -> Wave:
    """As many as the budget allows, less the check that must come before any blame."""
    pairs = judge.next_pairs(drained)
    room = max(_room(judge) - _CHECKED_PAIRS * judge.needs_check(), 0) if course.waves < _MOST_WAVES else 0
    return Wave(replace(course, spent="tests") if pairs and not room else course, pairs[:room])


def _room(judge: Judge) -> int:
    return judge.checkup.test_budget() - len(judge.tests)


def _wave(course: Course, tests: Sequence[PairTest], pairs: list[Pair], checks: int = 0) -> Wave:
    return Wave(replace(course, waves=course.waves + 1, latest=len(tests), checks=checks), pairs)


def _halted(course: Course, tests: Sequence[PairTest]) -> Course:
    """Passes still count, unless it is the numbers that went wrong."""
    numbers = any(test.passed for test in tests[course.latest :])
    spoilt = (place for place in range(course.checked, len(tests)) if numbers or not tests[place].passed)
    return replace(course, halted=True, checks=0, set_aside=tuple(sorted({*course.set_aside, *spoilt})))


def _sound_pairs(judge: Judge, good: list[bool], drained: Collection[str]) -> list[Pair]:
    """Pairs that have done well, to be tested again: above all those of the witnesses against a suspect."""
    suspects, well, badly = judge.suspects(), Counter[Pair](), Counter[Pair]()
    for test, is_good in zip(judge.tests, good, strict=True):
        (well if is_good else badly)[test.a, test.b] += 1
    witnesses = {end for pair in badly if not suspects.isdisjoint(pair) for end in pair}

    def rank(pair: Pair) -> tuple[int, int, int, int]:
        return len(suspects.intersection(pair)), badly[pair], well[pair], -len(witnesses.intersection(pair))

    ranked = sorted((pair for pair in well if pair[0] not in drained and pair[1] not in drained), key=rank)
    ranked = [pair for pair in ranked if rank(pair)[0] == rank(ranked[0])[0]]
    chosen = ranked[:1]
    while chosen and len(chosen) < _CHECKED_PAIRS:
        busy = {end for pair in chosen for end in pair}
        chosen.append(next((pair for pair in ranked if busy.isdisjoint(pair)), ranked[len(chosen) % len(ranked)]))
    return chosen
