"""Theorem 3: partial k-trees of any degree, in eight phases."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.semc.bounds.guide import Guide
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.bounded_degree import AttemptContext, colour_bounded_degree
from scheduler.semc.ptas.colour_sets import trimmed
from scheduler.semc.ptas.conflicts import RejoinedGraph
from scheduler.semc.ptas.decomposition import decompose
from scheduler.semc.ptas.frequent import best_reordering, recolour_marked, yield_to_frequent
from scheduler.semc.ptas.low import clear_entering, raise_conflicting, recolour_low
from scheduler.semc.ptas.orientation import orient
from scheduler.semc.ptas.pendant import pendant_edges
from scheduler.semc.ptas.repair import repaired
from scheduler.semc.ptas.rounding import rounded
from scheduler.semc.ptas.small import recolour_small
from scheduler.semc.ptas.splitting import classify, split
from scheduler.semc.ptas.stopping import give_up_if_huge
from scheduler.semc.ptas.traversal import traversal_of
from scheduler.semc.ptas.zones import Zones
from scheduler.semc.runs import Runs


class Construction(NamedTuple):
    """The colouring that Theorem 3 builds, with the width and the counts to report."""

    colouring: Runs
    width: int
    counts: Counter[str]  # Of the edges of each kind, and of those in each type of conflict.


def colour_partial_ktree(instance: Instance, guide: Guide, setting: AttemptContext) -> Construction:
    parameters = setting.parameters
    decomposition = decompose(instance.vertices, instance.u, instance.v, stop=setting.stop)
    orientation = orient(decomposition, instance.u, instance.v)

    classes, demand = rounded(instance.demand, parameters.rounding)
    kinds = classify(classes, orientation.head, parameters)
    # Only frequent edges exchange their sets, so only they need equal demands.
    larger = instance._replace(demand=np.where(kinds.frequent, demand, instance.demand))
    loose = split(larger, orientation, ~kinds.large)
    traversal = traversal_of(loose, pendant_edges(loose) | ~kinds.large, setting.stop)
    sets = colour_bounded_degree(loose, traversal, guide, setting)

    counts = Counter({f"{kind}_edges": int(flags.sum()) for kind, flags in kinds._asdict().items()})
    if not kinds.large.all():
        give_up_if_huge(instance.edges, setting.stop)
        zones = Zones.of(parameters.zone, orientation.colours, parameters.growth)
        sets = _resolve(RejoinedGraph(larger, orientation, kinds, zones), sets, setting, counts)
        sets = within_rules(instance, sets)
    return Construction(trimmed(sets, instance.demand), decomposition.width, counts)


def within_rules(instance: Instance, sets: Runs) -> Runs:
    """Zones know nothing of releases, unbroken edges and blocked colours. With those, only the order is kept."""
    return sets if instance.plain else in_order_of_finish(instance, sets)


def in_order_of_finish(instance: Instance, sets: Runs) -> Runs:
    return first_fit(instance, np.argsort(sets.finish(), kind="stable"))


def _resolve(graph: RejoinedGraph, sets: Runs, setting: AttemptContext, counts: Counter[str]) -> Runs:
    """Phases 4 to 8."""

    def settle(sets: Runs, conflict: int, at_stake: Runs, in_zones: Callable[[RejoinedGraph, Runs], Runs]) -> Runs:
        edges = np.flatnonzero(np.diff(at_stake.offsets))
        counts[f"type_{conflict}_conflicts"] = len(edges)
        return repaired(graph.instance, sets, edges, lambda: in_zones(graph, sets), graph.zones.epsilon, counts)

    if not graph.kinds.frequent.any():
        return settle(sets, 1, graph.of_small(sets), recolour_small)
    # Phase 5's reordering comes first, since small edges that stay in the main zone could be in its way.
    sets = best_reordering(graph, sets, setting.parameters.shuffles, setting.random)
    sets = settle(sets, 1, graph.of_small(sets), recolour_small)
    sets = settle(sets, 2, graph.among_frequent(sets), recolour_marked)
    sets = settle(sets, 3, graph.of_large(sets), yield_to_frequent)
    return settle(sets, 4, graph.of_leaving(sets), _phases_7_and_8)


def _phases_7_and_8(graph: RejoinedGraph, sets: Runs) -> Runs:
    return clear_entering(graph, raise_conflicting(graph, recolour_low(graph, sets)))
