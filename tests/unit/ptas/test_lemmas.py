"""The claim of each of Lemmas 1 to 3, on seeded cases."""

from fractions import Fraction
from itertools import product

import networkx as nx
import numpy as np
import pytest

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.colour_sets import intervals
from scheduler.semc.ptas.decomposition import decompose
from scheduler.semc.ptas.orientation import orient
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.ptas.pendant import degrees
from scheduler.semc.ptas.top_up import top_up
from scheduler.semc.ptas.vizing import vizing_types
from scheduler.semc.ptas.zones import Zones
from scheduler.semc.runs import Runs
from tests.support import ptas as support

ZONES = [
    Zones.of(epsilon, extra, growth)
    for epsilon, extra in product(support.EPSILONS, (1, 2, 3, 8))
    if epsilon <= Fraction(1, 2 * extra)
    for growth in (epsilon / 2, Parameters().growth)
]


@pytest.mark.parametrize("zones", ZONES)
def test_lemma_1_each_zone_has_its_colours_early_enough(zones):
    c = np.concatenate((np.arange(1, 3000), np.random.default_rng(1).integers(3000, 10**12, 300)))
    top, bottom = zones.epsilon.as_integer_ratio()
    assert (zones.augmented(intervals(c - 1, c)).finish() <= c + c * top * zones.extra_zones // bottom).all()
    for zone in range(zones.extra_zones):
        finish = zones.into_extra(intervals(c - 1, c), np.full(len(c), zone)).finish()
        assert (finish * top <= 2 * c * bottom).all()
        assert (finish == zones.extra_finish(c, np.full(len(c), zone))).all()


@pytest.mark.parametrize("zones", ZONES)
def test_lemma_1_the_zones_share_out_all_colours(zones):
    layer, extra = np.searchsorted(zones.main, 2000), zones.extra_zones
    main = zones.augmented(Runs.of([[(0, zones.main[layer])]]))
    others = zones.into_extra(Runs.of([[(0, zones.extra[layer])]] * extra), np.arange(extra))
    used = sorted(colour for zone in support.colours(main) + support.colours(others) for colour in zone)
    assert used == list(range(zones.main[layer] + extra * zones.extra[layer]))


@pytest.mark.parametrize(("seed", "k"), list(product(range(5), (1, 2, 3, 5))))
def test_lemma_2_out_neighbours_are_few_and_differ_in_colour(seed, k):
    random = np.random.default_rng(seed)
    whole = seed % 2
    pairs = support.partial_ktree(random, 60, k, keep=1 if whole else 0.7)
    u, v = np.array(pairs + pairs[:9]).T
    decomposition = decompose(60, u, v)
    assert decomposition.width == k if whole else decomposition.width <= k + 1

    bags = {vertex: {vertex, *decomposition.above[vertex]} for vertex in decomposition.order}
    tree = nx.empty_graph(60)
    for vertex, above in enumerate(decomposition.above):
        tree.add_edges_from((vertex, parent) for parent in sorted(above, key=decomposition.order.index)[:1])
    assert nx.is_forest(tree)
    assert all(any(set(pair) <= bag for bag in bags.values()) for pair in pairs)
    assert all(nx.is_connected(tree.subgraph(n for n, bag in bags.items() if vertex in bag)) for vertex in range(60))

    colour, tail, head = orientation = orient(decomposition, u, v)
    assert orientation.colours <= decomposition.width + 1
    assert (np.sort([tail, head], axis=0) == np.sort([u, v], axis=0)).all()
    for vertex in range(60):
        closed = list({vertex, *head[tail == vertex].tolist()})
        assert len(set(colour[closed].tolist())) == len(closed) <= decomposition.width + 1


@pytest.mark.parametrize(("seed", "k"), list(product(range(8), (1, 2, 3))))
def test_lemma_3_demands_grow_by_epsilon_for_a_bounded_delay(seed, k):
    random = np.random.default_rng(seed)
    instance = support.instance_of(support.partial_ktree(random, 40, k), random, 5000)
    before = support.random_colouring(instance, random)
    orientation = orient(decompose(instance.vertices, instance.u, instance.v), instance.u, instance.v)
    zones = Zones.of(Fraction(1, 8 + 4 * seed), orientation.colours, Parameters().growth)
    epsilon = zones.epsilon / 2
    larger = instance._replace(demand=instance.demand + instance.demand // epsilon.denominator)

    after = top_up(before, larger.demand, orientation, zones, before.finish())

    support.assert_valid(larger, after)
    assert (after.finish() <= float(1 + 2 * orientation.colours * epsilon) * before.finish()).all()


@pytest.mark.parametrize("seed", range(25))
def test_vizing_types_number_one_more_than_the_degree(seed):
    graph = nx.gnp_random_graph(14, 0.9, seed) if seed % 2 else nx.random_regular_graph(5, 30, seed)
    u, v = np.random.default_rng(seed).permutation(list(graph.edges)).T
    for copies, most in ((0, lambda degree: degree + 1), (20, lambda degree: 2 * degree - 1)):
        instance = Instance.of(np.append(u, v[:copies]), np.append(v, u[:copies]), [1] * (len(u) + copies))
        kind = vizing_types(instance.vertices, instance.u, instance.v)
        support.assert_valid(instance, intervals(kind, kind + 1))
        assert kind.max() < most(degrees(instance).max())
