"""Theorem 4's layers and strips, and which graphs the scheme takes."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.baker import colour_planar, cut_edges
from scheduler.semc.ptas.decomposition import decompose
from scheduler.semc.ptas.layering import planar_layers
from scheduler.semc.ptas.strips import STRIP, Strips
from scheduler.semc.ptas.suitability import layers_of, refuse_dense
from scheduler.semc.request import UnsuitableGraph
from tests.support import ptas as support


def grid(side, seed=0):
    return support.instance_of(support.triangulated_grid(side), np.random.default_rng(seed), 50)


def test_the_layers_of_a_grid_are_its_rings():
    instance = grid(9)
    rings = [min(x, y, 8 - x, 8 - y) for x in range(9) for y in range(9)]
    differing = np.flatnonzero(planar_layers(instance.vertices, instance.u, instance.v) != rings)
    assert set(differing) <= {8, 72}  # These corners have two neighbours, so an embedding may fold them in.


@pytest.mark.parametrize("strip", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_cuts_are_disjoint_and_leave_narrow_strips(seed, strip):
    whole = grid(24)
    instance = whole.take(np.flatnonzero(np.random.default_rng(seed).random(whole.edges) < 0.9))
    layers = layers_of(instance)
    cuts = [cut_edges(instance, layers, strip, offset) for offset in range(strip)]
    assert layers.max() > strip
    assert (sum(cuts) == abs(layers[instance.u] - layers[instance.v])).all()
    for cut in cuts:  # The heuristic may miss Bodlaender's 3t - 1 by a little. The whole graph needs over 20.
        assert decompose(instance.vertices, instance.u[~cut], instance.v[~cut]).width <= 3 * strip + 1
        assert decompose(instance.vertices, instance.u[cut], instance.v[cut]).width <= 3 * 2 - 1


@pytest.mark.parametrize("real_rules", [False, True])
def test_theorem_4_colours_strips_and_cut_together(real_rules):
    instance = grid(16)
    if real_rules:
        instance = support.with_real_rules(instance, np.random.default_rng(0), scale=20)
    outcome = colour_planar(instance, layers_of(instance), support.guide_of(instance), support.setting_of(strip=2))
    support.assert_valid(instance, outcome.colouring)
    assert outcome.counts["strips"] in (4, 5)
    assert outcome.width <= 5 < decompose(instance.vertices, instance.u, instance.v).width


def test_a_strip_solved_again_gains_and_moves_nothing_outside():
    instance = grid(12)
    layers, colouring = layers_of(instance), support.random_colouring(instance, np.random.default_rng(0))
    strips = Strips(instance, layers, support.guide_of(instance).share)
    for turn in range(4):
        better = strips.solve_again(turn, [colouring], support.setting_of(turn))
        outside = np.flatnonzero(cut_edges(instance, layers, STRIP, turn))
        support.assert_valid(instance, better)
        assert instance.cost(better) < instance.cost(colouring)
        assert better.take(outside).sets() == colouring.take(outside).sets()
        colouring = better


def test_each_component_may_be_planar_or_narrow():
    pairs = support.triangulated_grid(14) + list(combinations(range(196, 202), 2))
    layers = layers_of(support.instance_of(pairs, np.random.default_rng(0)))
    assert layers[:196].max() == 6
    assert not layers[196:].any()
    with pytest.raises(UnsuitableGraph, match="auto"):
        layers_of(support.instance_of([*pairs, (0, 196)], np.random.default_rng(0)))


def test_a_large_sparse_graph_is_refused_by_a_dense_minor():
    with pytest.raises(UnsuitableGraph, match="auto"):
        refuse_dense(support.instance_of(nx.random_regular_graph(3, 20_000, 0).edges, np.random.default_rng(0)))


@pytest.mark.parametrize("shape", ["grid", "8-tree", "matching", "parallel"])
def test_no_suitable_graph_has_a_dense_minor(shape):
    random = np.random.default_rng(0)
    pairs = {
        "grid": lambda: support.triangulated_grid(60),
        "8-tree": lambda: support.partial_ktree(random, 1500, 8, keep=1),
        "matching": lambda: np.arange(40_000).reshape(-1, 2),
        "parallel": lambda: [(0, 1)] * 5000,
    }[shape]()
    assert refuse_dense(Instance.of(*np.array(pairs).T, [1] * len(pairs))) is None
