"""Branch and bound over the order of finishes, whose effort does not depend on the size of the demands.

Given that order, a colour costs the weight of the edges that are unfinished while it lasts. A matching is best put just
before the first of its edges finishes, which fixes its cost, and a linear programme finds the cheapest mix of
matchings that meets all demands. The search fixes the order from its end. Releases, windows and unbroken edges are
ignored, which only lowers the bound.
"""

from typing import NamedTuple

import numpy as np

from scheduler.semc.cliques import cliques_of
from scheduler.semc.exact.matchings import Matchings
from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine
from scheduler.semc.runs import Floats, Ints, Runs

_TINY = 1e-9


class _Simplex(NamedTuple):
    """The revised simplex method. Only the costs change from node to node, so each basis serves the next."""

    demand: Floats
    cost: Floats  # Of each matching.
    worth: Floats  # Of each matching, at the dual prices.
    basis: Ints
    inverse: Floats
    length: Floats  # Of each matching in the basis.
    dual: Floats
    column: Floats


class _OrderTree(NamedTuple):
    """The state of the branch and bound over orders of finish."""

    weight: Floats  # By subset of the edges.
    alone: Floats  # By subset: a lower bound on the cost of colouring just those edges.
    span: Floats  # By subset: the largest load of a clique.
    price: Floats  # By edge: the weight that is unfinished just before it finishes.
    last: Ints  # By depth: the edge that finishes last among those not yet fixed.
    fixed: Floats  # By depth: a lower bound on what the fixed edges cost.
    best_basis: Ints
    best_length: Floats


def search_orders(instance: Instance, matchings: Matchings, cost: int, work: int) -> tuple[int, Runs | None, int]:
    """Returns a lower bound, or 0 if `work` did not suffice; a colouring that may beat `cost`; and the work left."""
    m, cliques = instance.edges, cliques_of(instance, triangles=True)
    load = np.zeros((len(cliques.vertex), m))
    load[np.repeat(np.arange(len(load)), np.diff(cliques.offsets)), cliques.edge] = instance.demand[cliques.edge]
    span = np.zeros(1 << m)
    for row in load:
        np.maximum(span, _subset_sums(row), out=span)
    weight = _subset_sums(instance.weight.astype(np.float64))
    tree = _OrderTree(
        weight=weight,
        alone=np.zeros(1 << m),
        span=span,
        price=np.zeros(m),
        last=np.zeros(m + 1, np.int64),
        fixed=np.zeros(m + 1),
        best_basis=np.zeros(m, np.int64),
        best_length=np.zeros(m),
    )
    programme = _Simplex(
        demand=instance.demand.astype(np.float64),
        cost=np.zeros(len(matchings.rest)),
        worth=np.zeros(len(matchings.rest)),
        basis=np.flatnonzero(matchings.rest == 0)[1:],  # Each edge by itself.
        inverse=np.eye(m),
        length=instance.demand.astype(np.float64),
        dual=np.zeros(m),
        column=np.zeros(m),
    )
    bound, left = _search(matchings, programme, tree, float(cost), work - (m << m))
    colouring = _laid_out(instance, matchings.edges[tree.best_basis], tree.best_length) if bound < cost else None
    return (int(bound) if left > 0 else 0), colouring, left


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate((sums, sums + value))
    return sums


def _laid_out(instance: Instance, masks: Ints, lengths: Floats) -> Runs:
    """Runs the matchings in turn, each for its length rounded up, and then whatever is still owed."""
    left, time = instance.demand.tolist(), 0
    sets: list[list[tuple[int, int]]] = [[] for _ in left]
    whole = np.ceil(np.maximum(lengths - 1e-6, 0)).astype(np.int64).tolist()
    for mask, length in [*zip(masks.tolist(), whole, strict=True), *((1 << e, x) for e, x in enumerate(left))]:
        for edge, runs in enumerate(sets):
            if mask >> edge & 1:
                runs.append((time, time + min(length, left[edge])))
                left[edge] -= min(length, left[edge])
        time += length
    return Runs.of(sets)


