"""Lemma 2: k + 1 colours for the vertices, and an orientation in which a vertex's out-neighbours differ in colour."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.ptas.decomposition import Decomposition
from scheduler.semc.runs import Ints, ints


class Orientation(NamedTuple):
    """A direction for each edge, and a colour for each vertex.

    Edge `e` leaves `tail[e]` and enters `head[e]`. Parallel edges point the same way.
    """

    colour: Ints  # Of each vertex, from 0. No two in one bag are alike.
    tail: Ints
    head: Ints

    @property
    def colours(self) -> int:
        return int(self.colour.max()) + 1


def orient(decomposition: Decomposition, u: Ints, v: Ints) -> Orientation:
    """Directs each edge towards the end whose highest bag is nearer the root."""
    colour = [0] * len(decomposition.above)
    for vertex in reversed(decomposition.order):
        taken = {colour[neighbour] for neighbour in decomposition.above[vertex]}
        while colour[vertex] in taken:
            colour[vertex] += 1
    position = np.argsort(decomposition.order)
    forward = position[u] < position[v]
    return Orientation(ints(colour), np.where(forward, u, v), np.where(forward, v, u))
