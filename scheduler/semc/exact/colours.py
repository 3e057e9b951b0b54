"""Branch and bound over the matching that gets each colour in turn. It honours all rules but held ports.

Some optimum leaves no breakable edge waiting while it could run: the edge could give up its last colour for
this one. Once only unbroken edges are left, some optimum starts each at a finish, a release or the end of a window, so
the search leaps from one of those to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from scheduler.semc.bounds.split import split_bound
from scheduler.semc.cliques import Cliques
from scheduler.semc.exact.matchings import Matchings
from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine, trailing_zeros
from scheduler.semc.model import Model
from scheduler.semc.relaxation import relaxed
from scheduler.semc.runs import NEVER, Floats, Ints, Runs, ints, owners_of

_MOST_STEPS = 512
_MOST_STATES = 2**19


class _SearchStack(NamedTuple):
    """The nodes from the root to the current one, indexed by depth."""

    state: Ints  # What each edge still needs, and last the time.
    paid: Floats
    tried: Ints  # The matching that was taken.
    best: Ints  # `state` along the cheapest path so far.


class _TranspositionTable(NamedTuple):
    """A hash table of the states seen. It forgets on a collision, which costs time but keeps the result right."""

    state: Ints
    paid: Floats


class _Objective(NamedTuple):
    """The groups and the waiting as bit masks over the edges, and what the bound on the rest needs."""

    edges: Ints  # Of each group, like the next two.
    weight: Floats
    deadline: Ints
    fine: float  # For each unit of late weight.
    awaited: Ints  # By each edge.
    spread: Floats  # Each edge's part in the weight of its group.
    cliques: Cliques  # Of single edges.
    share: Floats


def search_colours(
    model: Model, matchings: Matchings, cost: int, work: int, fine: int = 0
) -> tuple[int, Runs | None, int]:
    """Returns the optimum, or 0 if `work` did not suffice; a colouring that beats `cost`, if found; the work left.

    Both the cost and the optimum include the `fine` for each unit of late weight.
    """
    instance, m = model.instance, model.edges
    barred = instance.blocked.take(np.column_stack((instance.u, instance.v)).ravel()).sets()
    closed = Runs.of([(0, release), *barred[2 * e], *barred[2 * e + 1]] for e, release in enumerate(instance.release))
    steps = int(instance.demand[~instance.unbroken].sum()) + m + len(closed.start)
    if not instance.unbroken.all():
        steps += int(instance.demand[instance.unbroken].sum())
    if steps > _MOST_STEPS:
        return 0, None, work
    depth = 2 * steps + 2 * len(closed.start) + 2
    blank = np.zeros((depth, m + 1), np.int64)
    path = _SearchStack(blank, np.zeros(depth), np.zeros(depth, np.int64), blank.copy())
    path.state[0, :m] = instance.demand
    states = min(_MOST_STATES, 1 << (work // 400).bit_length())
    seen = _TranspositionTable(np.zeros((states, m + 1), np.int64), np.zeros(states))
    best, left = _search(instance, closed, _objective(model, fine), matchings, path, seen, float(cost), work)
    return (int(best) if left > 0 else 0), _colouring(path.best) if best < cost else None, left


def _objective(model: Model, fine: int) -> _Objective:
    groups, rules, demand = model.groups, model.rules, model.instance.demand
    edges, awaited = np.add.reduceat(1 << groups.member, groups.offsets[:-1]), np.zeros(model.edges, np.int64)
    np.bitwise_or.at(awaited, owners_of(rules.offsets), 1 << rules.before)
    spread = groups.weight[groups.label] * (demand / np.bincount(groups.label, demand)[groups.label])
    split = split_bound(model if model.bare else Model.of(relaxed(model)), 12)
    share, weight = split.share * spread[split.cliques.edge], groups.weight.astype(np.float64)
    return _Objective(edges, weight, groups.deadline, float(fine), awaited, spread, split.cliques, share)


def _colouring(states: Ints) -> Runs:
    states = states[: np.argmin(states[:, :-1].any(axis=1)) + 1]
    step, edge = np.nonzero(np.diff(states[:, :-1], axis=0))
    return Runs.joined(states.shape[1] - 1, ints(edge), states[step, -1], states[step + 1, -1])


@kernel(lambda *arguments: arguments[-1])
def _search(
    instance: Instance,
    closed: Runs,
    objective: _Objective,
    matchings: Matchings,
    path: _SearchStack,
    seen: _TranspositionTable,
    best: float,
    work: int,
) -> tuple[float, int]:
    m, depth = len(instance.demand), 0
    path.tried[0] = len(matchings.edges)
    while depth >= 0 and work > 0:
        state, time = path.state[depth], path.state[depth, m]
        able = running = breakable = unfinished = 0
        event = NEVER
        for edge in range(m):
            unfinished |= (state[edge] > 0) << edge
        for edge in range(m):
            if state[edge]:
                run = closed.offsets[edge]
                while run < closed.offsets[edge + 1] and closed.end[run] <= time:
                    run += 1
                room = NEVER
                if run < closed.offsets[edge + 1]:
                    room = closed.start[run] - time
                    event = closed.end[run] if closed.end[run] < event else event
                if objective.awaited[edge] & unfinished:
                    continue
                if not instance.unbroken[edge]:
                    breakable |= (room > 0) << edge
                elif room >= state[edge]:
                    able |= 1 << edge
                    running |= (state[edge] < instance.demand[edge]) << edge
        able |= breakable

        k = path.tried[depth] - 1
        while k >= 0 and (
            matchings.edges[k] & ~able | running & ~matchings.edges[k] | breakable & ~matchings.touched[k]
        ):
            k -= 1
        work -= (path.tried[depth] - k) // 4 + 3 * m
        path.tried[depth] = k
        if k < 0:
            depth -= 1
            continue
        chosen, length = matchings.edges[k], 1 if breakable else event - time
        for edge in range(m):
            if chosen >> edge & 1 and state[edge] < length:
                length = state[edge]
        if not chosen and not breakable and event == NEVER:
            continue

        after, owed = path.state[depth + 1], 0
        for edge in range(m):
            after[edge] = state[edge] - length * (chosen >> edge & 1)
            owed |= after[edge]
        after[m] = time + length
        paid, timed = path.paid[depth], event < NEVER
        for group in range(len(objective.edges)):
            if objective.edges[group] & unfinished:
                due = time <= objective.deadline[group] < NEVER
                paid += objective.weight[group] * (
                    length + objective.fine * (due and objective.deadline[group] < after[m])
                )
                timed |= due
        if not owed:
            if paid < best:
                best = paid
                for level in range(depth + 2):
                    for edge in range(m + 1):
                        path.best[level, edge] = path.state[level, edge]
        elif _is_new(seen, after, after[m] if timed else 0, paid):
            work -= 4 * m
            if paid + _still_to_pay(instance, objective, after) <= best - 1:
                if depth + 2 == len(path.paid):
                    return best, 0
                depth += 1
                path.paid[depth], path.tried[depth] = paid, len(matchings.edges)
    return best, work


@subroutine
def _is_new(seen: _TranspositionTable, state: Ints, time: int, paid: float) -> bool:
    """Whether no path has reached this state as cheaply. `time` is 0 once it makes no difference."""
    m, mixed = len(state) - 1, time
    for edge in range(m):
        mixed = (mixed ^ mixed >> 29 ^ state[edge]) * 0x2545F4914F6CDD1D
    slot = mixed >> 32 & len(seen.paid) - 1
    same = seen.state[slot, m] == time and seen.paid[slot] <= paid
    for edge in range(m):
        same &= seen.state[slot, edge] == state[edge]
        seen.state[slot, edge] = state[edge]
    if not same:
        seen.state[slot, m], seen.paid[slot] = time, paid
    return not same


@subroutine
def _still_to_pay(instance: Instance, objective: _Objective, state: Ints) -> float:
    """The fines that are sure, and the split bound of what is left: one of two edges that meet waits for the other."""
    cliques, share, m = objective.cliques, objective.share, len(state) - 1
    total = alone = fines = 0.0
    for group in range(len(objective.edges)):
        soonest, edges = 0, objective.edges[group]
        while edges:
            edge = trailing_zeros(edges)
            edges &= edges - 1
            if state[edge]:
                total += objective.spread[edge] * state[edge]
                soonest = max(soonest, state[edge] + max(0, instance.release[edge] - state[m]))
        alone += objective.weight[group] * soonest
        if state[m] <= objective.deadline[group] < state[m] + soonest:
            fines += objective.weight[group] * objective.fine
    waits = 0.0
    for clique in range(len(cliques.vertex)):
        for i in range(cliques.offsets[clique], cliques.offsets[clique + 1]):
            for j in range(cliques.offsets[clique], i):
                one, two = share[i] * state[cliques.edge[j]], share[j] * state[cliques.edge[i]]
                waits += one if one < two else two
    return fines + math.ceil(max(total + waits, alone) * (1 - 2.0**-40))
