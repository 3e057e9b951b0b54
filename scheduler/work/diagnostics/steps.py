"""What a campaign does next, worked out with no database."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from scheduler.store.campaigns import Campaign
from scheduler.work.diagnostics.alerts import changes
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.course import Course, Wave, first_wave, next_wave, resumed
from scheduler.work.diagnostics.diagnosis import Diagnosis
from scheduler.work.diagnostics.history import History
from scheduler.work.diagnostics.parts import Part, parts_of
from scheduler.work.diagnostics.results import PairTest


class Step(NamedTuple):
    """Where each part of a campaign stands, and the tests to run next."""

    courses: list[Course]
    tests: list[tuple[str, str, str]]  # Each one's `a`, `b` and rail.
    diagnosis: Diagnosis | None = None  # Once there is nothing more to test.
    parts: Sequence[Part] = ()

    def conclude(self, history: History) -> tuple[History, str | None]:
        """The history with this diagnosis in it, and the alert if a verdict has changed."""
        assert self.diagnosis is not None
        alert, problems = changes(self.diagnosis, history.problems)
        pasts = ((part.checkup, part.rail, part.judge.history_after()) for part in self.parts)
        return history.after(pasts, problems), alert


def first_step(checkup: Checkup, history: History) -> Step:
    return _step((first_wave(part, history.past_of(part, rail)), rail) for part, rail in checkup.parts())


def resuming_step(checkup: Checkup, courses: Sequence[Course], tests: Sequence[PairTest]) -> Step:
    return _step(
        (resumed(part.checkup, part.course, part.tests) if part.course.halted else Wave(part.course, []), part.rail)
        for part in parts_of(checkup, courses, tests)
    )


def next_step(
    campaign: Campaign,
    checkup: Checkup,
    courses: Sequence[Course],
    tests: Sequence[PairTest],
    drained: Collection[str] = (),
    *,
    out_of_time: bool = False,
) -> Step:
    """Once all the tests have ended, or have been cancelled for lack of time."""
    parts = parts_of(checkup, courses, tests)
    waves = [_next_wave(part, drained, out_of_time) for part in parts]
    step = _step((wave, part.rail) for wave, part in zip(waves, parts, strict=True))
    if step.tests:
        return step
    parts = [part.taking(course) for part, course in zip(parts, step.courses, strict=True)]
    if not any(course.halted for course in step.courses):
        campaign = replace(campaign, state="finished")
    return step._replace(diagnosis=Diagnosis.of(campaign, checkup, parts, tests), parts=parts)


def _next_wave(part: Part, drained: Collection[str], out_of_time: bool) -> Wave:
    course = part.course
    if course.halted or course.ended:  # It waits for the other parts.
        return Wave(course, [])
    wave = next_wave(part.judge, course, part.tests, drained)
    if out_of_time and (wave.pairs or any(test.result == "cancelled" for test in part.tests[course.latest :])):
        wave = Wave(replace(course, spent="time"), [])
    return wave if wave.pairs or wave.course.halted else Wave(replace(wave.course, ended=True), [])


def _step(waves: Iterable[tuple[Wave, str]]) -> Step:
    step = Step([], [])
    for (course, pairs), rail in waves:
        step.courses.append(course)
        step.tests.extend((a, b, rail) for a, b in pairs)
    return step
