"""Vizing's theorem: types for the edges, such that those that meet differ in type."""

from itertools import count

from scheduler.semc.ptas.stopping import Stop, never, watched
from scheduler.semc.runs import Ints, ints


def vizing_types(vertices: int, u: Ints, v: Ints, stop: Stop = never) -> Ints:
    """Uses at most Δ + 1 types on a simple graph, by the fans of Misra and Gries, and under 2Δ with parallel edges.

    >>> sorted(vizing_types(3, ints([0, 1, 2]), ints([1, 2, 0])).tolist())
    [0, 1, 2]
    """
    pairs = [(min(pair), max(pair)) for pair in zip(u.tolist(), v.tolist(), strict=True)]
    simple = dict.fromkeys(pairs)
    degree = [0] * vertices
    for one, other in watched(simple, stop):
        degree[one] += 1
        degree[other] += 1
    typing, types = _EdgeTypes(vertices), max(degree, default=0) + 1
    for one, other in watched(simple, stop):
        if (free := typing.free(one, other)) < types:
            typing.give(one, other, free)
        else:
            typing.give_by_fan(one, other)
    unclaimed = {(one, other): kind for one, ends in enumerate(typing.across) for kind, other in ends.items()}
    result = []
    for pair in watched(pairs, stop):
        if pair in unclaimed:
            result.append(unclaimed.pop(pair))
        else:
            result.append(typing.free(*pair))
            typing.give(*pair, result[-1])
    return ints(result)


class _EdgeTypes:
    """A partial typing of the edges. `across[v][t]` is the other end of the edge of type `t` at `v`."""

    def __init__(self, vertices: int) -> None:
        self.across: list[dict[int, int]] = [{} for _ in range(vertices)]

    def free(self, one: int, other: int) -> int:
        here, there = self.across[one], self.across[other]
        return next(kind for kind in count() if kind not in here and kind not in there)

    def give(self, one: int, other: int, kind: int) -> None:
        self.across[one][kind], self.across[other][kind] = other, one

    def give_by_fan(self, centre: int, first: int) -> None:
        """Types the edge with one of the first Δ + 1, by shifting types round the centre."""
        around, fan = self.across[centre], [first]
        while (wanted := self.free(fan[-1], fan[-1])) in around and around[wanted] not in fan:
            fan.append(around[wanted])
        self._swap_along_path(centre, wanted, self.free(centre, centre))
        type_of = {neighbour: kind for kind, neighbour in around.items()}
        for turn, neighbour in enumerate(fan):
            if wanted not in self.across[neighbour]:
                self.give(centre, neighbour, wanted)
                return
            kind = type_of[fan[turn + 1]]
            del self.across[fan[turn + 1]][kind]
            self.give(centre, neighbour, kind)

    def _swap_along_path(self, vertex: int, kind: int, other_kind: int) -> None:
        """Exchanges two types along the path of them that starts at the vertex."""
        path = []
        while kind in self.across[vertex]:
            onward = self.across[vertex].pop(kind)
            del self.across[onward][kind]
            path.append((vertex, onward, other_kind))
            vertex, kind, other_kind = onward, other_kind, kind
        for edge in path:
            self.give(*edge)
