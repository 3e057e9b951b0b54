"""Phase 1: rounding the demands up, so that they fall into few classes."""

from fractions import Fraction

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.zones import layer_starts
from scheduler.semc.runs import Ints, Runs

_LONGEST = 2**36  # Units of work in all. This leaves room in 64 bits for every augmentation.


def rounded(demand: Ints, growth: Fraction) -> tuple[Ints, Ints]:
    """The class of each demand, and the demand of that class, which is at most 1 + growth times as large.

    >>> [part.tolist() for part in rounded(np.array([1, 4, 5, 10]), Fraction(1, 2))]
    [[0, 3, 4, 6], [1, 4, 6, 13]]
    """
    starts = layer_starts(growth)
    classes = np.searchsorted(starts, demand)
    return classes, starts[classes]


def in_units(instance: Instance, rounding: Fraction) -> tuple[Instance, int]:
    """The instance with some colours taken together as one, and how many. Its colourings stay valid when stretched.

    The layers then start near the least demand, so their number depends on the spread of the demands, not their size.
    """
    blocked = instance.blocked
    horizon = instance.demand.sum(dtype=np.float64) + max(instance.release.max(), blocked.end.max(initial=0))
    unit = max(1, int(int(instance.demand.min()) * rounding / 4), int(horizon // _LONGEST))
    if unit > 1:
        blocked = Runs.of([(start // unit, -(-end // unit)) for start, end in runs] for runs in blocked.sets())
    demand, release = -(-instance.demand // unit), -(-instance.release // unit)
    return instance._replace(demand=demand, release=release, blocked=blocked), unit
