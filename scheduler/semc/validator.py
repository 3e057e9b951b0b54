"""An independent check of a colouring: it shares no code with the solvers."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.rules import Rules
from scheduler.semc.runs import Flags, Ints, Runs

_Uses = tuple[Ints, Ints, Ints, Ints]


class Violation(NamedTuple):
    """A broken rule.

    What is wrong with an edge. `other` is the edge that it is at odds with, and `vertex` is where, if they apply.
    """

    edge: int
    problem: str
    other: int | None = None
    vertex: int | None = None


def first_fault(instance: Instance, colouring: Runs, rules: Rules | None = None) -> Violation | None:
    """Returns a reason why the colouring is not valid, or None if it is."""
    offsets, start, end = colouring
    counts = np.diff(offsets)
    if (counts <= 0).any():
        return Violation(int(np.argmax(counts <= 0)), "has no slices")
    if not instance.edges:
        return None
    edge = np.repeat(np.arange(instance.edges), counts)
    disorder = end <= start
    disorder[1:] |= (edge[1:] == edge[:-1]) & (start[1:] <= end[:-1])
    if disorder.any():
        return Violation(int(edge[np.argmax(disorder)]), "has slices that are empty, unsorted or touching")
    for wrong, problem in (
        (start[offsets[:-1]] < instance.release, "starts before its release"),
        (np.add.reduceat(end - start, offsets[:-1]) != instance.demand, "gets the wrong amount of time"),
        (instance.unbroken & (counts > 1), "is split, though it must not be"),
    ):
        if wrong.any():
            return Violation(int(np.argmax(wrong)), problem)

    uses = _uses(instance, colouring, rules)
    if rules is None:
        return _clash(uses, np.ones(instance.vertices, np.bool_))
    follower = np.repeat(np.arange(instance.edges), np.diff(rules.offsets))
    early = start[offsets[follower]] < end[offsets[rules.before + 1] - 1]
    if early.any():
        at = np.argmax(early)
        return Violation(int(follower[at]), "starts before the end of", int(rules.before[at]))
    return _clash(uses, rules.ports == 1) or _overload(uses, rules)


def _uses(instance: Instance, colouring: Runs, rules: Rules | None) -> _Uses:
    """The vertex, user, start and end of each run at its ends and links, and of each blocked run, whose user is -1."""
    offsets, start, end = colouring
    blocked = instance.blocked
    edge = np.repeat(np.arange(instance.edges), np.diff(offsets))
    closed = np.repeat(np.arange(instance.vertices), np.diff(blocked.offsets))
    uses = [(instance.u[edge], edge, start, end), (instance.v[edge], edge, start, end)]
    uses.append((closed, np.full(len(closed), -1), blocked.start, blocked.end))
    if rules is not None:
        links = np.diff(rules.crossings)[edge]
        for nth in range(links.max()):
            on = links > nth
            uses.append((rules.link[rules.crossings[edge[on]] + nth], edge[on], start[on], end[on]))
    vertex, user, start, end = map(np.concatenate, zip(*uses, strict=True))
    return vertex, user, start, end


def _clash(uses: _Uses, single: Flags) -> Violation | None:
    """Two uses at once of a vertex with a single port."""
    vertex, user, start, end = uses
    order = np.lexsort((start, vertex))
    before, after = order[:-1], order[1:]
    clash = (vertex[before] == vertex[after]) & (start[after] < end[before]) & single[vertex[before]]
    if not clash.any():
        return None
    at = np.argmax(clash)
    low, high = sorted((int(user[before[at]]), int(user[after[at]])))
    if low < 0:
        return Violation(high, "runs in an unavailable window", None, int(vertex[before[at]]))
    return Violation(low, "overlaps", high, int(vertex[before[at]]))


def _overload(uses: _Uses, rules: Rules) -> Violation | None:
    """More uses at once than a vertex has ports. A blocked run takes them all, and a held port is a use by -2."""
    nobody = np.full(len(rules.held_at), -2)
    held = (rules.held_at, nobody, np.zeros_like(nobody), rules.held_until)
    vertex, user, start, end = map(np.concatenate, zip(uses, held, strict=True))
    size = np.where(user == -1, rules.ports[vertex], 1)
    place, time = np.tile(vertex, 2), np.concatenate((end, start))
    order = np.lexsort((time, place))  # It is stable, so what ends at a time goes before what starts then.
    taken, running = (np.concatenate((-step, step))[order].cumsum() for step in (size, (user >= 0).astype(np.int64)))
    over = (taken > rules.ports[place[order]]) & (running > 0) & (order >= len(user))
    if not over.any():
        return None
    at = order[np.argmax(over)]
    users = user[(vertex == place[at]) & (start <= time[at]) & (time[at] < end)]
    problem = "runs in an unavailable window" if -1 in users else f"finds no port free at slot {time[at]}"
    return Violation(int(users.max()), problem, None, int(place[at]))
