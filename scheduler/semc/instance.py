"""The problem: a multigraph with a demand on each edge."""

import operator
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.runs import Flags, Ints, Runs, ints

# No colour of a first-fit colouring and no weight passes this, so each is exact as a float64 too.
MAX_COLOUR = 2**53


class Instance(NamedTuple):
    """An instance of minimum sum edge multicolouring.

    Edge `e` joins `u[e]` to `v[e]` and needs `demand[e]` colours, none below `release[e]`. Those colours form one run
    if `unbroken[e]`, and avoid the `blocked` colours of both ends. The cost of a colouring is the sum of weight ×
    finish. Demands and weights are positive.
    """

    vertices: int
    u: Ints
    v: Ints
    demand: Ints
    weight: Ints
    release: Ints
    unbroken: Flags
    blocked: Runs

    @classmethod
    def of(
        cls,
        u: Sequence[int] | Ints,
        v: Sequence[int] | Ints,
        demand: Sequence[int] | Ints,
        *,
        weight: Sequence[int] | Ints | None = None,
        release: Sequence[int] | Ints | None = None,
        unbroken: Sequence[bool] | Flags | None = None,
        blocked: Runs | None = None,
    ) -> Self:
        """Builds an instance; what is left out is as in the paper."""
        u, v, edges = ints(u), ints(v), len(demand)
        if blocked is None:
            blocked = Runs.empty(int(max(u.max(initial=-1), v.max(initial=-1))) + 1)
        return cls(
            len(blocked.offsets) - 1,
            u,
            v,
            ints(demand),
            np.ones(edges, np.int64) if weight is None else ints(weight),
            np.zeros(edges, np.int64) if release is None else ints(release),
            np.zeros(edges, np.bool_) if unbroken is None else np.ascontiguousarray(unbroken, np.bool_),
            blocked,
        )

    @property
    def edges(self) -> int:
        return len(self.demand)

    @property
    def plain(self) -> bool:
        """Whether every colour is open to every edge, in any number of runs."""
        return not (self.release.any() or self.unbroken.any() or len(self.blocked.start))

    def cost(self, colouring: Runs) -> int:
        """The exact cost, which may not fit 64 bits."""
        return int(sum(map(operator.mul, self.weight.tolist(), colouring.finish().tolist())))

    def reordered(self, order: Ints) -> Self:
        """The instance in which edge `order[i]` has become edge `i`."""
        columns = ("u", "v", "demand", "weight", "release", "unbroken")
        return self._replace(**{name: getattr(self, name)[order] for name in columns})

    def take(self, edges: Ints) -> Self:
        """The instance that the given edges span, with its vertices numbered afresh."""
        kept, ends = np.unique(np.concatenate((self.u[edges], self.v[edges])), return_inverse=True)
        return self.of(
            ends[: len(edges)],
            ends[len(edges) :],
            self.demand[edges],
            weight=self.weight[edges],
            release=self.release[edges],
            unbroken=self.unbroken[edges],
            blocked=self.blocked.take(kept),
        )
