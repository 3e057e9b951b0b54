"""The matchings of a small graph, as bit masks over its edges."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Ints, ints


class Matchings(NamedTuple):
    """All matchings of a small graph.

    Matching `k` is matching `rest[k]`, which comes before it, with the edge `added[k]`. The first is empty.
    """

    edges: Ints
    touched: Ints  # The edges that are in it or meet one that is.
    rest: Ints
    added: Ints


def matchings_of(instance: Instance) -> Matchings:
    """Lists every matching. A connected graph of m edges has at most about 1.62 ** m, as a cycle does."""
    ends = np.column_stack((instance.u, instance.v))
    meets = (ends[:, None, :, None] == ends[None, :, None, :]).any(axis=(2, 3)) @ (1 << np.arange(instance.edges))
    found = np.zeros((4, 1), np.int64)
    for edge in range(instance.edges):
        rest = np.flatnonzero(found[0] & meets[edge] == 0)
        larger = found[0, rest] | 1 << edge, found[1, rest] | meets[edge], rest, np.full(len(rest), edge)
        found = np.concatenate((found, larger), axis=1)
    return Matchings(*map(ints, found))
