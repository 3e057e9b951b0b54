"""Colouring by heavy matchings."""

from itertools import product

import numpy as np
import pytest

from scheduler.semc.budget import Budget
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request
from scheduler.semc.search import matcher
from scheduler.semc.search.rollouts import Rollouts
from scheduler.semc.solver import solve
from tests.support.instances import multigraph
from tests.support.ptas import assert_valid, guide_of, instance_of


@pytest.fixture
def open_shop():
    return instance_of(product(range(16), range(16, 32)), np.random.default_rng(0), 99)


def one_pass(instance):
    return Rollouts(instance, guide_of(instance)).one_pass(lambda: False)


@pytest.mark.parametrize("rules", ["plain", "weighted"])
@pytest.mark.parametrize(("vertices", "edges"), [(2, 1), (3, 200), (7, 20), (30, 900), (300, 400)])
@pytest.mark.parametrize("longest", [1, 30, 10**12])
def test_a_pass_and_its_rollouts_are_valid(rules, vertices, edges, longest):
    instance = multigraph(edges, rules, vertices, edges, longest)
    found = Rollouts(instance, guide_of(instance)).search(Budget(0.002, Request()), np.random.default_rng(0))
    for colouring in (one_pass(instance), *found):
        assert_valid(instance, colouring)


def test_two_edges_go_before_the_one_that_they_both_meet():
    instance = Instance.of([1, 0, 2], [2, 1, 3], [9, 10, 10])
    assert one_pass(instance).sets() == [[(10, 19)], [(0, 10)], [(0, 10)]]


def test_a_pass_beats_first_fit_on_a_dense_graph_and_rollouts_beat_the_pass(open_shop):
    guide, first = guide_of(open_shop), open_shop.cost(one_pass(open_shop))
    assert first < 0.97 * open_shop.cost(first_fit(open_shop, np.argsort(guide.finish)))
    found = Rollouts(open_shop, guide).search(Budget(0.1, Request()), np.random.default_rng(0))
    costs = [first, *map(open_shop.cost, found)]
    assert len(costs) > 1
    assert costs == sorted(set(costs), reverse=True)


def test_a_pass_can_be_cut_into_calls_and_given_up_between_them(open_shop, monkeypatch):
    whole = one_pass(open_shop)
    monkeypatch.setattr(matcher, "_WORK_PER_CALL", 100)
    assert one_pass(open_shop).sets() == whole.sets()
    assert Rollouts(open_shop, guide_of(open_shop)).one_pass(lambda: True) is None


def test_rules_and_weights_that_it_cannot_keep_are_left_to_others(open_shop):
    assert Rollouts.suit(open_shop)
    assert not Rollouts.suit(multigraph(0, "all", edges=20))
    assert not Rollouts.suit(open_shop._replace(weight=np.where(np.arange(256), 2**50, 1)))


def test_auto_takes_the_matchings_unless_only_their_order_would_be_followed(open_shop):
    def costs(**options):
        colouring = solve(open_shop, "auto", Request(epsilon=0, effort=0.05, **options)).colouring
        return open_shop.cost(colouring), open_shop.cost(first_fit(open_shop, np.argsort(colouring.finish())))

    (free, free_followed), (ordered, ordered_followed) = costs(), costs(in_order=True)
    assert free < ordered
    assert ordered_followed < free_followed
