"""Phase 4: small edges leave the main zone, which ends the conflicts of type 1."""

from scheduler.semc.ptas.colour_sets import only, sizes
from scheduler.semc.ptas.conflicts import RejoinedGraph
from scheduler.semc.runs import Runs


def recolour_small(graph: RejoinedGraph, sets: Runs) -> Runs:
    """The small edges in conflict that enter a vertex take its extra zone, shortest first."""
    return graph.topped_up(only(sets, sizes(graph.of_small(sets)) == 0), graph.instance.demand)
