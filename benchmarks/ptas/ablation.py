"""The scheme with one part taken out at a time. Budgets count work, so the costs are the same on any machine."""

import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, nullcontext
from unittest.mock import patch

import numpy as np

from benchmarks import families
from benchmarks.ptas import small
from benchmarks.solver.markdown import heading, row
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.ptas import baker, bounded_degree, construction, partial_ktree, programme, scheme
from scheduler.semc.ptas.splitting import EdgeKinds
from scheduler.semc.request import Request
from scheduler.semc.solver import solve

_GRAPHS = {
    "backbone": lambda random: families.backbone(random, 300),
    "Delaunay": lambda random: families.delaunay(random, 200),
    "tree": lambda random: families.tree(random, 1000),
    "partial 3-tree": lambda random: families.partial_ktree(random, 400, 3),
    "hubs, like jobs": lambda random: families.backup_hubs(random, 300),
    "hubs, unlike jobs": lambda random: families.backup_hubs(random, 300, spread=3),
}
_EFFORT = 0.4


def _pilot_for_a_pass(instance, layers, guide, setting):
    return partial_ktree.Construction(first_fit(instance, np.argsort(guide.finish, kind="stable")), 0, Counter())


def _pilot_for_a_choice(instance, walk, offered, share, states, *_):
    return programme.choose(instance, walk, offered, share, 2, stop=lambda: True)


def _all_large(classes, *_):
    return EdgeKinds(classes >= 0, classes < 0, classes < 0)


def _in_zones(instance, sets, edges, in_zones, *_):
    return in_zones() if len(edges) else sets


def tables() -> None:
    with ProcessPoolExecutor(2) as pool:
        passes, climbs = zip(*pool.map(_measure, _GRAPHS), strict=True)
    kinds = "Large / small / frequent"
    heading("One pass", kinds, "Pilot", "Zones always", "The pass", "Compacted", "No edge split", "Its time")
    for name, cells in zip(_GRAPHS, passes, strict=True):
        row(name, *cells)
    heading("The climb", "Greedy", "No pass", "No programme", "No annealing", "Lower bound")
    for name, cells in zip(_GRAPHS, climbs, strict=True):
        row(name, *cells)


def without_annealing(count: int) -> None:
    """How near the paper's own steps come on the small graphs, with the default budget."""
    graphs = [graph for _, graph in families.small_graphs(small.SEED, count)]
    with patch.object(scheme, "_ANNEALED_FROM", np.inf):
        costs = [graph.cost(solve(graph, "ptas", Request(epsilon=small.EPSILON)).colouring) for graph in graphs]
    over = np.divide(costs, small.best_known(graphs)) - 1
    heading("Without annealing", "Count", "Within 0.5% of the best known", "Worst")
    row("all", count, (over <= small.EPSILON).sum(), f"{over.max():.2%}")


def _measure(name):
    """Costs over that of the whole climb."""
    instance = _GRAPHS[name](np.random.default_rng(7))

    def climb(handicap):
        with handicap:
            return solve(instance, "ptas", Request(epsilon=0, effort=_EFFORT))

    def one_pass(*handicaps):
        made, construct = [], scheme.construct

        def noted(*arguments):
            began = time.process_time()
            made.extend((construct(*arguments), time.process_time() - began))
            return made[0]

        with ExitStack() as stack:
            for handicap in (*handicaps, patch.object(scheme, "construct", noted)):
                stack.enter_context(handicap)
            solve(instance, "ptas", Request(effort=0))
        return made

    whole = climb(nullcontext())
    best = instance.cost(whole.colouring)

    def over(*colourings):
        return [f"{instance.cost(colouring) / best:.3f}" for colouring in colourings]

    pilot, _ = one_pass(patch.object(construction, "colour_planar", _pilot_for_a_pass))
    zoned, _ = one_pass(*(patch.object(module, "repaired", _in_zones) for module in (baker, partial_ktree)))
    made, seconds = one_pass()
    unsplit, unsplit_seconds = one_pass(patch.object(partial_ktree, "classify", _all_large))
    kinds = " / ".join(str(made.counts[f"{kind}_edges"]) for kind in EdgeKinds._fields)
    compacted = [construction.compacted(instance, each.colouring) for each in (made, unsplit)]
    passes = kinds, *over(pilot.colouring, zoned.colouring, made.colouring, *compacted)
    handicaps = (
        patch.object(scheme, "construct", _pilot_for_a_pass),
        patch.object(bounded_degree, "choose", _pilot_for_a_choice),
        patch.object(scheme, "_ANNEALED_FROM", np.inf),
    )
    climbs = over(solve(instance, "greedy", Request()).colouring, *(climb(each).colouring for each in handicaps))
    return (*passes, f"× {unsplit_seconds / seconds:.1f}"), (*climbs, f"{whole.bound / best:.3f}")
