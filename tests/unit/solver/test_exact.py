"""The exact searches against brute force, starting from a poor colouring."""

import numpy as np
import pytest

from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.exact import solve_exactly
from scheduler.semc.exact.colours import search_colours
from scheduler.semc.exact.matchings import matchings_of
from scheduler.semc.exact.orders import search_orders
from scheduler.semc.model import Model
from tests.support.instances import RULES, cycle, multigraph
from tests.support.ptas import assert_valid, optimum

PLENTY = 10**8


def matchings(instance):
    return matchings_of(instance, Model.of(instance).rules)


def in_file_order(instance):
    return instance.cost(first_fit(instance, np.arange(instance.edges)))


@pytest.mark.parametrize("rules", RULES)
def test_the_search_over_colours_finds_the_optimum(rules):
    for seed in range(20):
        instance = multigraph(seed, rules, vertices=4 + seed % 3)
        cost = in_file_order(instance) + 1
        bound, colouring, _ = search_colours(Model.of(instance), matchings(instance), cost, PLENTY)
        assert_valid(instance, colouring)
        assert bound == instance.cost(colouring) == optimum(instance)


@pytest.mark.parametrize("rules", ["plain", "weighted"])
def test_the_search_over_orders_is_a_bound_and_mostly_tight(rules):
    tight = 0
    for seed in range(20):
        instance = multigraph(seed, rules, vertices=4 + seed % 3)
        cost = in_file_order(instance) + 1
        bound, colouring, _ = search_orders(instance, matchings(instance), cost, PLENTY)
        assert_valid(instance, colouring)
        best = optimum(instance)
        assert bound <= best
        tight += bound == best
    assert tight >= 18


@pytest.mark.parametrize("rules", ["plain", "unbroken"])
def test_long_demands_are_solved_too(rules):
    for seed in range(10):
        instance = multigraph(seed, rules, vertices=6, edges=8, longest=10**6)
        finish = solve_exactly(Model.of(instance), in_file_order(instance) + 1, PLENTY)
        assert_valid(instance, finish.colouring)
        assert finish.bound == instance.cost(finish.colouring)


def test_a_search_that_runs_out_of_work_proves_nothing():
    instance = multigraph(0, vertices=8, edges=14, longest=6)
    cost = in_file_order(instance)
    assert search_colours(Model.of(instance), matchings(instance), cost, 1000)[0] == 0
    assert search_orders(instance, matchings(instance), cost, 1000)[0] == 0


def test_a_cycle_has_as_many_matchings_as_lucas_says():
    assert len(matchings(cycle(10, 1)).edges) == 123
