"""Tests of equal length as the solver plans them, for tools that run fixed rounds."""

from collections import defaultdict
from collections.abc import Sequence

from scheduler.diagnostics.pairing import Pair
from scheduler.domain.jobs import Job
from scheduler.formats.memory import collector_paused
from scheduler.planning import solve


def plan_rounds(pairs: Sequence[Pair]) -> list[list[Pair]]:
    with collector_paused():
        plan = solve([Job(id=str(number), a=a, b=b, duration=1) for number, (a, b) in enumerate(pairs)], epsilon=0)
        rounds = defaultdict[int, list[Pair]](list)
        for job in plan.jobs:
            rounds[job.finish].append((job.a, job.b))
    return [rounds[finish] for finish in sorted(rounds)]
