"""Cuts cliques into tiers that are small enough for a programme over their subsets.

A clique's members pay a rising price for their finish. Suppose that the slope of each price, for each unit of demand,
stays within a band, and that the bands of the tiers descend without overlap. Then an exchange of neighbours shows
that some cheapest order runs the tiers one after another, so each can be solved alone, from a known start.
"""

from typing import NamedTuple

import numpy as np

from scheduler.semc.bounds.split import SplitBound
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats, Ints, offsets_of, ranges


class Tiers(NamedTuple):
    """The tiers of all cliques. Tier `b` has the members `member[offsets[b]:offsets[b + 1]]`.

    Its subset with the bit mask `s` cannot be finished before `done[subsets[b] + s]`.
    """

    offsets: Ints
    member: Ints
    subsets: Ints
    done: Floats
    floor: Floats  # The band of each member of the cliques.
    ceiling: Floats


def largest_tier(sizes: Ints, work: float) -> int:
    """The largest tier with which one pass over cliques of these sizes stays within `work`, or 1."""
    fitting = (k for k in range(2, 15) if (sizes // k * k * 2.0**k + sizes % k * 2.0 ** (sizes % k)).sum() <= 2 * work)
    return max(fitting, default=1)


def tiers_of(instance: Instance, split: SplitBound, slope: Floats, largest: int) -> Tiers:
    """Cuts each clique in the order of the split bound, whose slopes therefore lie within the bands."""
    offsets, edge, vertex = split.cliques
    sizes = np.diff(offsets)
    clique = np.repeat(np.arange(len(sizes)), sizes)
    demand, release = instance.demand[edge], instance.release[edge]
    windows = np.append(np.diff(instance.blocked.offsets), 0)[vertex]
    # The exchange fails under releases and windows. There a large clique keeps its shares, and so its solution.
    pinned = ((sizes > largest) & ((windows > 0) | (release[offsets[1:] - 1] > 0)))[clique]

    ratio = slope / demand
    order = np.lexsort((-ratio, clique))
    ratio, behind = ratio[order], offsets[1:][clique] - 1 - np.arange(len(edge))
    leads = np.diff(clique, prepend=-1) > 0
    opens = leads | pinned | (behind % largest == largest - 1)
    tier, first = np.cumsum(opens) - 1, np.flatnonzero(opens)
    border = np.where(leads, np.inf, np.sqrt(ratio * np.roll(ratio, 1)))[first]
    below = np.append(np.where(leads[first], 0, border)[1:], 0)
    floor, ceiling = np.empty((2, len(edge)))
    floor[order] = np.where(pinned, ratio, below[tier]) * demand[order]
    ceiling[order] = np.where(pinned, ratio, border[tier]) * demand[order]

    ahead = np.cumsum(demand[order]) - demand[order]
    start = (ahead - ahead[offsets[:-1]][clique])[first]
    member = order[np.lexsort((order, tier))]  # By release again.
    counts = np.bincount(tier)
    subsets = offsets_of(2**counts)
    done = np.zeros(subsets[-1], np.int64)
    done[subsets[:-1]] = start
    for bit in range(counts.max()):
        wide = np.flatnonzero(counts > bit)
        without = ranges(subsets[wide], np.full(len(wide), 2**bit))
        last = np.repeat(member[first[wide] + bit], 2**bit)
        begin = np.maximum(done[without], release[last])
        done[without + 2**bit] = _finish(instance, vertex[clique[last]], begin, demand[last])
    times = done.astype(np.float64)
    times[subsets[tier[pinned]] + 1] = split.member_finish[order[pinned]]
    return Tiers(offsets_of(counts), member, subsets, times, floor, ceiling)


def _finish(instance: Instance, vertex: Ints, begin: Ints, demand: Ints) -> Ints:
    """When each demand is met, if it takes every colour from `begin` on that its vertex has not blocked."""
    blocked, finish = instance.blocked, begin + demand
    late = np.flatnonzero(np.append(np.diff(blocked.offsets), 0)[vertex])
    window = blocked.offsets[vertex[late]]
    while len(late):
        met = blocked.start[window] < finish[late]
        late, window = late[met], window[met]
        finish[late] += np.maximum(blocked.end[window] - np.maximum(blocked.start[window], begin[late]), 0)
        more = window + 1 < blocked.offsets[vertex[late] + 1]
        late, window = late[more], window[more] + 1
    return finish
