"""Tree decompositions, by eliminating a vertex of least degree again and again.

NetworkX's version of this heuristic searches all earlier bags for each new one, which takes quadratic time.
"""

import heapq
from typing import NamedTuple

from scheduler.semc.ptas.stopping import Stop, never, watched
from scheduler.semc.runs import Ints


class Decomposition(NamedTuple):
    """The tree has a node for each vertex `v` of `order`, the highest node that holds `v`. Children come first.

    That node's bag is `v` and `above[v]`, and its parent is the node of the first of `above[v]` in `order`.
    """

    order: list[int]
    above: list[set[int]]

    @property
    def width(self) -> int:
        return max((len(self.above[vertex]) for vertex in self.order), default=0)


def decompose(vertices: int, u: Ints, v: Ints, widest: int | None = None, stop: Stop = never) -> Decomposition:
    """Decomposes a multigraph, in O(k²n log n) for width k. Vertices that need a width over `widest` are left out.

    >>> from scheduler.semc.runs import ints
    >>> decompose(4, ints([0, 1, 2, 3]), ints([1, 2, 3, 0])).width
    2
    """
    above: list[set[int]] = [set() for _ in range(vertices)]
    for one, other in watched(zip(u.tolist(), v.tolist(), strict=True), stop):
        above[one].add(other)
        above[other].add(one)
    # An entry is degree × vertices + vertex, and goes stale when the degree changes.
    queue = [len(neighbours) * vertices + vertex for vertex, neighbours in enumerate(above)]
    heapq.heapify(queue)
    order: list[int] = []
    done = [False] * vertices
    for _ in watched(range(vertices), stop):
        degree, vertex = divmod(heapq.heappop(queue), vertices)
        while done[vertex] or degree != len(above[vertex]):
            degree, vertex = divmod(heapq.heappop(queue), vertices)
        neighbours = above[vertex]
        if widest is not None and degree > widest:
            break
        done[vertex] = True
        order.append(vertex)
        for neighbour in neighbours:
            theirs = above[neighbour]
            theirs |= neighbours
            theirs -= {vertex, neighbour}
            heapq.heappush(queue, len(theirs) * vertices + neighbour)
    return Decomposition(order, above)
