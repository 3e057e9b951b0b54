"""Shares of each group's weight, for the bounds that split it.

A group's finish is at least each of several values: its finish in each of its cliques if that were alone, and the
finish of an edge that it waits for plus the demand that follows. So it is at least any mean of them, and ascent looks
for the shares that make the sum of those means highest. A share on an awaited edge adds to that edge's weight.
"""

from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.jit import kernel
from scheduler.semc.model import Model
from scheduler.semc.runs import Floats, Ints, owners_of

_LEAST_SHARE = 1e-9


class Precedences(NamedTuple):
    """Group `follower[k]` ends at least `lead[k]` after group `before[k]`, whose own precedences come earlier."""

    follower: Ints
    before: Ints
    lead: Ints

    @classmethod
    def of(cls, model: Model) -> Self:
        """Waiting for one edge of a larger group says nothing of that group's finish."""
        rules, label, alone = model.rules, model.groups.label, np.diff(model.groups.offsets) == 1
        follower = owners_of(rules.offsets)
        kept = np.flatnonzero(alone[label[rules.before]])
        if len(kept):
            kept = kept[np.argsort(np.argsort(rules.sequence)[follower[kept]], kind="stable")]
        return cls(label[follower[kept]], label[rules.before[kept]], model.instance.demand[follower[kept]])


class Shares:
    """The shares of each group in some values of its own, and in the groups that it waits for."""

    def __init__(self, weight: Ints, group: Ints, own: Floats, precedences: Precedences, awaited: Floats) -> None:
        """Value `k` belongs to `group[k]`."""
        self._weight, self._group, self.precedences = weight, group, precedences
        self._drifts = np.zeros(len(own)), np.zeros(len(awaited))
        self._normalise(own, awaited)

    def weights(self) -> Floats:
        """What each value counts for in the bound."""
        mass = self._weight.astype(np.float64)
        if len(self.awaited):
            _hand_back(self.precedences, self.awaited, mass)
        return self.own * mass[self._group]

    def means(self, values: Floats) -> Floats:
        mean = np.bincount(self._group, self.own * values).astype(np.float64, copy=False)
        if len(self.awaited):
            _hand_on(self.precedences, self.awaited, mean)
        return mean

    def move(self, values: Floats, mean: Floats, size: float, momentum: float = 0) -> None:
        """Shifts the shares toward what lies above the mean."""

        def grown(share: Floats, drift: Floats, ratio: Floats) -> Floats:
            drift *= momentum
            drift += np.minimum(ratio, 2) - 1
            return np.maximum(share * np.exp(size * (1 - momentum) * drift), _LEAST_SHARE)

        follower, before, lead = self.precedences
        own = grown(self.own, self._drifts[0], values / mean[self._group])
        self._normalise(own, grown(self.awaited, self._drifts[1], (mean[before] + lead) / mean[follower]))

    def _normalise(self, own: Floats, awaited: Floats) -> None:
        follower = self.precedences.follower
        total = np.bincount(self._group, own) + np.bincount(follower, awaited, len(self._weight))
        self.own, self.awaited = own / total[self._group], awaited / total[follower]


@kernel(lambda precedences, *_: len(precedences.lead))
def _hand_back(precedences: Precedences, share: Floats, mass: Floats) -> None:
    for k in range(len(share) - 1, -1, -1):
        mass[precedences.before[k]] += share[k] * mass[precedences.follower[k]]


@kernel(lambda precedences, *_: len(precedences.lead))
def _hand_on(precedences: Precedences, share: Floats, mean: Floats) -> None:
    for k in range(len(share)):
        mean[precedences.follower[k]] += share[k] * (mean[precedences.before[k]] + precedences.lead[k])
