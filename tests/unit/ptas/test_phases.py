"""Theorem 3's eight phases, with constants so small that each has work to do."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from scheduler.semc.instance import Instance
from scheduler.semc.ptas import frequent, low
from scheduler.semc.ptas.bounded_degree import colour_bounded_degree
from scheduler.semc.ptas.colour_sets import intervals, sizes
from scheduler.semc.ptas.conflicts import RejoinedGraph
from scheduler.semc.ptas.decomposition import decompose
from scheduler.semc.ptas.orientation import Orientation, orient
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.ptas.partial_ktree import colour_partial_ktree
from scheduler.semc.ptas.pendant import degrees, pendant_edges
from scheduler.semc.ptas.repair import repaired
from scheduler.semc.ptas.rounding import in_units, rounded
from scheduler.semc.ptas.small import recolour_small
from scheduler.semc.ptas.splitting import EdgeKinds, classify, split
from scheduler.semc.ptas.traversal import traversal_of
from scheduler.semc.ptas.zones import Zones
from scheduler.semc.runs import Runs, ints
from tests.support import ptas as support

CONSTANTS = {"frequent": 2, "window": 3, "rounding": Fraction(1)}


def hubs(seed):
    random = np.random.default_rng(seed)
    pairs = support.partial_ktree(random, 200, 3)
    instance = support.instance_of(pairs + pairs[:20], random)
    return instance._replace(demand=np.ceil(random.lognormal(2, 1.3, instance.edges)).astype(np.int64))


def after_phase_3(seed):
    instance, setting = hubs(seed), support.setting_of(seed, **CONSTANTS)
    orientation = orient(decompose(instance.vertices, instance.u, instance.v), instance.u, instance.v)
    classes, demand = rounded(instance.demand, setting.parameters.rounding)
    instance, kinds = instance._replace(demand=demand), classify(classes, orientation.head, setting.parameters)
    loose = split(instance, orientation, ~kinds.large)
    sets = colour_bounded_degree(loose, traversal_of(loose, pendant_edges(loose)), support.guide_of(instance), setting)
    return (
        RejoinedGraph(instance, orientation, kinds, Zones.of(Fraction(1, 2), orientation.colours, Fraction(1, 4))),
        loose,
        sets,
    )


def conflicts(graph, sets):
    """How many pairs of edges clash, by the paper's type, found without the code under test."""
    _, tail, head = graph.orientation
    runs, found = sets.sets(), Counter()
    for vertex in range(graph.instance.vertices):
        here = np.flatnonzero((tail == vertex) | (head == vertex)).tolist()
        pieces = sorted((start, end, edge) for edge in here for start, end in runs[edge])
        open_runs = []
        for start, end, e in pieces:
            open_runs = [(until, f) for until, f in open_runs if until > start]
            for _, f in open_runs:
                leaving = [edge for edge in (e, f) if tail[edge] == vertex]
                often = sum(graph.kinds.frequent[leaving])
                if graph.kinds.small[leaving].any():
                    found[1] += 1
                else:
                    found[{(2, 2): 2, (2, 1): 3, (1, 1): 4}[len(leaving), often]] += 1
            open_runs.append((end, e))
    return set(found)


@pytest.mark.parametrize("epsilon", support.EPSILONS)
def test_phase_1_raises_no_demand_by_more_than_epsilon(epsilon):
    demand = np.concatenate((np.arange(1, 500), np.random.default_rng(0).integers(1, 10**12, 500)))
    classes, larger = rounded(demand, epsilon)
    assert (demand <= larger).all()
    assert ((larger - demand) * epsilon.denominator <= demand).all()
    assert len(set(zip(classes, larger, strict=True))) == len(set(larger)) <= 40 / epsilon


def test_phase_1_makes_the_work_the_same_at_any_scale():
    instance = hubs(0)
    coarse = [
        in_units(instance._replace(demand=instance.demand * scale), Fraction(1, 2)) for scale in (8_000, 8_000_000)
    ]
    assert coarse[0][0].demand.tolist() == coarse[1][0].demand.tolist()
    assert coarse[1][1] == 1000 * coarse[0][1]


def test_phase_2_sorts_edges_by_the_count_and_height_of_their_class():
    kinds = classify(ints([9, 7, 6, 0, 0, 0, 0]), ints([0, 0, 0, 0, 0, 0, 1]), Parameters(frequent=2, window=3))
    assert [np.flatnonzero(flags).tolist() for flags in kinds] == [[0, 1, 6], [2], [3, 4, 5]]


@pytest.mark.parametrize("seed", range(4))
def test_phase_3_leaves_a_core_of_bounded_degree(seed):
    graph, loose, sets = after_phase_3(seed)
    most = Parameters(**CONSTANTS).large_degree
    assert np.bincount(graph.orientation.head[graph.kinds.large]).max() <= most
    assert pendant_edges(loose)[~graph.kinds.large].all()
    assert degrees(loose, ~pendant_edges(loose)).max() <= most + 2 * graph.orientation.colours < degrees(loose).max()
    support.assert_valid(loose, sets)