@kernel(lambda *arguments: arguments[-1])
def _search(matchings: Matchings, programme: _Simplex, tree: _OrderTree, best: float, work: int) -> tuple[float, int]:
    """The least bound of any order, rounded up, if that is below `best`."""
    m, weight, alone, span = len(tree.price), tree.weight, tree.alone, tree.span
    everything = (1 << m) - 1
    for subset in range(1, everything + 1):
        least = np.inf
        for edge in range(m):
            if subset >> edge & 1:
                cost = alone[subset ^ 1 << edge] + weight[1 << edge] * span[subset]
                least = cost if cost < least else least
        alone[subset] = least

    front, depth = everything, 0
    tree.last[0] = -1
    while work > 0:
        edge = tree.last[depth] + 1
        if edge == m:
            if not depth:
                break
            depth -= 1
            front |= 1 << tree.last[depth]
            continue
        tree.last[depth] = edge
        work -= 2
        if not front >> edge & 1:
            continue
        rest = front ^ 1 << edge
        tree.fixed[depth + 1] = tree.fixed[depth] + weight[1 << edge] * span[front]
        if alone[rest] + tree.fixed[depth + 1] >= best:
            continue
        # The edges not yet fixed all finish earlier, so their colours keep all the fixed edges waiting.
        for other in range(m):
            if front >> other & 1:
                tree.price[other] = weight[everything ^ rest]
        value, passes = _solve(matchings, programme, tree.price)
        work -= passes * (len(matchings.rest) + m * m) // 2
        bound = np.ceil(alone[rest] + value)
        if bound >= best:
            continue
        if rest:
            front, depth = rest, depth + 1
            tree.last[depth] = -1
            continue
        best = bound
        for row in range(m):  # The dearest matching runs first.
            place = 0
            for other in range(m):
                ours, theirs = programme.cost[programme.basis[row]], programme.cost[programme.basis[other]]
                place += theirs > ours or (theirs == ours and other < row)
            tree.best_basis[place], tree.best_length[place] = programme.basis[row], programme.length[row]
    return best, work


@subroutine
def _solve(matchings: Matchings, programme: _Simplex, price: Floats) -> tuple[float, int]:
    """A lower bound on the cheapest mix, and the passes made. Weak duality makes it true even if the method drifts."""
    demand, cost, worth, basis, inverse, length, dual, column = programme
    m, passes = len(demand), 1
    for k in range(1, len(cost)):
        before, added = cost[matchings.rest[k]], price[matchings.added[k]]
        cost[k] = before if before > added else added
    while True:
        passes += 1
        value = total = size = 0.0
        for edge in range(m):
            dual[edge] = 0.0
            for row in range(m):
                dual[edge] += cost[basis[row]] * inverse[row, edge]
            value += dual[edge] * demand[edge]
            total += demand[edge]
            size += abs(dual[edge])
        entering, gain = 0, 0.0
        for k in range(1, len(cost)):
            worth[k] = worth[matchings.rest[k]] + dual[matchings.added[k]]
            if worth[k] - cost[k] > gain:
                entering, gain = k, worth[k] - cost[k]
        leaving, step = -1, np.inf
        for row in range(m):
            column[row] = 0.0
            for edge in range(m):
                column[row] += inverse[row, edge] * (matchings.edges[entering] >> edge & 1)
            if column[row] > _TINY and length[row] < step * column[row]:
                leaving, step = row, length[row] / column[row]
        if gain <= 2.0**-44 * size or leaving < 0 or passes > 8 * m:
            # No mix is longer than all demands together, so that is the most by which `gain` can be multiplied.
            return value - total * (gain + 2.0**-46 * size), passes
        for edge in range(m):
            inverse[leaving, edge] /= column[leaving]
        for row in range(m):
            if row != leaving:
                length[row] -= step * column[row]
                for edge in range(m):
                    inverse[row, edge] -= column[row] * inverse[leaving, edge]
        basis[leaving], length[leaving] = entering, step
