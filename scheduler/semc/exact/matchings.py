"""The matchings of a small graph, as bit masks over its edges."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.rules import Rules
from scheduler.semc.runs import Ints, ints


class Matchings(NamedTuple):
    """All matchings of a small graph: the sets of edges that may share a colour.

    Matching `k` is matching `rest[k]`, which comes before it, with the edge `added[k]`. The first is empty.
    """

    edges: Ints
    touched: Ints  # The edges that are in it, or for which it leaves no port.
    rest: Ints
    added: Ints


def matchings_of(instance: Instance, rules: Rules) -> Matchings:
    """Lists every matching. With one port a vertex, a connected graph of m edges has at most about 1.62 ** m."""
    edges, vertices = rules.ends(instance)
    found = np.zeros((4, 1), np.int64)
    for edge in range(instance.edges):
        rest = np.flatnonzero(found[1] >> edge & 1 == 0)
        larger, touched = found[0, rest] | 1 << edge, found[1, rest] | 1 << edge
        for vertex in vertices[edges == edge]:
            here = edges[vertices == vertex]
            full = rules.ports[vertex] == 1 or (larger[:, None] >> here & 1).sum(axis=1) == rules.ports[vertex]
            touched |= full * (1 << here).sum()
        found = np.concatenate((found, (larger, touched, rest, np.full(len(rest), edge))), axis=1)
    return Matchings(*map(ints, found))