@pytest.mark.parametrize("seed", range(4))
def test_each_phase_ends_its_own_type_of_conflict(seed):
    graph, _, sets = after_phase_3(seed)
    sets = frequent.reorder(graph, sets, np.random.default_rng(seed))
    assert conflicts(graph, sets) == {1, 2, 3, 4}
    sets = recolour_small(graph, sets)
    assert conflicts(graph, sets) == {2, 3, 4}
    sets = frequent.recolour_marked(graph, sets)
    assert conflicts(graph, sets) == {3, 4}
    sets = frequent.yield_to_frequent(graph, sets)
    assert conflicts(graph, sets) == {4}
    support.assert_valid(graph.instance, low.clear_entering(graph, sets))
    support.assert_valid(
        graph.instance, low.clear_entering(graph, low.raise_conflicting(graph, low.recolour_low(graph, sets)))
    )


def test_phase_5_makes_conflicts_of_type_2_rare():
    clients = 200
    tail, head = np.tile(np.arange(2, clients + 2), 2), np.repeat([0, 1], clients)
    everyone = np.ones(2 * clients, np.bool_)
    graph = RejoinedGraph(
        Instance.of(tail, head, [1] * 2 * clients),
        Orientation(ints([0, 1] + [2] * clients), tail, head),
        EdgeKinds(~everyone, ~everyone, everyone),
        Zones.of(Fraction(1, 6), 3, Fraction(1, 4)),
    )
    sets, random = intervals(tail - 2, tail - 1), np.random.default_rng(0)
    assert sizes(graph.among_frequent(sets)).all()
    marked = [sizes(graph.among_frequent(frequent.reorder(graph, sets, random))).mean() for _ in range(60)]
    assert 0 < np.mean(marked) <= 1 / clients + 1 / clients


def test_phases_7_and_8_raise_a_late_frequent_edge_and_delay_nothing_in_its_way():
    # Edge 0 is frequent and leaves vertex 1, which edge 1 enters. They clash at an early colour and at a late one.
    tail, head, is_frequent = ints([1, 2]), ints([0, 1]), np.array([True, False])
    zones = Zones.of(Fraction(1, 4), 2, Fraction(1, 4))
    kinds = EdgeKinds(~is_frequent, np.zeros(2, np.bool_), is_frequent)
    graph = RejoinedGraph(Instance.of(tail, head, [10, 2000]), Orientation(ints([0, 1, 0]), tail, head), kinds, zones)
    sets = Runs.of([[(0, 5), (1500, 1505)], [(0, 2000)]])

    assert low.recolour_low(graph, sets).sets() == sets.sets()
    raised = low.raise_conflicting(graph, sets)
    assert raised.start[0] >= 2 * 10 / zones.epsilon
    assert raised.finish().tolist() == zones.augmented(sets).finish().tolist()
    assert conflicts(graph, raised) == {4}
    cleared = low.clear_entering(graph, raised)
    support.assert_valid(graph.instance, cleared)
    assert cleared.finish().tolist() == zones.augmented(raised).finish().tolist()

    support.assert_valid(graph.instance, low.recolour_low(graph, Runs.of([[(0, 10)], [(0, 2000)]])))


@pytest.mark.parametrize("real_rules", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_theorem_3_meets_every_kind_of_edge_and_conflict(seed, real_rules):
    instance = hubs(seed)
    if real_rules:
        instance = support.with_real_rules(instance, np.random.default_rng(seed), scale=10)
    outcome = colour_partial_ktree(instance, support.guide_of(instance), support.setting_of(seed, **CONSTANTS))
    support.assert_valid(instance, outcome.colouring)
    assert sum(outcome.counts[f"{kind}_edges"] for kind in EdgeKinds._fields) == instance.edges
    assert all(outcome.counts[f"{kind}_edges"] for kind in EdgeKinds._fields)
    assert all(outcome.counts[f"type_{kind}_conflicts"] for kind in "1234")


def test_theorem_3_reaches_phase_8_at_a_hub_of_hubs():
    # Edges to the root queue so long that they are not low, and their tails are busy until then.
    spokes, leaves = 400, 3
    pairs = [(0, spoke) for spoke in range(1, spokes + 1)]
    pairs += [(1 + leaf // leaves, spokes + 1 + leaf) for leaf in range(spokes * leaves)]
    instance = Instance.of(*np.array(pairs).T, [1] * spokes + [256] * spokes * leaves)
    outcome = colour_partial_ktree(instance, support.guide_of(instance), support.setting_of(**CONSTANTS))
    support.assert_valid(instance, outcome.colouring)
    assert outcome.counts["type_4_conflicts"] > 8 * 4**2


def test_one_small_edge_in_conflict_takes_free_colours_and_delays_no_other():
    instance, counts = Instance.of([0, 1, 1], [1, 2, 3], [1000, 1, 5]), Counter()
    sets = Runs.of([[(6, 1006)], [(0, 1)], [(0, 5)]])
    after = repaired(instance, sets, ints([1]), lambda: pytest.fail("a zone was opened"), Fraction(1, 4), counts)
    assert after.sets() == [[(6, 1006)], [(5, 6)], [(0, 5)]]


def test_a_zone_is_opened_where_free_colours_come_too_late_and_only_as_far_as_it_is_used():
    instance = Instance.of([0, 1], [1, 2], [1000, 1])
    sets, counts = Runs.of([[(0, 1000)], [(0, 1)]]), Counter()
    after = repaired(
        instance, sets, ints([1]), lambda: Runs.of([[(0, 4), (9, 1005)], [(4, 5)]]), Fraction(1, 4), counts
    )
    assert after.sets() == [[(0, 4), (5, 1001)], [(4, 5)]]
    assert counts["zones_opened"] == 1
