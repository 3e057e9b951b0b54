"""Phases 5 and 6: a random order makes conflicts of types 2 and 3 rare, and the extra zones take those that stay."""

import numpy as np

from scheduler.semc.ptas.colour_sets import difference, only, sizes
from scheduler.semc.ptas.conflicts import RejoinedGraph
from scheduler.semc.runs import Runs


def reorder(graph: RejoinedGraph, sets: Runs, random: np.random.Generator) -> Runs:
    """Phase 5. The frequent edges of one class and weight that enter one vertex exchange their sets at random."""
    edges = np.flatnonzero(graph.kinds.frequent)
    alike = (graph.instance.weight[edges], graph.instance.demand[edges], graph.orientation.head[edges])
    source = np.arange(graph.instance.edges)
    source[edges[np.lexsort(alike)]] = edges[np.lexsort((random.random(len(edges)), *alike))]
    return sets.take(source)


def best_reordering(graph: RejoinedGraph, sets: Runs, shuffles: int, random: np.random.Generator) -> Runs:
    """The one of some reorderings that leaves the fewest colours in conflicts of types 2 and 3."""

    def at_stake(reordered: Runs) -> int:
        return int(sizes(graph.among_frequent(reordered)).sum() + sizes(graph.of_large(reordered)).sum())

    return min((reorder(graph, sets, random) for _ in range(shuffles)), key=at_stake)


def recolour_marked(graph: RejoinedGraph, sets: Runs) -> Runs:
    """Phase 5. A frequent edge in a conflict of type 2 is marked, and moves to the extra zone of its head."""
    marked = sizes(graph.among_frequent(sets)) > 0
    return graph.topped_up(only(sets, ~marked), graph.instance.demand)


def yield_to_frequent(graph: RejoinedGraph, sets: Runs) -> Runs:
    """Phase 6. A large edge gives up its colours in conflicts of type 3.

    One that loses more than εx/2 is marked, and gets them back after the others. Those are served in order of finish,
    as in Lemma 3, so that they end no later.
    """
    lost = graph.of_large(sets)
    if not len(lost.start):
        return sets
    demand = graph.instance.demand
    marked = sizes(lost) > float(graph.zones.epsilon) * demand / 2
    order = np.lexsort((np.where(marked, demand, sets.finish()), marked))
    return graph.topped_up(difference(sets, lost), np.argsort(order))
