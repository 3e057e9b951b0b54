"""The compiled steps of the priced bound. Each writes its terms, lowered by all that rounding could have added."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.bounds.tiers import Tiers
from scheduler.semc.jit import kernel, trailing_zeros
from scheduler.semc.runs import Floats, Ints

_FORGETTING = 0.02


class LagrangianDual(NamedTuple):
    """The fixed data of the priced bound's dual problem.

    Period `p` holds the colours `grid[p]:grid[p + 1]`. The constraints are the cliques, and then the odd sets.
    """

    grid: Floats
    members: Ints  # Those of edge `e` are `members[e]:members[e + 1]`: here they are numbered by edge.
    edge: Ints  # Of each member.
    entries: Ints  # Edge `e` is in the constraints `constraint[entries[e]:entries[e + 1]]`.
    constraint: Ints
    first: Ints  # The first period in which each edge can finish.
    last: Ints  # By the start of this period each edge can be past all its multipliers.
    span: Ints  # The number of periods in which each constraint has multipliers.
    period: Ints  # That of each of `Tiers.done`.
    weight: Floats
    demand: Floats
    release: Floats
    capacity: Floats  # By constraint and period.
    multiplier_step: Floats  # By constraint.
    slack: float  # The part of a term's magnitude that covers its rounding, and that of the sum of all terms.


class Prices(NamedTuple):
    """The dual variables.

    Within a period a member's price is linear and a multiplier constant. A drift is a running mean of supergradients.
    """

    price: Floats  # By member, at the start of each period.
    slope: Floats
    slope_drift: Floats
    multiplier: Floats  # By constraint and period, for one colour.
    multiplier_drift: Floats


class RelaxedSolution(NamedTuple):
    """The choices that the edges and the cliques make by themselves, at the current prices."""

    used: Floats  # By constraint and period: the colours that the edges chose.
    ordered: Floats  # The finish that its clique chose for each member.
    finish: Floats  # The finish that each edge chose.
    taken: Floats  # By edge and period: a running mean of the part that it chose. Without rows, none is kept.


def _cells(dual: LagrangianDual, *_: object) -> int:
    """A step never comes alone, so this counts a hundred."""
    return 100 * len(dual.edge) * len(dual.grid)


@kernel(_cells)
def place_edges(dual: LagrangianDual, prices: Prices, choices: RelaxedSolution, terms: Floats, scratch: Floats) -> None:
    """For each edge, the finish and the colours before it that cost least, in weight and multipliers less prices.

    It sweeps the periods and holds the cheapest colours so far: `held[k]` of them at `rate[k]`, the dearest at `head`.
    """
    grid, one = dual.grid, np.uint64(1)  # Unsigned indices need no test for a wrap.
    multiplier, net, rise, held, rate = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for edge in range(len(dual.weight)):
        periods, weight = dual.last[edge], dual.weight[edge]
        demand, release = dual.demand[edge], dual.release[edge]
        size = weight * grid[periods]
        for p in range(periods):
            multiplier[p], net[p], rise[p] = 0.0, weight * grid[p], weight
        for k in range(dual.members[edge], dual.members[edge + 1]):
            price, slope = prices.price[k], prices.slope[k]
            size += price[periods]
            for p in range(periods):
                net[p] -= price[p]
                rise[p] -= slope[p]
        for k in range(dual.entries[edge], dual.entries[edge + 1]):
            multipliers = prices.multiplier[dual.constraint[k]]
            for p in range(dual.span[dual.constraint[k]]):
                multiplier[p] += multipliers[p]

        head = tail = np.uint64(0)
        paid, excess = 0.0, -demand
        best, finish, highest = np.inf, 0.0, 0.0
        for p in range(periods):
            end = grid[p + 1]
            width = end - (grid[p] if grid[p] > release else release)
            if width <= 0:
                continue
            here, at = multiplier[p], tail
            while at > head and rate[at - one] < here:
                rate[at], held[at] = rate[at - one], held[at - one]
                at -= one
            rate[at], held[at] = here, width
            tail += one
            paid += here * width
            size += here * width
            excess += width
            while excess >= 0:
                # To finish `excess` before the period's end is to do without that many of its colours.
                cost = paid - here * excess + net[p] + rise[p] * (end - excess - grid[p])
                if cost < best and excess < width:
                    best, finish, highest = cost, end - excess, rate[head]
                if not excess:
                    break
                dropped = excess if excess < held[head] else held[head]
                paid -= rate[head] * dropped
                excess -= dropped
                held[head] -= dropped
                head += np.uint64(held[head] == 0)
        choices.finish[edge], terms[edge] = finish, best - dual.slack * size

        wanted, tied = demand, 0.0
        for p in range(periods):
            width = (finish if finish < grid[p + 1] else grid[p + 1]) - (grid[p] if grid[p] > release else release)
            held[p] = width if width > 0 else 0.0
            wanted -= held[p] if multiplier[p] < highest else 0.0
            tied += held[p] if multiplier[p] == highest else 0.0
        part = wanted / tied
        for p in range(periods):
            held[p] *= 1.0 if multiplier[p] < highest else part if multiplier[p] == highest else 0.0
        for k in range(dual.entries[edge], dual.entries[edge + 1]):
            used = choices.used[dual.constraint[k]]
            for p in range(dual.span[dual.constraint[k]]):
                used[p] += held[p]
        if len(choices.taken):
            taken = choices.taken[edge]
            for p in range(periods):
                taken[p] += _FORGETTING * (held[p] / (grid[p + 1] - grid[p]) - taken[p])


@kernel(_cells)
def order_tiers(
    dual: LagrangianDual, tiers: Tiers, prices: Prices, choices: RelaxedSolution, terms: Floats, least: Floats
) -> None:
    """For each tier, the order of finishes with the lowest prices, by a programme over subsets."""
    price, slope, member = prices.price, prices.slope, tiers.member
    for tier in range(len(tiers.offsets) - 1):
        first, base = tiers.offsets[tier], tiers.subsets[tier]
        subsets = tiers.subsets[tier + 1] - base
        least[0] = 0.0
        for subset in range(1, subsets):
            period = np.uint64(dual.period[base + subset])
            into = tiers.done[base + subset] - dual.grid[period]
            best, rest = np.inf, subset
            while rest:
                k = np.uint64(member[np.uint64(first + trailing_zeros(rest))])
                paid = least[np.uint64(subset ^ (rest & -rest))] + (price[k, period] + slope[k, period] * into)
                best = paid if paid < best else best
                rest &= rest - 1
            least[subset] = best
        terms[tier] = least[subsets - 1] * (1 - dual.slack)
        subset = subsets - 1
        while subset:
            period = np.uint64(dual.period[base + subset])
            into = tiers.done[base + subset] - dual.grid[period]
            best, rest, chosen = np.inf, subset, 0
            while rest:
                k = np.uint64(member[first + trailing_zeros(rest)])
                paid = least[subset ^ (rest & -rest)] + (price[k, period] + slope[k, period] * into)
                if paid < best:
                    best, chosen = paid, rest
                rest &= rest - 1
            choices.ordered[member[first + trailing_zeros(chosen)]] = tiers.done[base + subset]
            subset ^= chosen & -chosen


@kernel(_cells)
def move_prices(
    dual: LagrangianDual,
    tiers: Tiers,
    prices: Prices,
    choices: RelaxedSolution,
    terms: Floats,
    step: float,
    momentum: float,
) -> None:
    """Raises the multipliers of overbooked colours, and a slope where the clique chose a later finish than the edge.

    `terms` gets minus each constraint's multipliers times its capacity, from before the move.
    """
    grid = dual.grid
    for constraint in range(len(dual.span)):
        multiplier, drift, used = (
            prices.multiplier[constraint],
            prices.multiplier_drift[constraint],
            choices.used[constraint],
        )
        capacity, stride, collected = dual.capacity[constraint], step * dual.multiplier_step[constraint], 0.0
        for p in range(dual.span[constraint]):
            collected += multiplier[p] * capacity[p]
        terms[constraint] = -collected * (1 + dual.slack)
        for p in range(dual.span[constraint]):
            drift[p] = momentum * drift[p] + (1 - momentum) * (used[p] - capacity[p]) / (grid[p + 1] - grid[p])
            raised = multiplier[p] + stride * drift[p]
            multiplier[p], used[p] = raised if raised > 0 else 0.0, 0.0
    for k in range(len(dual.edge)):
        edge = dual.edge[k]
        first, last, floor, ceiling = dual.first[edge], dual.last[edge], tiers.floor[k], tiers.ceiling[k]
        borders, price = grid[first:], prices.price[k, first:]
        slope, drift = prices.slope[k, first:], prices.slope_drift[k, first:]
        ordered, finish, stride = choices.ordered[k], choices.finish[edge], step * dual.weight[edge]
        early, late = (finish, ordered) if finish < ordered else (ordered, finish)
        pull = 1 - momentum if finish < ordered else momentum - 1
        for p in range(last - first):
            low, high = borders[p], borders[p + 1]
            between = (late if late < high else high) - (early if early > low else low)
            drift[p] = momentum * drift[p] + pull * (between if between > 0 else 0.0) / (high - low)
            raised = slope[p] + stride * drift[p]
            slope[p] = floor if raised < floor else ceiling if raised > ceiling else raised
        total = price[0]
        for p in range(last - first):
            total += slope[p] * (borders[p + 1] - borders[p])
            price[p + 1] = total
