"""The crowding bound: a component can run only so many edges at once."""

import numpy as np

from scheduler.semc.bounds.rounding import proved_sums
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Ints, offsets_of


def crowding_bound(instance: Instance, component: Ints) -> list[int]:
    """For each component: one colour fits k = ⌊n/2⌋ edges at most, so it is no better than one machine k times as fast.

    This is the bound of the odd set of all its vertices. It is tight for all pairs among an odd number of them.
    """
    label = np.full(instance.vertices, -1)
    label[instance.u] = label[instance.v] = component
    machines = np.bincount(label[label >= 0]) // 2
    order = np.lexsort((instance.demand / instance.weight, component))
    demand, component = instance.demand[order], component[order]
    ahead = np.cumsum(demand) - demand
    ahead -= ahead[offsets_of(np.bincount(component))[:-1]][component]
    terms = instance.weight[order] * ((ahead + demand / 2) / machines[component] + demand / 2)
    return proved_sums(terms, terms * 2.0**-49, component)
