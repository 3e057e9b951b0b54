"""Processors as vertices. Duplex, jobs on one processor, and ports to spare all come down to the graph's shape."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple, Self

from scheduler.domain.links import Link, crossed
from scheduler.domain.plans import PortCapacity

_Side = tuple[str, bool]  # A processor's name, and whether this is the receiving half of a duplex one.
# A name alone for the usual vertex. Else with the number of the job whose leaf it is, or -1; and whether it is a `b`.
_Vertex = str | tuple[str, int, bool]


class Graph(NamedTuple):
    """The graph of some jobs.

    Job `e` joins `u[e]` to `v[e]`. Vertex `x` belongs to the processor `names[x]` and has `ports[x]` ports.
    """

    u: list[int]
    v: list[int]
    names: list[str]
    ports: list[int]
    held: list[tuple[int, int]]  # A vertex, and the slot until which one of its ports is taken.

    @classmethod
    def of(
        cls, a: Sequence[str], b: Sequence[str], rooms: Mapping[str, PortCapacity], held: Sequence[tuple[str, str, int]]
    ) -> Self:
        """A duplex processor is two vertices. An end that cannot hold its job up is a leaf of that job's own.

        Such an end is the second of a job on one processor, or any on a processor with a port for each of its jobs.

        >>> Graph.of("pqq", "qpq", {"p": PortCapacity(duplex=True)}, [])[:3]
        ([0, 1, 1], [1, 2, 3], ['p', 'q', 'p', 'q'])
        """
        duplex = {name for name, room in rooms.items() if room.duplex}
        wide = {name: room.ports for name, room in rooms.items() if room.ports > 1}

        def sides(one: str, other: str) -> set[_Side]:
            return {(one, False), (other, other in duplex)}

        taken = [(side, until) for one, other, until in held if until > 0 for side in sorted(sides(one, other))]
        uses = Counter(side for side, _ in taken)
        if wide:
            uses.update(side for ends in zip(a, b, strict=True) for side in sides(*ends))
        ample = {side for side, count in uses.items() if side[0] in wide and count <= wide[side[0]]}

        def vertex(name: str, second: bool, job: int) -> _Vertex:
            receives = second and name in duplex
            if (name, receives) in ample or (second and not receives and a[job] == name):
                return name, job, second
            return (name, -1, True) if receives else name

        first = [vertex(name, False, job) if name in rooms else name for job, name in enumerate(a)]
        second = [vertex(name, True, job) if name in rooms or name == a[job] else name for job, name in enumerate(b)]
        number = {each: place for place, each in enumerate(dict.fromkeys(chain(first, second)))}
        names = [each if isinstance(each, str) else each[0] for each in number]
        ports = [
            1 if isinstance(each, tuple) and each[1] >= 0 else wide.get(name, 1)
            for each, name in zip(number, names, strict=True)
        ]
        holds: list[tuple[_Vertex, int]] = [
            ((name, -1, True) if receives else name, until) for (name, receives), until in taken
        ]
        kept = [(number[each], until) for each, until in holds if each in number]
        return cls(list(map(number.__getitem__, first)), list(map(number.__getitem__, second)), names, ports, kept)


class LinkVertices(NamedTuple):
    """The links that can run short of ports, as further vertices. A duplex one is two."""

    names: list[str]
    ports: list[int]
    crossed: dict[int, list[int]]  # By job.
    held: list[tuple[int, int]]

    @classmethod
    def of(
        cls,
        a: Sequence[str],
        b: Sequence[str],
        links: Mapping[str, Link],
        held: Sequence[tuple[str, str, int]],
        first: int,
    ) -> Self:
        """They are numbered from `first` on."""
        if not links:
            return cls([], [], {}, [])
        pairs = list(zip(a, b, strict=True))
        sides = {pair: crossed(links, *pair) for pair in dict.fromkeys(pairs)}
        taken = [(side, until) for one, other, until in held if until > 0 for side in crossed(links, one, other)]
        wanted, running = Counter(side for pair in pairs for side in sides[pair]), Counter(side for side, _ in taken)
        scarce = [side for side, count in wanted.items() if count + running[side] > links[side.link].ports]
        number = {side: first + place for place, side in enumerate(scarce)}
        vertices = {pair: [number[side] for side in each if side in number] for pair, each in sides.items()}
        return cls(
            [side.link for side in scarce],
            [links[side.link].ports for side in scarce],
            {job: vertices[pair] for job, pair in enumerate(pairs) if vertices[pair]},
            [(number[side], until) for side, until in taken if side in number],
        )
