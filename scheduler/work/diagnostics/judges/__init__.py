"""The fault models. Each says what the tests so far show, and which to run next."""

from collections.abc import Sequence

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.judges.exact import ExactJudge
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.judges.liars import LiarsJudge
from scheduler.work.diagnostics.results import PairTest


def judge_of(checkup: Checkup, tests: Sequence[PairTest], past: Past) -> Judge:
    if checkup.liars:
        return LiarsJudge(checkup, tests, past)
    if not checkup.retests:
        return ExactJudge(checkup, tests, past)
    from scheduler.work.diagnostics.judges.noisy import NoisyJudge  # NumPy is slow to import.

    return NoisyJudge(checkup, tests, past)
