"""The work of each group at each processor and link, and what happens to it if that one is looked at alone."""

from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.capacity import Capacity, capacity_of
from scheduler.semc.cliques import Cliques, cliques_of
from scheduler.semc.groups import Groups
from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel
from scheduler.semc.rules import Rules
from scheduler.semc.runs import NEVER, Floats, Ints, ints, offsets_of, owners_of

_TRIANGLES_UP_TO = 100_000  # Edges.
LOAD_WORK = 4


class Loads(NamedTuple):
    """The cliques, with the edges of one group in one clique taken together as a load.

    Clique `c` has the loads `offsets[c]:offsets[c + 1]`, in order of release, and the ports of `vertex[c]`, or one if
    that is -1. Load `k` is the work `demand[k]` of `group[k]`, none of which can be done before `release[k]`.
    """

    offsets: Ints
    vertex: Ints
    group: Ints
    demand: Ints
    release: Ints
    width: Ints  # The most ports that a load can use at once.
    ports: Ints  # Of each load's clique.
    capacity: Capacity
    edge: Ints  # The edge `edge[i]` is a part of the load `load[i]`.
    load: Ints

    @classmethod
    def of(cls, instance: Instance, rules: Rules, groups: Groups, *, simple: bool) -> Self:
        """Unless the model is `simple`, each group's edge of latest earliest finish is a clique by itself too."""
        offsets, edge, vertex = cliques_of(
            instance, None if simple else rules, triangles=instance.edges <= _TRIANGLES_UP_TO
        )
        if not simple:
            last = np.lexsort((instance.release + instance.demand, groups.label))[groups.offsets[1:] - 1]
            offsets = np.append(offsets, len(edge) + 1 + np.arange(len(last)))
            edge, vertex = np.append(edge, last), np.append(vertex, np.full(len(last), -1))
        clique, group, load = owners_of(offsets), groups.label[edge], np.arange(len(edge))
        first = load
        if len(groups.weight) < instance.edges:
            _, first, load = np.unique(clique * len(groups.weight) + group, return_index=True, return_inverse=True)
            first, load = np.sort(first), np.argsort(np.argsort(first))[load]  # By release again.
        demand = np.zeros(len(first), np.int64)
        np.add.at(demand, load, instance.demand[edge])
        ports = np.append(rules.ports, 1)[vertex[clique[first]]]
        start, time, free = capacity_of(instance, rules)
        capacity = Capacity(np.append(start, len(time) + 2), np.append(time, [0, NEVER]), np.append(free, [1, 0]))
        width, release = np.minimum(np.bincount(load), ports), instance.release[edge[first]]
        offsets = offsets_of(np.bincount(clique[first]))
        return cls(offsets, vertex, group[first], demand, release, width, ports, capacity, edge, ints(load))

    @property
    def cliques(self) -> Cliques:
        return Cliques(self.offsets, self.group, self.vertex)

    def bottlenecks(self) -> Floats:
        """For each group, the time that its heaviest load takes."""
        longest = np.zeros(self.group.max() + 1)
        np.maximum.at(longest, self.group, self.demand / self.width)
        return longest

    def serve(self, priority: Floats) -> tuple[Floats, Ints]:
        """Each clique alone gives all its free ports to the released load of highest priority.

        Returns the mean of the times at which each load is served, and its finish.
        """
        mean, scratch = np.zeros(len(priority)), np.empty((3, len(priority)), np.int64)
        _serve(self.offsets, self.vertex, self.demand, self.release, self.capacity, priority, mean, *scratch)
        return mean, scratch[0]

    def expect(self, calls: int) -> None:
        """Announces so many calls of `serve`."""
        _serve.expect(calls * LOAD_WORK * len(self.demand))


@kernel(lambda offsets, *_: LOAD_WORK * offsets[-1])
def _serve(
    offsets: Ints,
    vertex: Ints,
    demand: Ints,
    release: Ints,
    capacity: Capacity,
    priority: Floats,
    mean: Floats,
    finish: Ints,
    heap: Ints,
    left: Ints,
) -> None:
    """The present is `used` ports into the colour `now`. The last row of `capacity` is that of the vertex -1."""
    for clique in range(len(vertex)):
        waiting, last = offsets[clique], offsets[clique + 1]
        at = capacity.offsets[vertex[clique] if vertex[clique] >= 0 else len(capacity.offsets) - 2]
        now = used = size = 0
        while size or waiting < last:
            if not size and release[waiting] > now:
                now, used = release[waiting], 0
            while capacity.time[at + 1] <= now or not capacity.free[at]:
                at += 1
                now = max(now, capacity.time[at])
            while waiting < last and release[waiting] <= now:
                left[waiting], hole = demand[waiting], size
                while hole and priority[heap[(hole - 1) >> 1]] < priority[waiting]:
                    heap[hole] = heap[(hole - 1) >> 1]
                    hole = (hole - 1) >> 1
                heap[hole] = waiting
                size, waiting = size + 1, waiting + 1
            load, ports = heap[0], capacity.free[at]
            change = min(capacity.time[at + 1], release[waiting]) if waiting < last else capacity.time[at + 1]
            amount = min(left[load], min(change - now, left[load] // ports + 2) * ports - used)
            mean[load] += (now + (used + 0.5 * amount) / ports) * (amount / demand[load])
            now, used = now + (used + amount) // ports, (used + amount) % ports
            left[load] -= amount
            if not left[load]:
                finish[load], size = now + (used > 0), size - 1
                moved, hole, child = heap[size], 0, 1
                while child < size:
                    child += priority[heap[child + 1]] > priority[heap[child]]
                    if priority[heap[child]] <= priority[moved]:
                        break
                    heap[hole] = heap[child]
                    hole, child = child, 2 * child + 1
                heap[hole] = moved
