"""Before a phase opens a zone, which delays every edge, it tries the colours that are free."""

from collections import Counter
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.colour_sets import count, gathered, with_others_fixed
from scheduler.semc.runs import Ints, Runs, offsets_of


def repaired(
    instance: Instance, sets: Runs, edges: Ints, in_zones: Callable[[], Runs], epsilon: Fraction, counts: Counter[str]
) -> Runs:
    """Ends these edges' conflicts in free colours, if that is much cheaper than a zone may be; else the better way."""
    if not len(edges):
        return sets
    rest = with_others_fixed(instance, sets, edges)
    freely = sets.replaced(edges, first_fit(rest, np.argsort(sets.finish()[edges], kind="stable")))
    if instance.cost(freely) <= (1 + epsilon / 8) * instance.cost(sets):
        return freely
    best = min(freely, squeezed(in_zones()), key=instance.cost)
    counts["zones_opened"] += best is not freely
    return best


def squeezed(sets: Runs) -> Runs:
    """Leaves out the colours that no set has, so that a zone is open only as far as it is used.

    >>> squeezed(Runs.of([[(1, 2), (5, 7)], [(6, 9)]])).sets()
    [[(0, 3)], [(2, 5)]]
    """
    used = gathered(sets, np.zeros(count(sets), np.int64), 1)
    idle = used.start - offsets_of(used.end - used.start)[:-1]
    shift = idle[np.searchsorted(used.start, sets.start, side="right") - 1]
    return Runs.joined(count(sets), sets.owners(), sets.start - shift, sets.end - shift)
