"""Lemma 5: a family of colour sets for each core edge, whose size does not grow with the demands.

A member is some whole blocks from a window around the demand. The paper's zone for each Vizing type is a block in
each layer, so its sets are among these. A budget takes the first few members of a family: those that are `drawn`,
which are known to fit together, and then all that are `listed`, best first.
"""

import heapq
from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.blocks import Blocks
from scheduler.semc.ptas.colour_sets import NEVER, chained, finishes, intervals, meeting, sizes
from scheduler.semc.ptas.multipliers import Multipliers
from scheduler.semc.ptas.stopping import Stop
from scheduler.semc.runs import Floats, Ints, Run, Runs, ints, offsets_of

# From the first draw to the last: the share of the edges that move in the order, and the deviation of their log finish.
_MILDEST, _BOLDEST = (0.01, 0.5), (0.03, 0.7)
_FEWEST_MOVED = 1, 6
_AT_ONCE = 50_000  # Edges of the draws that are coloured side by side.


class Member(NamedTuple):
    """A colour set of an edge's family."""

    excess: float  # What its finish and multipliers come to, above the edge's floor.
    runs: list[Run]


def windows(instance: Instance, blocks: Blocks) -> tuple[Ints, Ints]:
    """The colours of use to each edge: the paper's εx/2 to 2x/ε, and none after all its neighbours could be done."""
    demand = instance.demand
    high = np.minimum(np.minimum(4.0 * blocks.single * demand, horizons(instance, blocks)), NEVER // 2)
    return np.maximum(demand >> min(62, blocks.bits + 2), instance.release), ints(np.ceil(high))


def horizons(instance: Instance, blocks: Blocks) -> Floats:
    """No edge ends later in a compact colouring: it waits only for its neighbours, or skips gaps that are too short.

    Where blocks are longer than a colour, this leaves room for the most that `Blocks.ratio` allows.
    """
    u, v, demand = instance.u, instance.v, instance.demand.astype(np.float64)
    load = np.bincount(u, demand, instance.vertices) + np.bincount(v, demand, instance.vertices)
    closed = finishes(instance.blocked)
    waits = (load[u] + load[v] - 2 * demand) * np.where(instance.unbroken, demand, 1)
    latest = np.maximum(instance.release, np.maximum(closed[u], closed[v])) + waits + demand
    return latest if latest.max() <= blocks.single else 2.0 * latest


def drawn(
    instance: Instance, finish: Floats, blocks: Blocks, draws: int, random: np.random.Generator, stop: Stop
) -> Runs:
    """First-fit colourings of whole blocks, one after another, in orders near that of the given finishes."""
    edges, colourings = instance.edges, [Runs.empty(0)]
    moved, spread = np.geomspace(_MILDEST, _BOLDEST, draws).T
    moved = np.maximum(moved, np.geomspace(*_FEWEST_MOVED, draws) / edges)
    batch = max(1, _AT_ONCE // edges)
    for first in range(0, draws, batch):
        if stop():
            break
        some = slice(first, first + batch)
        shape = len(moved[some]), edges
        noise = random.normal(0, spread[some, None], shape) * (random.random(shape) < moved[some, None])
        orders = np.argsort(finish * np.exp(noise), kind="stable") + edges * np.arange(shape[0])[:, None]
        colourings.append(first_fit(_side_by_side(instance, shape[0]), orders.ravel(), blocks.bits))
    return chained(colourings)


def listed(instance: Instance, edge: int, borders: Ints, multipliers: Multipliers) -> Iterator[Member]:
    """Yields every union of these blocks that meets the edge's demand and needs its lowest block for it, best first.

    Multipliers only fall, so the cheapest way to finish a set is with the blocks just below it. Each member is such a
    completion, and each block that it took gives a successor, which skips that block instead.
    """
    ends = ints([instance.u[edge], instance.v[edge]])
    whole = intervals(borders[:-1], borders[1:])
    closed = sum(sizes(meeting(whole, np.full(len(whole.start), end), instance.blocked)) for end in ends)
    free = (closed == 0) & (whole.start >= instance.release[edge])
    start, end = whole.start[free], whole.end[free]
    held, due = offsets_of(end - start), np.append(0, multipliers.between(edge, borders)[free].cumsum())
    scale, turn = held.astype(np.float64), count()
    heap: list[tuple[float, int, _Branches, int]] = []

    def branch(top: Ints, need: Ints, paid: Floats, runs: list[Run], taken_to: int) -> None:
        able = np.flatnonzero(held[top] >= need)
        key = paid[able] + due[top[able]] - np.interp(held[top[able]] - need[able], scale, due)
        order = np.argsort(key, kind="stable")
        if len(order):
            picks = able[order]
            branches = _Branches(key[order], top[picks], need[picks], paid[picks], runs, taken_to)
            heapq.heappush(heap, (branches.key[0], next(turn), branches, 0))

    def spans(low: int, high: int) -> list[Run]:
        if low >= high:
            return []
        cuts = [low, *(low + 1 + np.flatnonzero(start[low + 1 : high] != end[low : high - 1])).tolist(), high]
        return [(int(start[a]), int(end[b - 1])) for a, b in pairwise(cuts)]

    last = np.arange(len(end))
    branch(last + 1, np.full(len(end), instance.demand[edge]), instance.weight[edge] * 1.0 * end, [], 0)
    while heap:
        key, _, branches, at = heapq.heappop(heap)
        if at + 1 < len(branches.key):
            heapq.heappush(heap, (branches.key[at + 1], next(turn), branches, at + 1))
        top, need = int(branches.top[at]), int(branches.need[at])
        above = spans(top + 1, branches.taken_to) + branches.runs
        low = int(np.searchsorted(held, held[top] - need, side="right")) - 1
        runs = spans(low, top) + above
        if len(runs) == 1 or not instance.unbroken[edge]:
            yield Member(key - multipliers.floor[edge], runs)
        if not instance.unbroken[edge]:
            skipped = np.arange(low, top if above else top - 1)  # The last block of all is never skipped.
            left = need - (held[top] - held[skipped + 1])
            branch(skipped, left, branches.paid[at] + due[top] - due[skipped + 1], above, top)


class _Branches(NamedTuple):
    """Unfinished sets, best first. Each has `runs` and the blocks `top + 1:taken_to`, and needs more below `top`."""

    key: Floats
    top: Ints
    need: Ints
    paid: Floats
    runs: list[Run]
    taken_to: int


def _side_by_side(instance: Instance, copies: int) -> Instance:
    shift = np.repeat(instance.vertices * np.arange(copies), instance.edges)
    edge = np.tile(np.arange(instance.edges), copies)
    return Instance.of(
        instance.u[edge] + shift,
        instance.v[edge] + shift,
        instance.demand[edge],
        release=instance.release[edge],
        unbroken=instance.unbroken[edge],
        blocked=chained([instance.blocked] * copies),
    )
