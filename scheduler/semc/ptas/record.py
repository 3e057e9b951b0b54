"""What a climb of the ladder has to show: its best colouring, how that came about, and the best bounds."""

import time
from collections.abc import Iterator

import numpy as np

from scheduler.semc.incumbent import Incumbent, Subgraph
from scheduler.semc.ptas.construction import compacted
from scheduler.semc.ptas.exhaustion import Proof
from scheduler.semc.ptas.partial_ktree import Construction
from scheduler.semc.request import Request, Result, StageCost
from scheduler.semc.runs import Runs

_KINDS = ("large_edges", "small_edges", "frequent_edges", *(f"type_{kind}_conflicts" for kind in "1234"))
_COUNTS = (*_KINDS, "strips", "zones_opened")


class BestSoFar:
    """The best colouring and bounds that the ladder has found, and the details to report."""

    def __init__(self, best: Incumbent, request: Request) -> None:
        self.best, self._instance, self._request = best, best.whole.instance, request
        self._began, self._compacting = time.monotonic(), 0.0
        self._construction: dict[str, int] = {}
        self._compacted_away = 0  # In the step that last lowered the cost.
        # For each component on which the programme has lost no state: its bound before that, and the programme's.
        self._exhausted: dict[int, tuple[int, int]] = {}
        self.searched = 0  # Components whose colouring is from the exact search, not from the programme.
        self.annealed = 0  # Pilots.
        self.rung = 0

    @property
    def certified(self) -> bool:
        return self.best.certified(self._request)

    def offer(self, loose: Runs, part: Subgraph | None = None) -> Runs:
        """Compacts a colouring of the whole or of a part, keeps it where it is the best, and returns it."""
        began, before, part = time.monotonic(), self.best.cost, part or self.best.whole
        colouring = compacted(part.instance, loose)
        self._compacting += time.monotonic() - began
        self.best.offer(part, colouring)
        if self.best.cost < before:
            self._compacted_away = part.instance.cost(loose) - part.instance.cost(colouring)
            self.report()
        return colouring

    def offer_construction(self, made: Construction) -> Runs:
        """The counts that are reported are those of the cheapest construction."""
        cost = self._instance.cost(made.colouring)
        if cost < self._construction.get("cost_constructed", cost + 1):
            self._construction = {"width": made.width} | {name: made.counts[name] for name in _COUNTS}
            self._construction["cost_constructed"] = cost
        return self.offer(made.colouring)

    def offer_proof(self, proof: Proof, part: Subgraph) -> None:
        self.offer(proof.colouring, part)
        if proof.ran:
            (label,) = part.components.tolist()
            self._exhausted[label] = self._exhausted.get(label, (self.best.bounds[label],))[0], proof.bound
        self.best.prove(part, [proof.bound])

    @property
    def by_theorem(self) -> bool:
        """Whether the colouring would not be certified without the bounds of the programme."""
        best, proofs = self.best, self._exhausted.items()
        gain = sum(max(0, after - before) for label, (before, after) in proofs if best.bounds[label] == after)
        return not self._request.certifies(best.cost, best.bound - gain, best.release_costs.sum())

    def report(self) -> None:
        self._request.progress(f"ptas, rung {self.rung}" if self.rung > 1 else "ptas", self.best.cost, self.best.bound)

    def small(self, most: int, *, certified_too: bool = False) -> Iterator[Subgraph]:
        """Each component of at most so many edges that is not certified by itself, smallest first."""
        best = self.best
        for label in np.argsort(best.sizes, kind="stable")[: np.count_nonzero(best.sizes <= most)]:
            figures = best.costs[label], best.bounds[label], best.release_costs[label]
            if certified_too or not self._request.certifies(*figures):
                yield best.part(label[None])

    def result(self, ended_by: str) -> Result:
        """`ended_by` says why the climb ended, unless it ended with a proof."""
        cost, seconds = self.best.cost, time.monotonic() - self._began - self._compacting
        loose = cost + self._compacted_away
        details: dict[str, int | bool | str] = {
            "cost_before_compaction": loose,
            "cost_after_compaction": cost,
            **self._construction,
            "exhaustive": len(self._exhausted) == len(self.best.sizes),
            "searched_components": self.searched,
            "annealed_pilots": self.annealed,
            "rung": self.rung,
            "ended_by": ("theorem" if self.by_theorem else "certificate") if self.certified else ended_by,
        }
        stages = [StageCost("ptas", loose, seconds), StageCost("compaction", cost, self._compacting)]
        return Result(self.best.colouring, self.best.bound, stages, details)
