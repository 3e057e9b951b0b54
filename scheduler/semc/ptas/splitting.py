"""Phases 2 and 3: edges are large, small or frequent, and all but the large ones are cut loose from their tails."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.orientation import Orientation
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.runs import Flags, Ints, Runs


class EdgeKinds(NamedTuple):
    """Flags for the large, small and frequent edges. Each edge is of exactly one kind."""

    large: Flags
    small: Flags
    frequent: Flags


def classify(classes: Ints, head: Ints, parameters: Parameters) -> EdgeKinds:
    """Phase 2. At most D = F × window large edges enter a vertex."""
    _, group, members = np.unique(head * (classes.max() + 1) + classes, return_inverse=True, return_counts=True)
    highest = np.zeros(head.max() + 1, np.int64)
    np.maximum.at(highest, head, classes)
    frequent = members[group] > parameters.frequent
    small = ~frequent & (classes <= highest[head] - parameters.window)
    return EdgeKinds(~frequent & ~small, small, frequent)


def split(instance: Instance, orientation: Orientation, loose: Flags) -> Instance:
    """Phase 3. Each loose edge gets a tail of its own, and so is pendant."""
    tails, blocked = int(loose.sum()), instance.blocked
    own = instance.vertices + np.cumsum(loose) - 1
    return instance._replace(
        vertices=instance.vertices + tails,
        u=np.where(loose & (instance.u == orientation.tail), own, instance.u),
        v=np.where(loose & (instance.v == orientation.tail), own, instance.v),
        blocked=Runs(np.pad(blocked.offsets, (0, tails), mode="edge"), blocked.start, blocked.end),
    )
