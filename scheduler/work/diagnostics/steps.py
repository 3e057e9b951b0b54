"""What a campaign does once its tests have ended, worked out with no database."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from scheduler.store.campaigns import Campaign
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.course import Course, Wave, next_wave
from scheduler.work.diagnostics.diagnosis import Diagnosis
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.results import PairTest


class NextStep(NamedTuple):
    wave: Wave
    judge: Judge
    diagnosis: Diagnosis | None  # Once there is nothing more to test.


def next_step(
    campaign: Campaign, checkup: Checkup, course: Course, tests: list[PairTest], drained: Collection[str]
) -> NextStep:
    judge = course.judge(checkup, tests)
    wave = next_wave(judge, course, tests, drained)
    if wave.course.halted:  # That sets tests aside.
        judge = wave.course.judge(checkup, tests)
    if wave.pairs:
        return NextStep(wave, judge, None)
    campaign = campaign if wave.course.halted else replace(campaign, state="finished")
    return NextStep(wave, judge, Diagnosis.of(campaign, judge, wave.course, tests))
