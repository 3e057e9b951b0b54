"""The split bound: share each group's weight among its cliques, and solve each clique alone by Smith's rule.

Smith's rule gives the least weighted mean colours, and a load ends at least half its shortest length after its mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.semc.bounds.rounding import proved_sums
from scheduler.semc.bounds.shares import Precedences, Shares
from scheduler.semc.cliques import Cliques
from scheduler.semc.model import Model
from scheduler.semc.runs import Floats, owners_of

_FIRST_STEP, _LAST_STEP, _MOMENTUM = 3.5, 1.2, 0.6  # The last step is this over the count of steps.
_UNSTOPPED = 400_000  # Edges × steps that are too quick to be worth stopping for.
_ALONE = 0.1  # The first share of an edge as a clique by itself, beside that of its most crowded clique.


class SplitBound(NamedTuple):
    """The split bound, with the shares and the finishes that give it."""

    bound: int
    finish: Floats  # Each group's finish in the relaxation, averaged over the steps.
    parts: list[int]  # The bound of each of the model's components.
    cliques: Cliques
    share: Floats  # Of each member of `cliques`, in the weight of its group.
    member_finish: Floats  # Of each member, under those shares.
    awaited: Floats  # The share of each of the model's `Precedences`.


def split_bound(
    model: Model, steps: int = 300, stop: Callable[[], bool] = lambda: False, cost: float = np.inf
) -> SplitBound:
    """Takes from one to `steps` supergradient steps on the shares, each in O(m log m); fewer if it proves `cost`.

    >>> from scheduler.semc.instance import Instance
    >>> split_bound(Model.of(Instance.of([0, 0, 0], [1, 2, 3], [3, 1, 2]))).bound
    10
    """
    loads, weight, shares = model.loads, model.groups.weight, _first_shares(model)
    half, averaged, mass = loads.demand / (2 * loads.width), np.zeros(len(weight)), 0.0
    best, found = -1.0, (shares.own, half, shares.awaited, averaged)
    steps = max(steps, 1) if len(half) > len(weight) else 1  # Else no group has a choice.
    loads.expect(steps)
    for step, size in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP / steps, steps)):
        finish = loads.serve(shares.weights() / loads.demand)[0] + half
        mean = shares.means(finish)
        if (value := float((mean * weight).sum())) > best:
            best, found = value, (shares.own, finish, shares.awaited, mean)
        mass += step + 1
        averaged += (mean - averaged) * ((step + 1) / mass)
        if best > cost - 0.5 or (step * len(half) >= 2 * _UNSTOPPED and stop()):
            break
        shares.move(finish, mean, size, _MOMENTUM)

    share, finish, awaited, mean = found
    # A term is rounded a few times for each of its cliques, for each break in its colours, and along its chains.
    breaks = len(np.unique(loads.release)) + len(model.instance.blocked.start) + len(model.rules.held_at)
    roundings = 4 * (np.bincount(loads.group) + breaks + 2) + (4 * len(half) + 8 * len(awaited)) * (len(awaited) > 0)
    parts = proved_sums(mean * weight, mean * weight * roundings * 2.0**-53, model.components[: len(weight)])
    return SplitBound(sum(parts), averaged, parts, loads.cliques, share, finish, awaited)


def _first_shares(model: Model) -> Shares:
    """The more crowded a clique, the larger its shares."""
    loads, precedences = model.loads, Precedences.of(model)
    clique = owners_of(loads.offsets)
    sizes = np.diff(loads.offsets)[clique]
    own, most = (sizes / loads.ports) ** 2, np.zeros(len(model.groups.weight))
    np.maximum.at(most, loads.group, own)
    own = np.where((sizes == 1) & (loads.vertex[clique] < 0), _ALONE * most[loads.group], own)
    return Shares(model.groups.weight, loads.group, own, precedences, most[precedences.follower])
