"""Theorem 2's programme, beside brute force."""

from itertools import combinations, product

import numpy as np
import pytest

from scheduler.semc.bounds.split import split_bound
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.ptas.blocks import Blocks
from scheduler.semc.ptas.colour_sets import chained
from scheduler.semc.ptas.exhaustion import prove
from scheduler.semc.ptas.families import drawn
from scheduler.semc.ptas.pendant import pendant_edges
from scheduler.semc.ptas.programme import Families, OutOfMemory, choose
from scheduler.semc.ptas.traversal import traversal_of
from scheduler.semc.runs import Runs
from tests.support import ptas as support


def families_from(instance, colourings):
    sets = chained(colourings)
    return Families.of(instance.edges, np.tile(np.arange(instance.edges), len(colourings)), sets)


def ample():
    return support.setting_of(members=2**14, states=2**14)


def without_pendant_edges(instance):
    return traversal_of(instance, np.zeros(instance.edges, np.bool_))


@pytest.mark.parametrize("seed", range(30))
def test_the_choice_is_the_cheapest_of_all_that_fit(seed):
    random = np.random.default_rng(seed)
    pairs = support.partial_ktree(random, 9, 1 + seed % 3)[-7:]
    instance = support.with_real_rules(support.instance_of(pairs, random), random)
    colourings = [support.random_colouring(instance, random) for _ in range(3)]
    offers = list(zip(*map(support.colours, colourings), strict=True))
    meet = [(e, f) for e, f in combinations(range(len(pairs)), 2) if set(pairs[e]) & set(pairs[f])]
    cheapest = min(
        sum(weight * (max(one) + 1) for weight, one in zip(instance.weight, sets, strict=True))
        for sets in product(*offers)
        if not any(sets[e] & sets[f] for e, f in meet)
    )

    share = random.random(instance.edges)
    choice = choose(instance, without_pendant_edges(instance), families_from(instance, colourings), share, 4096)

    support.assert_valid(instance, choice.sets)
    assert (instance.cost(choice.sets), choice.exhaustive) == (cheapest, True)


@pytest.mark.parametrize("real_rules", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_over_all_sets_it_finds_and_proves_the_optimum(seed, real_rules):
    random = np.random.default_rng(seed)
    instance = support.tiny(random, longest=2 if real_rules else 3)
    if real_rules:
        instance = support.with_real_rules(instance, random)
    start, best = support.random_colouring(instance, random), support.optimum(instance)

    colouring, bound, _ = prove(instance, start, 0, ample())

    support.assert_valid(instance, colouring)
    assert instance.cost(colouring) == bound == best


@pytest.mark.parametrize("seed", range(20))
def test_with_epsilon_it_proves_just_enough(seed):
    random = np.random.default_rng(seed)
    instance = support.tiny(random)
    start = support.random_colouring(instance, random)
    colouring, bound, _ = prove(instance, start, 0.2, ample())
    assert bound <= support.optimum(instance) <= instance.cost(colouring) <= 1.2 * bound + 1e-9


@pytest.mark.parametrize("seed", range(15))
def test_pendant_edges_are_left_out_of_the_tables_without_loss(seed):
    random = np.random.default_rng(seed)
    instance = support.instance_of([(0, 1), (1, 2), (2, 0), (0, 3), (4, 0), (1, 5)], random, 2)
    pendant = pendant_edges(instance)
    colouring, bound, _ = prove(instance, support.random_colouring(instance, random), 0, ample())
    assert pendant.tolist() == [False] * 3 + [True] * 3
    support.assert_valid(instance, colouring)
    assert instance.cost(colouring) == bound == support.optimum(instance)


def test_an_edge_is_pendant_only_if_shortest_first_is_best_for_it():
    blocked = Runs.of([[], [], [], [(0, 1)], [], []])
    star = Instance.of(
        [0] * 5, range(1, 6), [1] * 5, release=[1, 0, 0, 0, 0], unbroken=[0, 1, 0, 0, 0], blocked=blocked
    )
    assert pendant_edges(star).tolist() == [False, False, False, True, True]
    assert pendant_edges(star._replace(weight=np.array([1, 1, 1, 2, 3]))).sum() == 1


@pytest.mark.parametrize("seed", range(5))
def test_small_tables_say_so_and_lose_nothing_on_the_pilot(seed):
    random = np.random.default_rng(seed)
    instance = support.instance_of(support.triangulated_grid(5), random)
    sets = drawn(instance, 1 + random.random(instance.edges), Blocks(20), 8, random, lambda: False)
    colourings = [sets.take(edges) for edges in np.arange(8 * instance.edges).reshape(8, -1)]
    given = instance, without_pendant_edges(instance), families_from(instance, colourings), np.full(instance.edges, 0.5)
    few, many = choose(*given, 2), choose(*given, 1024)
    for choice in (few, many):
        support.assert_valid(instance, choice.sets)
    assert not few.exhaustive
    assert instance.cost(many.sets) < instance.cost(colourings[0]) >= instance.cost(few.sets)
    stopped = choose(*given, 1024, stop=lambda: True)
    assert (stopped.sets.sets(), stopped.exhaustive) == (colourings[0].sets(), False)


@pytest.mark.parametrize("demand", [6, 10**6])
def test_families_or_tables_that_are_too_large_prove_nothing(demand):
    random = np.random.default_rng(0)
    instance = support.instance_of(combinations(range(5), 2), random, demand, demand)
    start = support.random_colouring(instance, random)
    assert prove(instance, start, 0, support.setting_of(members=64, states=64)) is None


def test_tables_past_the_cap_on_memory_are_refused_before_they_are_made():
    instance = support.instance_of(support.triangulated_grid(5), np.random.default_rng(0))
    families = families_from(instance, [support.random_colouring(instance, np.random.default_rng(0))])
    with pytest.raises(OutOfMemory):
        choose(instance, without_pendant_edges(instance), families, np.full(instance.edges, 0.5), 2**30)


@pytest.mark.parametrize("seed", range(6))
def test_a_proof_holds_though_all_hashes_collide(monkeypatch, seed):
    monkeypatch.setattr("scheduler.semc.ptas.programme._hashed", np.zeros_like)
    random = np.random.default_rng(seed)
    instance = support.instance_of([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)], random, 2)
    colouring, bound, ran = prove(instance, support.random_colouring(instance, random), 0, ample())
    support.assert_valid(instance, colouring)
    assert bound == instance.cost(colouring) == support.optimum(instance)
    assert ran or bound == split_bound(Model.of(instance)).bound
