"""Lemma 3: an edge that lacks some colours gets them from the extra zone of its head's colour.

Two edges that meet share a zone only if they enter the same vertex (Lemma 2), and there they queue.
Phases 4 to 8 all take colours away from some edges and then top them up in this way.
"""

import numpy as np

from scheduler.semc.ptas.colour_sets import intervals, sizes, union
from scheduler.semc.ptas.orientation import Orientation
from scheduler.semc.ptas.zones import Zones
from scheduler.semc.runs import Floats, Ints, Runs


def top_up(
    sets: Runs, demand: Ints, orientation: Orientation, zones: Zones, priority: Ints | Floats, floor: Ints | None = None
) -> Runs:
    """Augments the colouring, and serves the edges that enter each vertex in order of priority, least first.

    Edge `e` gets none of the first `floor[e]` colours of its zone. If no edge lacks a colour, nothing moves.
    """
    lack = demand - sizes(sets)
    needy = np.flatnonzero(lack)
    if not len(needy):
        return sets
    queue = needy[np.argsort(priority[needy], kind="stable")]
    start = np.zeros_like(lack) if floor is None else floor.copy()
    given: dict[int, int] = {}
    for edge, head, colours in zip(queue.tolist(), orientation.head[queue].tolist(), lack[queue].tolist(), strict=True):
        start[edge] = first = max(start.item(edge), given.get(head, 0))
        given[head] = first + colours
    extra = zones.into_extra(intervals(start, start + lack), orientation.colour[orientation.head])
    return union(zones.augmented(sets), extra)
