"""Lemmas 4 and 5: what the families hold, in which order, and how near the optimum they come."""

from itertools import combinations, islice, pairwise

import numpy as np
import pytest

from scheduler.semc.bounds.split import split_bound
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.exact import solve_exactly
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.ptas.blocks import Blocks
from scheduler.semc.ptas.colour_sets import sizes
from scheduler.semc.ptas.exhaustion import exhaust
from scheduler.semc.ptas.families import drawn, listed, windows
from scheduler.semc.ptas.multipliers import Multipliers
from scheduler.semc.ptas.parameters import blocks_for
from scheduler.semc.ptas.vizing import vizing_types
from scheduler.semc.runs import Runs
from tests.support import ptas as support
from tests.support.instances import cycle


def family(instance, edge, blocks):
    borders = blocks.borders(*np.array(windows(instance, blocks))[:, edge].tolist())
    return listed(instance, edge, borders, Multipliers.of(instance, split_bound(Model.of(instance))))


def clash(one, other):
    return any(start < other_end and other_start < end for start, end in one for other_start, other_end in other)


def late(instance, bits):
    """A poor pilot."""
    return first_fit(instance._replace(release=2 * instance.demand), np.arange(instance.edges), bits)


def ample():
    return support.setting_of(members=2**14, states=2**14)


def exact_optimum(instance):
    """The bound of the search over orders, which shares nothing with the families."""
    return solve_exactly(
        Model.of(instance), instance.cost(support.random_colouring(instance, np.random.default_rng(0))), 10**8
    )[0]


@pytest.mark.parametrize("bits", [0, 2, 5])
def test_a_layer_has_a_fixed_number_of_blocks_which_finer_ones_divide(bits):
    for layer in (7, 20, 50):
        borders = Blocks(bits).borders(2**layer, 2 ** (layer + 1))
        assert np.diff(borders).tolist() == [2 ** (layer - bits)] * 2**bits
        assert set(borders) < set(Blocks(bits + 1).borders(2**layer, 2 ** (layer + 1)))


@pytest.mark.parametrize("seed", range(12))
def test_a_family_is_every_union_that_needs_its_lowest_block_best_first(seed):
    random = np.random.default_rng(seed)
    instance, borders = support.tiny(random, longest=11), np.cumsum(random.integers(1, 5, 10))
    blocks = [set(range(start, end)) for start, end in pairwise(borders)]
    picks = (pick for size in range(1, 10) for pick in combinations(blocks, size))
    wanted = [set().union(*pick) for pick in picks if 0 <= sum(map(len, pick)) - instance.demand[0] < len(pick[0])]

    members = list(listed(instance, 0, borders, Multipliers.of(instance, split_bound(Model.of(instance)))))

    assert sorted(map(sorted, support.colours(Runs.of(runs for _, runs in members)))) == sorted(map(sorted, wanted))
    assert all(one.excess <= other.excess + 1e-9 for one, other in pairwise(members))


@pytest.mark.parametrize("seed", range(12))
def test_no_colouring_costs_less_than_the_bound_and_the_excess_of_its_members(seed):
    random = np.random.default_rng(seed)
    instance = support.tiny(random, longest=2)._replace(weight=random.integers(1, 4, 5))
    colouring, multipliers = (
        support.random_colouring(instance, random),
        Multipliers.of(instance, split_bound(Model.of(instance))),
    )
    excess = [
        next(member.excess for member in family(instance, edge, Blocks(20)) if member.runs == runs)
        for edge, runs in enumerate(colouring.sets())
    ]
    assert min(excess) >= -1e-9
    assert multipliers.bound + sum(excess) <= instance.cost(colouring) + 1e-9


def test_a_family_too_large_to_list_gives_its_first_members_at_once():
    members = [member.runs for member in islice(family(cycle(5, 10**9), 0, Blocks(8)), 200)]
    assert len(set(map(tuple, members))) == 200
    assert (sizes(Runs.of(members)) >= 10**9).all()


def test_the_size_of_a_family_does_not_grow_with_the_demand():
    assert len({sum(1 for _ in family(cycle(3, 7 << scale), 0, Blocks(1))) for scale in (10, 20, 40)}) == 1


