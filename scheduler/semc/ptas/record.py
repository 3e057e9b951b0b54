"""What a climb of the ladder has to show: its best colouring, how that came about, and the best bounds."""

import time
from collections.abc import Iterator

from scheduler.semc.components import components
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.construction import compacted
from scheduler.semc.ptas.partial_ktree import Outcome
from scheduler.semc.request import Request, Result, StageCost
from scheduler.semc.runs import Ints, Runs

_COUNTS = ("large_edges", "small_edges", "frequent_edges", "strips", *(f"type_{kind}_conflicts" for kind in "1234"))


class Record:
    """`colouring` and `cost` exist once a colouring has been offered."""

    colouring: Runs
    cost: int

    def __init__(self, instance: Instance, request: Request) -> None:
        self._instance, self._request = instance, request
        self._began, self._compacting = time.monotonic(), 0.0
        self._components = components(instance)
        self._bounds = [0] * len(self._components)
        self._exhausted: set[int] = set()
        self._construction: dict[str, int] = {}
        self._before_compaction = 0
        self.empty = True
        self.bound = 0
        self.searched = 0  # Components whose colouring is from the exact search, not from the programme.

    def offer(self, loose: Runs) -> bool:
        """Compacts a colouring, and says whether it is the new best."""
        began = time.monotonic()
        colouring = compacted(self._instance, loose)
        self._compacting += time.monotonic() - began
        cost = self._instance.cost(colouring)
        if not self.empty and cost >= self.cost:
            return False
        self.empty, self.colouring, self.cost = False, colouring, cost
        self._before_compaction = self._instance.cost(loose)
        self._request.progress("ptas", cost, self.bound)
        return True

    def offer_construction(self, outcome: Outcome) -> None:
        """The counts that are reported are those of the construction from which the best colouring descends."""
        if self.offer(outcome.colouring) or not self._construction:
            self._construction = {"width": outcome.width} | {name: outcome.counts[name] for name in _COUNTS}
            self._construction["cost_constructed"] = self._instance.cost(outcome.colouring)

    def prove(self, bounds: list[int]) -> None:
        self._bounds = list(map(max, self._bounds, bounds))
        self.bound = sum(self._bounds)

    def uncertified(self, most: int) -> Iterator[tuple[int, Ints, Instance, Runs]]:
        """The label, edges, instance and colouring of each such component with at most so many edges."""
        weight, finish = self._instance.weight.tolist(), self.colouring.finish().tolist()
        for label, edges in enumerate(self._components):
            if len(edges) <= most:
                cost = sum(weight[edge] * finish[edge] for edge in edges.tolist())
                if cost > self._bounds[label] and not self._request.certifies(cost, self._bounds[label]):
                    yield label, edges, self._instance.take(edges), self.colouring.take(edges)

    def settle(self, label: int, edges: Ints, colouring: Runs, bound: int, *, exhausted: bool) -> None:
        """Takes a colouring that is no worse, and a bound, for one component."""
        self.bound += max(0, bound - self._bounds[label])
        self._bounds[label] = max(bound, self._bounds[label])
        if exhausted:
            self._exhausted.add(label)
        part = self._instance.take(edges)
        if gain := part.cost(self.colouring.take(edges)) - part.cost(colouring):
            tight = compacted(part, colouring)
            self.colouring = self.colouring.replaced(edges, tight)
            self._before_compaction = self.cost - gain
            self.cost -= gain + part.cost(colouring) - part.cost(tight)
        self._request.progress("ptas", self.cost, self.bound)

    def result(self) -> Result:
        seconds = time.monotonic() - self._began - self._compacting
        stages = [
            StageCost("ptas", self._before_compaction, seconds),
            StageCost("compaction", self.cost, self._compacting),
        ]
        details = {"cost_before_compaction": self._before_compaction, "cost_after_compaction": self.cost}
        details |= self._construction
        details |= {"exhaustive": len(self._exhausted) == len(self._bounds), "searched_components": self.searched}
        return Result(self.colouring, self.bound, stages, details)
