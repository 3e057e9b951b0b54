"""The order in which the programme visits a tree decomposition."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.decomposition import decompose
from scheduler.semc.ptas.orientation import orient
from scheduler.semc.ptas.stopping import Stop, never, watched
from scheduler.semc.ptas.tables import JOIN, LEAF
from scheduler.semc.runs import Flags, Ints, ints


class Traversal(NamedTuple):
    """A nice tree decomposition of the core, in postfix. It depends on the graph alone, so it can be kept."""

    pendant: Flags
    steps: Ints
    column: Ints  # Of each vertex in every table.


def traversal_of(instance: Instance, pendant: Flags, stop: Stop = never) -> Traversal:
    """Each bag joins the tables of its children, and then introduces the edges that leave its own vertex."""
    core = np.flatnonzero(~pendant)
    u, v = instance.u[core], instance.v[core]
    decomposition = decompose(instance.vertices, u, v, stop=stop)
    orientation = orient(decomposition, u, v)
    root = instance.vertices  # An empty bag above the components.
    leaving: list[list[int]] = [[] for _ in range(root + 1)]
    for edge, tail in zip(core.tolist(), orientation.tail.tolist(), strict=True):
        leaving[tail].append(edge)

    position = np.argsort(decomposition.order).tolist()
    children: list[list[int]] = [[] for _ in range(root + 1)]
    size = [len(edges) for edges in leaving]
    for vertex in watched(decomposition.order, stop):
        if size[vertex]:
            parent = min(decomposition.above[vertex], key=position.__getitem__, default=root)
            children[parent].append(vertex)
            size[parent] += size[vertex]

    # Written backwards. The largest child comes first, so only O(log n) tables ever wait to be joined.
    steps: list[int] = []
    waiting = [(root, False)]
    while waiting:
        vertex, joins = waiting.pop()
        if joins:
            steps.append(JOIN)
        steps += leaving[vertex]
        if not children[vertex]:
            steps.append(LEAF)
        largest_first = sorted(children[vertex], key=size.__getitem__, reverse=True)
        waiting += [(child, turn > 0) for turn, child in enumerate(largest_first)]
    return Traversal(pendant, ints(steps[::-1]), orientation.colour)
