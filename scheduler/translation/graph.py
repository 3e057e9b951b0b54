"""Processors as vertices. Duplex, jobs on one processor, and ports to spare all come down to the graph's shape."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from scheduler.domain.plans import Room

_Side = tuple[str, bool]  # A processor's name, and whether this is the receiving half of a duplex one.


class Graph(NamedTuple):
    """Job `e` joins `u[e]` to `v[e]`. Vertex `x` belongs to the processor `names[x]` and has `ports[x]` ports."""

    u: list[int]
    v: list[int]
    names: list[str]
    ports: list[int]
    held: list[tuple[int, int]]  # A vertex, and the slot until which one of its ports is taken.

    @classmethod
    def of(
        cls, ends: Sequence[tuple[str, str]], rooms: Mapping[str, Room], held: Sequence[tuple[str, str, int]]
    ) -> Self:
        """A duplex processor is two vertices. An end that cannot hold its job up is a leaf of that job's own.

        Such an end is the second of a job on one processor, or any on a processor with a port for each of its jobs.

        >>> Graph.of([("p", "q"), ("q", "p"), ("q", "q")], {"p": Room(duplex=True)}, [])[:3]
        ([0, 1, 1], [1, 2, 3], ['p', 'q', 'p', 'q'])
        """
        duplex = {name for name, room in rooms.items() if room.duplex}
        wide = {name: room.ports for name, room in rooms.items() if room.ports > 1}

        def sides(a: str, b: str) -> set[_Side]:
            return {(a, False), (b, b in duplex)}

        taken = [(side, until) for a, b, until in held if until > 0 for side in sorted(sides(a, b))]
        uses = Counter(side for a, b in ends if a in wide or b in wide for side in sides(a, b))
        uses.update(side for side, _ in taken)
        ample = {side for side, count in uses.items() if side[0] in wide and count <= wide[side[0]]}

        names: list[str] = []
        ports: list[int] = []
        vertices: tuple[dict[str, int], dict[str, int]] = ({}, {})  # By name; the second for receiving halves.

        def added(name: str, receives: bool, leaf: bool = False) -> int:
            leaf = leaf or (name, receives) in ample
            if not leaf:
                vertices[receives][name] = len(names)
            names.append(name)
            ports.append(1 if leaf else wide.get(name, 1))
            return len(names) - 1

        main = vertices[0]
        u = [main[a] if a in main else added(a, False) for a, _ in ends]
        v = []
        for a, b in ends:
            receives = b in duplex
            leaf = a == b and not receives
            v.append(vertices[receives][b] if not leaf and b in vertices[receives] else added(b, receives, leaf))
        kept = [(vertices[receives][name], until) for (name, receives), until in taken if name in vertices[receives]]
        return cls(u, v, names, ports, kept)
