"""The claim of each of Lemmas 1 to 5, on seeded cases."""

import math
from fractions import Fraction
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
import pytest

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.blocks import Blocks, unions
from scheduler.semc.ptas.bounded_degree import colour_bounded_degree
from scheduler.semc.ptas.colour_sets import count, intervals, sizes
from scheduler.semc.ptas.decomposition import decompose
from scheduler.semc.ptas.families import Spectrum, listed
from scheduler.semc.ptas.orientation import orient
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.ptas.pendant import degrees, pendant_edges
from scheduler.semc.ptas.top_up import top_up
from scheduler.semc.ptas.vizing import vizing_types
from scheduler.semc.ptas.walk import walk_of
from scheduler.semc.ptas.zones import Zones
from scheduler.semc.runs import Runs, ints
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


@pytest.mark.parametrize("seed", range(12))
def test_lemma_4_whole_blocks_stretch_the_makespan_by_a_block_for_each_type(seed):
    random = np.random.default_rng(seed)
    instance = support.instance_of([(0, 1), (1, 2), (2, 0), (2, 3), (3, 0)], random, 10 ** (2 + seed % 6))
    makespan = int(support.random_colouring(instance, random).end.max())
    size = -(-makespan // 5)
    start = size * np.arange(5 + degrees(instance).max() + 1)
    families = [unions(start, start + size, int(demand), 1000) for demand in instance.demand]
    assert all(count(family) <= 2 ** len(start) for family in families)

    def colourable(edge, used):
        if edge == instance.edges:
            return True
        u, v = instance.u[edge], instance.v[edge]
        members = ({b for a, z in runs for b in range(a, z, size)} for runs in families[edge].sets())
        fitting = (blocks for blocks in members if not blocks & (used[u] | used[v]))
        return any(colourable(edge + 1, used | {u: used[u] | one, v: used[v] | one}) for one in fitting)

    assert colourable(0, dict.fromkeys(range(4), frozenset()))


@pytest.mark.parametrize("seed", range(12))
def test_lemma_4_the_unions_are_all_that_need_their_last_block(seed):
    random = np.random.default_rng(seed)
    borders = np.cumsum(random.integers(1, 5, 9))
    blocks = [set(range(a, z)) for a, z in pairwise(borders)]
    demand = int(random.integers(1, 12))
    picks = (pick for n in range(1, 9) for pick in combinations(blocks, n))
    wanted = [set().union(*pick) for pick in picks if 0 <= sum(map(len, pick)) - demand < len(pick[-1])]
    found = support.colours(unions(borders[:-1], borders[1:], demand, len(wanted)))
    assert sorted(map(sorted, found)) == sorted(map(sorted, wanted))
    assert unions(borders[:-1], borders[1:], demand, len(wanted) - 1) is None


@pytest.mark.parametrize("in_layer", [1, 3, 16])
def test_lemma_4_a_layer_has_a_fixed_number_of_blocks(in_layer):
    blocks = Blocks.of(Fraction(1, 4), in_layer)
    for layer in (3, 30, 120):
        low, high = blocks.bounds[layer : layer + 2].tolist()
        borders = blocks.borders(low, high, in_layer)
        assert (borders[0], borders[-1]) == (low, high)
        assert (blocks.up(borders[:-1] + 1) == borders[1:]).all()
        assert (blocks.down(borders[1:] - 1) == borders[:-1]).all()


def test_lemma_5_the_size_of_a_family_does_not_grow_with_the_demand():
    members = []
    for demand in (10**3, 10**6, 10**9, 10**12):
        instance, core = Instance.of([0, 1, 2], [1, 2, 0], [demand] * 3), np.arange(3)
        spectrum = Spectrum.of(instance, core, Parameters(growth=Fraction(1), type_zones=Fraction(1, 2), blocks=1))
        family = listed(instance, core[:1], spectrum, 2**18)[0]
        assert (sizes(family) >= demand - spectrum.zones.epsilon * demand / 2).all()
        members.append(count(family))
    assert max(members) < 4 * min(members)


@pytest.mark.parametrize("seed", range(10))
def test_lemma_5_a_colouring_cut_down_to_the_families_is_little_worse(seed):
    random = np.random.default_rng(seed)
    instance = support.instance_of(support.partial_ktree(random, 14, 2, keep=1), random, 10 ** (3 + seed % 5))
    before, core = support.random_colouring(instance, random), np.arange(instance.edges)
    slack = Fraction(1, 4 + 3 * seed)
    spectrum = Spectrum.of(instance, core, Parameters(type_zones=slack, blocks=math.ceil(8 / slack)))
    families = spectrum.families(instance, core, before)

    chosen = families.sets.take(families.pilot)
    after = spectrum.completed(instance, chosen)

    assert spectrum.blocks.within(chosen).sets() == chosen.sets() != before.sets()
    support.assert_valid(instance, after)
    assert instance.cost(before) < instance.cost(after) <= (1 + 2 * slack) * instance.cost(before)


@pytest.mark.parametrize("seed", range(10))
def test_lemma_5_the_whole_families_hold_a_colouring_near_the_optimum(seed):
    instance = support.tiny(np.random.default_rng(seed))
    setting = support.setting_of(draws=None, states=2**12, type_zones=Fraction(1, 2), blocks=1)
    walk = walk_of(instance, pendant_edges(instance))
    colouring, exhaustive = colour_bounded_degree(instance, walk, support.guide_of(instance), setting)
    support.assert_valid(instance, colouring)
    assert exhaustive
    assert instance.cost(colouring) <= 1.5 * support.optimum(instance)


def test_lemma_5_an_edge_that_would_wait_too_long_takes_the_zone_of_its_type():
    instance = Instance.of([0, 1, 2], [1, 2, 0], [10_000, 10_000, 1])
    late = Runs.of([[(0, 10_000)], [(10_000, 20_000)], [(20_000, 20_001)]])
    spectrum = Spectrum.of(instance, ints([0, 1, 2]), Parameters())
    families = spectrum.families(instance, ints([0, 1, 2]), late)
    colouring = spectrum.completed(instance, families.sets.take(families.pilot))
    support.assert_valid(instance, colouring)
    assert colouring.finish()[2] <= 2 / spectrum.zones.epsilon
