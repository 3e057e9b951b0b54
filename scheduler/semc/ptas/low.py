"""Phases 7 and 8: a frequent edge in a conflict of type 4 keeps to high colours, and the edges in its way go lower."""

import numpy as np

from scheduler.semc.ptas.colour_sets import difference, narrowed, only, sizes
from scheduler.semc.ptas.conflicts import RejoinedGraph
from scheduler.semc.runs import Runs


def recolour_low(graph: RejoinedGraph, sets: Runs) -> Runs:
    """Phase 7. A conflicting frequent edge that ends by 8x/ε² is low, and moves to the extra zone of its head."""
    demand = graph.instance.demand
    low = sets.finish() <= 8 / float(graph.zones.epsilon) ** 2 * demand
    return graph.topped_up(only(sets, ~(low & (sizes(graph.of_leaving(sets)) > 0))), demand)


def raise_conflicting(graph: RejoinedGraph, sets: Runs) -> Runs:
    """Phase 7. Any other gives up its colours below 2x/ε, for colours of the extra zone above that."""
    demand = graph.instance.demand
    lowest = np.ceil(2 / float(graph.zones.epsilon) * demand).astype(np.int64) * (sizes(graph.of_leaving(sets)) > 0)
    high = narrowed(sets, np.maximum(sets.start, lowest[sets.owners()]), sets.end)
    return graph.topped_up(high, demand, floor=2 * demand)  # No extra zone has 2x colours below 2x/ε.


def clear_entering(graph: RejoinedGraph, sets: Runs) -> Runs:
    """Phase 8. An edge that enters the tail of a frequent edge gives up the colours that they share."""
    lost = graph.of_entering(sets)
    return graph.topped_up(difference(sets, lost), sets.finish()) if len(lost.start) else sets