@pytest.mark.parametrize("bits", [7, 9, 12])
@pytest.mark.parametrize("seed", range(8))
def test_lemma_5_the_families_hold_a_colouring_within_the_ratio_of_the_optimum(seed, bits):
    random = np.random.default_rng(seed)
    instance, blocks = support.instance_of(combinations(range(4), 2), random, 10**6, 10**4), Blocks(bits)
    types = vizing_types(instance.vertices, instance.u, instance.v).max() + 1
    low, high = windows(instance, blocks)
    borders = blocks.borders(0, 10**8)
    inside = instance._replace(release=borders[np.searchsorted(borders, low)])
    sets = drawn(inside, support.guide_of(instance).finish, blocks, 30, random, lambda: False)
    best = min((sets.take(np.arange(6) + 6 * draw) for draw in range(30)), key=instance.cost)

    support.assert_valid(instance._replace(demand=sizes(best)), best)
    assert (sizes(best) >= instance.demand).all()
    assert {*best.start, *best.end} <= set(borders)
    assert (best.finish() <= high).all()
    assert exact_optimum(instance) < instance.cost(best) <= min(2, blocks.ratio(types)) * exact_optimum(instance)


@pytest.mark.parametrize("bits", [0, 1])
@pytest.mark.parametrize("seed", range(6))
def test_the_programme_finds_the_best_within_whole_families_at_any_scale(seed, bits):
    instance = support.instance_of([(0, 1), (1, 2), (2, 3), (3, 0)], np.random.default_rng(seed), 10**6, 5 * 10**5)
    sets = [[runs for _, runs in family(instance, edge, Blocks(bits))] for edge in range(4)]
    finish = [np.array([runs[-1][1] for runs in each]) for each in sets]
    costs = [  # Of each edge with each set, and infinite where the next edge's set clashes with that.
        np.where(
            [[clash(one, other) for other in sets[(edge + 1) % 4]] for one in sets[edge]], np.inf, finish[edge][:, None]
        )
        for edge in range(4)
    ]
    halves = [(costs[edge][:, :, None] + costs[edge + 1]).min(axis=1) for edge in (0, 2)]
    best = (halves[0] + halves[1].T).min()

    found = exhaust(instance, late(instance, bits), Blocks(bits), int(best), ample())

    support.assert_valid(instance, found.colouring)
    assert exact_optimum(instance) <= instance.cost(found.colouring) <= best < instance.cost(late(instance, bits))


@pytest.mark.parametrize("types", [1, 4, 30])
@pytest.mark.parametrize("epsilon", [2, 0.5, 0.05, 0.001])
def test_the_blocks_of_the_proof_leave_part_of_epsilon_over(epsilon, types):
    assert 1 < Blocks.of(blocks_for(epsilon), types).ratio(types) < 1 + 0.6 * epsilon


def test_a_family_keeps_to_releases_windows_and_unbroken_edges():
    blocked = Runs.of([[(4, 6)], [], []])
    instance = Instance.of([0, 1], [1, 2], [2, 2], release=[1, 0], unbroken=[True, False], blocked=blocked)
    starts = sorted(start for _, ((start, _),) in family(instance, 0, Blocks(20)))
    assert starts[:4] == [1, 2, 6, 7]


@pytest.mark.parametrize(("corners", "demand", "optimum"), [(3, 7, 42), (4, 5, 60)], ids=["triangle", "K4"])
@pytest.mark.parametrize(("scale", "bits", "ratio"), [(1, 20, 1), (10**6, 1, 1.5)])
def test_a_clique_is_exhausted_at_any_scale(corners, demand, optimum, scale, bits, ratio):
    instance = support.instance_of(combinations(range(corners), 2), np.random.default_rng(0), *[demand * scale] * 2)
    found = exhaust(instance, late(instance, bits), Blocks(bits), int(ratio * optimum * scale), ample())
    support.assert_valid(instance, found.colouring)
    assert found.ran
    assert optimum * scale <= instance.cost(found.colouring) <= ratio * optimum * scale
