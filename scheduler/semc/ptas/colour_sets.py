"""Set algebra on many colour sets at once."""

from collections.abc import Sequence

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Flags, Ints, Runs, ints, offsets_of, ranges

NEVER = 2**62  # Above every colour.


def count(sets: Runs) -> int:
    return len(sets.offsets) - 1


def sizes(sets: Runs) -> Ints:
    """How many colours each set has."""
    return np.diff(offsets_of(sets.end - sets.start)[sets.offsets])


def finishes(sets: Runs) -> Ints:
    """The last end of each set, and 0 for an empty one."""
    return np.where(np.diff(sets.offsets) > 0, np.concatenate((ints([0]), sets.end))[sets.offsets[1:]], 0)


def chained(lists: Sequence[Runs]) -> Runs:
    """The sets of the first list, then those of the second, and so on."""
    return Runs(
        offsets_of(np.concatenate([np.diff(sets.offsets) for sets in lists])),
        np.concatenate([sets.start for sets in lists]),
        np.concatenate([sets.end for sets in lists]),
    )


def narrowed(sets: Runs, start: Ints, end: Ints) -> Runs:
    """The sets with each run cut down to the given start and end. A run that is then empty goes."""
    kept = start < end
    return Runs(offsets_of(kept.astype(np.int64))[sets.offsets], start[kept], end[kept])


def only(sets: Runs, kept: Flags) -> Runs:
    """The sets that are flagged, and empty ones in place of the others."""
    return narrowed(sets, sets.start, np.where(kept[sets.owners()], sets.end, 0))


def trimmed(sets: Runs, demand: Ints) -> Runs:
    """The lowest `demand[i]` colours of each set."""
    owner, before = sets.owners(), offsets_of(sets.end - sets.start)
    wanted = demand[owner] - (before[:-1] - before[sets.offsets[owner]])
    return narrowed(sets, sets.start, np.minimum(sets.end, sets.start + wanted))


def intervals(start: Ints, end: Ints) -> Runs:
    """One set for each interval."""
    return narrowed(Runs(np.arange(len(start) + 1), start, end), start, end)


def union(one: Runs, other: Runs) -> Runs:
    return _sweep(count(one), [(one, one.owners(), 1), (other, other.owners(), 1)], 1)


def meeting(sets: Runs, group: Ints, others: Runs) -> Runs:
    """The colours that set `i` shares with set `group[i]` of the others.

    >>> meeting(Runs.of([[(0, 9)], [(3, 5)]]), ints([0, 0]), Runs.of([[(1, 2), (4, 6)]])).sets()
    [[(1, 2), (4, 6)], [(4, 5)]]
    """
    mine, theirs = group[sets.owners()], others.owners()
    marks = np.concatenate((sets.start, sets.end, others.start, others.end))
    keys = _keys(np.concatenate((mine, mine, theirs, theirs)), marks)
    start, end, their_start, their_end = np.split(keys, np.cumsum([len(mine), len(mine), len(theirs)]))
    first = np.searchsorted(their_end, start, side="right")
    met = np.searchsorted(their_start, end) - first
    run, other = np.repeat(np.arange(len(mine)), met), ranges(first, met)
    return Runs(
        offsets_of(met)[sets.offsets],
        np.maximum(sets.start[run], others.start[other]),
        np.minimum(sets.end[run], others.end[other]),
    )


def difference(one: Runs, other: Runs) -> Runs:
    return _sweep(count(one), [(one, one.owners(), 1), (other, other.owners(), -1)], 1)


def gathered(sets: Runs, group: Ints, groups: int, times: int = 1) -> Runs:
    """For each group, the colours that at least `times` of its sets have.

    >>> gathered(Runs.of([[(0, 4)], [(2, 6)], [(1, 2)]]), ints([0, 0, 1]), 2, times=2).sets()
    [[(2, 4)], []]
    """
    return _sweep(groups, [(sets, group[sets.owners()], 1)], times)


def with_others_fixed(instance: Instance, colouring: Runs, free: Ints) -> Instance:
    """The instance of the free edges, in which the colours of all other edges are blocked."""
    fixed = np.ones(instance.edges, np.bool_)
    fixed[free] = False
    others, blocked = only(colouring, fixed), instance.blocked
    edge = others.owners()
    parts = [(others, instance.u[edge], 1), (others, instance.v[edge], 1), (blocked, blocked.owners(), 1)]
    return instance._replace(blocked=_sweep(instance.vertices, parts, 1)).take(free)


def _sweep(groups: int, parts: list[tuple[Runs, Ints, int]], least: int) -> Runs:
    """Each part gives runs, the group of each, and what each counts for. Keeps the colours that count `least`."""
    group = np.concatenate([np.tile(group, 2) for _, group, _ in parts])
    mark = np.concatenate([marks for runs, _, _ in parts for marks in (runs.start, runs.end)])
    change = np.concatenate([np.repeat(ints([sign, -sign]), len(group)) for _, group, sign in parts])
    order = np.argsort(_keys(group, mark), kind="stable")  # This sort is quick on parts that are sorted already.
    group, mark, depth = group[order], mark[order], np.cumsum(change[order])
    settled = np.ones(len(mark), np.bool_)
    settled[:-1] = (mark[:-1] != mark[1:]) | (group[:-1] != group[1:])
    turns = np.flatnonzero(settled)[np.diff(depth[settled] >= least, prepend=False)]
    return Runs(offsets_of(np.bincount(group[turns[::2]], minlength=groups)), mark[turns[::2]], mark[turns[1::2]])


def _keys(group: Ints, mark: Ints) -> Ints:
    """Numbers in the order of the pairs (group, mark)."""
    if (int(group.max(initial=0)) + 1) * (int(mark.max(initial=0)) + 1) > NEVER:
        mark = np.unique(mark, return_inverse=True)[1]
    return group * (int(mark.max(initial=0)) + 1) + mark
