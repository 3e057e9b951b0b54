"""Tests of equal length in rounds, for tools that run fixed ones."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from scheduler.domain.jobs import Job
from scheduler.formats.memory import gc_paused
from scheduler.planning import solve
from scheduler.work.diagnostics.pairing import Pair


def fill_rounds(pairs: Iterable[Pair]) -> list[list[Pair]]:
    """Each pair in turn takes the first round in which both its hosts are free."""
    busy = defaultdict[str, int](int)  # A bit for each round.
    rounds = defaultdict[int, list[Pair]](list)
    for a, b in pairs:
        taken = busy[a] | busy[b]
        free = ~taken & (taken + 1)
        busy[a] |= free
        busy[b] |= free
        rounds[free.bit_length()].append((a, b))
    return list(rounds.values())


def plan_rounds(pairs: Sequence[Pair]) -> list[list[Pair]]:
    """Rounds in which the average test ends early."""
    filled, most = fill_rounds(pairs), len({host for pair in pairs for host in pair}) // 2
    # If every round but the last is full, no plan ends more tests by any time, and the solver need not be loaded.
    if all(len(together) == most for together in filled[:-1]):
        return filled
    with gc_paused():
        plan = solve([Job(id=str(number), a=a, b=b, duration=1) for number, (a, b) in enumerate(pairs)], epsilon=0)
    rounds = defaultdict[int, list[Pair]](list)
    for job in plan.jobs:
        rounds[job.finish].append((job.a, job.b))
    return [rounds[finish] for finish in sorted(rounds)]
