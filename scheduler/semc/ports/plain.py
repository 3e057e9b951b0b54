"""Instances with no rules, which stand in for one with rules before the solvers that know none."""

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.ports.rules import Rules
from scheduler.semc.runs import Ints, offsets_of


def relaxed(instance: Instance, rules: Rules) -> Instance:
    """A vertex with several ports gets one for each of its edges, and no edge waits. Its bounds hold with the rules."""
    return _spread(instance, np.where(rules.ports > 1, instance.edges, 1), instance.release)


def assigned(instance: Instance, rules: Rules, time: Ints) -> Instance:
    """Each port is a vertex, and is dealt edges in turn, in the order of `time`. Its bounds hold for this deal only."""
    return _spread(instance, rules.ports, time)


def _spread(instance: Instance, copies: Ints, time: Ints) -> Instance:
    ends = np.concatenate((instance.u, instance.v))
    order = np.lexsort((np.tile(time, 2), ends))
    degree = np.bincount(ends)
    copies = np.minimum(copies, degree)
    rank = np.argsort(order) - offsets_of(degree)[ends]
    u, v = (offsets_of(copies)[ends] + rank % copies[ends]).reshape(2, -1)
    blocked = instance.blocked.take(np.repeat(np.arange(instance.vertices), copies))
    return instance._replace(vertices=int(copies.sum()), u=u, v=v, blocked=blocked)
