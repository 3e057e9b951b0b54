"""No bound is ever above the optimum that brute force finds, and each is tight where it should be."""

from itertools import combinations

import numpy as np
import pytest

from scheduler.semc.bounds.crowding import crowding_bound
from scheduler.semc.bounds.odd_sets import overbooked
from scheduler.semc.bounds.priced import PricedBound
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.bounds.tiers import tiers_of
from scheduler.semc.components import component_labels
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.runs import Runs
from tests.support.instances import RULES, cycle, multigraph, side_by_side
from tests.support.ptas import optimum


def priced(instance, growth=0.01, tier_work=1e6, steps=300, odd=True):
    bound = PricedBound(instance, split_bound(Model.of(instance), 50), growth, tier_work, odd=odd)
    for step in range(steps):
        if odd and step in (steps // 4, steps // 2):
            bound.add_odd_sets()
        bound.step(step / steps)
    return bound.parts


@pytest.mark.parametrize("rules", RULES)
def test_no_bound_passes_the_optimum(rules):
    raised = 0
    for seed in range(16):
        instance = multigraph(seed, rules, vertices=4 + seed % 3)
        best, split = optimum(instance), split_bound(Model.of(instance), 50).bound
        assert split <= best
        assert sum(crowding_bound(instance, component_labels(instance))) <= best
        assert sum(priced(instance, growth=0.5, steps=100)) <= best
        assert sum(priced(instance, tier_work=6, steps=100)) <= best  # Cliques are cut into tiers.
        strongest = sum(priced(instance))
        assert split <= strongest <= best
        raised += strongest > split
    assert raised >= 2


def test_each_component_has_its_own_bound():
    parts = [multigraph(seed, "all", vertices=3, edges=4) for seed in range(10)]
    instance = side_by_side(parts)
    for bounds in (split_bound(Model.of(instance)).parts, priced(instance)):
        assert all(0.7 * optimum(part) <= bound <= optimum(part) for part, bound in zip(parts, bounds, strict=True))


@pytest.mark.parametrize(
    "ends", [([0] * 6, [1, 2, 3, 1, 2, 3]), ([0, 1, 2] * 2, [1, 2, 0] * 2)], ids=["star", "triangle"]
)
def test_the_split_bound_is_exact_on_one_clique(ends):
    instance = Instance.of(*ends, [7 * 10**9, 3, 10**9 + 1, 12, 5, 5], weight=[2, 1, 1, 5, 1, 3])
    best = instance.cost(first_fit(instance, np.argsort(instance.demand / instance.weight)))
    assert split_bound(Model.of(instance)).bound == best


def test_bounds_count_releases_and_windows():
    instance = Instance.of([0], [1], [4], release=[10], blocked=Runs.of([[(8, 20)], []]))
    assert split_bound(Model.of(instance)).bound == 24
    straddling = instance._replace(blocked=Runs.of([[(12, 20)], []]))
    assert split_bound(Model.of(straddling)).bound < sum(priced(straddling)) == 22


def test_the_priced_bound_sees_that_both_ends_need_the_same_colours():
    # Each vertex of an odd cycle could finish its edges at 4 and 8, but no colouring lets them all.
    assert split_bound(Model.of(cycle(5, 4))).bound == 30
    assert sum(crowding_bound(cycle(5, 4), np.zeros(5, np.int64))) == 35
    instance = multigraph(3, vertices=60, edges=80, longest=30)
    assert sum(priced(instance)) > 1.03 * split_bound(Model.of(instance)).bound


@pytest.mark.parametrize("corners", [5, 7])
def test_odd_sets_see_that_a_vertex_must_stand_idle(corners):
    instance = Instance.of(*np.array(list(combinations(range(corners), 2))).T, [10] * (corners * (corners - 1) // 2))
    best = 10 * (corners // 2) * sum(range(1, corners + 1))
    assert sum(priced(instance, odd=False)) < 0.92 * best
    assert 0.97 * best < sum(priced(instance, steps=600)) <= best


def test_each_odd_set_has_just_the_edges_among_its_vertices():
    instance = multigraph(0, vertices=12, edges=50)
    sets = overbooked(instance, np.full((50, 9), 0.4), np.arange(10.0), 300)
    assert 0 < len(sets.edge) <= 300
    for edges, room in zip(np.split(sets.edge, sets.offsets[1:-1]), sets.room, strict=True):
        inside = np.union1d(instance.u[edges], instance.v[edges])
        assert len(inside) == 2 * room + 1
        assert sorted(edges) == np.flatnonzero(np.isin(instance.u, inside) & np.isin(instance.v, inside)).tolist()


def test_crowding_is_exact_for_all_pairs_among_an_odd_number():
    instance = Instance.of(*np.array(list(combinations(range(7), 2))).T, [1] * 21)
    assert crowding_bound(instance, component_labels(instance)) == [3 * sum(range(1, 8))]


def test_tiers_hold_the_slopes_they_start_from_in_bands_that_do_not_overlap():
    instance = multigraph(0, "weighted", vertices=4, edges=30, longest=50)
    split = split_bound(Model.of(instance))
    edge = split.cliques.edge
    slope = split.share * instance.weight[edge]
    tiers = tiers_of(instance, split, slope, 4)
    assert np.diff(tiers.offsets).max() == 4
    assert (tiers.floor <= slope * (1 + 1e-12)).all()
    assert (slope <= tiers.ceiling * (1 + 1e-12)).all()
    first = tiers.member[tiers.offsets[:-1]]
    floor, ceiling = (band[first] / instance.demand[edge[first]] for band in (tiers.floor, tiers.ceiling))
    follows = np.isfinite(ceiling[1:])
    assert follows.any()
    assert ceiling[1:][follows] == pytest.approx(floor[:-1][follows])


@pytest.mark.parametrize("scale", [10**6, 10**13])
def test_rounding_is_safe_on_huge_numbers(scale):
    for seed in range(10):
        small = multigraph(seed, "weighted", vertices=4, edges=4)
        instance = small._replace(demand=small.demand * scale, weight=small.weight * scale)
        stretched = optimum(small) * scale**2
        assert (
            0.8 * stretched < split_bound(Model.of(instance), 50).bound <= sum(priced(instance, steps=100)) <= stretched
        )
