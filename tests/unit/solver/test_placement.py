"""First fit, compaction, the plain queue and components, each against code that goes colour by colour."""

from itertools import combinations, count, islice, product

import networkx as nx
import numpy as np
import pytest

from scheduler.semc.components import components
from scheduler.semc.construct.compaction import compact
from scheduler.semc.construct.first_come import first_come_first_served
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.construct.round_robin import round_robin
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.runs import Runs
from tests.support.instances import RULES, multigraph
from tests.support.ptas import assert_valid, colours


def slow_first_fit(instance, order):
    busy, sets = colours(instance.blocked), {}
    for edge in order:
        u, v, demand = instance.u[edge], instance.v[edge], instance.demand[edge]
        taken = busy[u] | busy[v]
        free = (colour for colour in count(instance.release[edge]) if colour not in taken)
        if instance.unbroken[edge]:
            free = count(next(start for start in free if taken.isdisjoint(range(start, start + demand))))
        sets[edge] = set(islice(free, demand))
        busy[u] |= sets[edge]
        busy[v] |= sets[edge]
    return [sets[edge] for edge in range(instance.edges)]


def slow_queue(instance):
    busy, sets = colours(instance.blocked), {}
    for now in count():
        for edge in range(instance.edges):
            u, v, run = instance.u[edge], instance.v[edge], set(range(now, now + instance.demand[edge]))
            if edge not in sets and instance.release[edge] <= now and not run & (busy[u] | busy[v]):
                sets[edge] = run
                busy[u] |= run
                busy[v] |= run
        if len(sets) == instance.edges:
            break
    return [sets[edge] for edge in range(instance.edges)]


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("vertices", [3, 8, 30])
def test_first_fit_takes_the_earliest_free_colours(rules, vertices):
    for seed in range(8):
        instance = multigraph(seed, rules, vertices, edges=70, longest=9)
        order = np.random.default_rng(seed).permutation(instance.edges)
        colouring = first_fit(instance, order)
        assert_valid(instance, colouring)
        assert colours(colouring) == slow_first_fit(instance, order)


def test_first_fit_makes_room_for_far_more_runs_than_edges():
    comb = [(2 * tooth, 2 * tooth + 1) for tooth in range(3000)]
    instance = Instance.of([0, 1], [1, 2], [3000, 3000], blocked=Runs.of([comb, [], []]))
    assert first_fit(instance, np.arange(2)).sets() == [[(start + 1, end + 1) for start, end in comb], comb]


@pytest.mark.parametrize("rules", RULES)
def test_compaction_ends_no_edge_later_and_closes_gaps(rules):
    for seed in range(20):
        instance = multigraph(seed, rules, vertices=8, edges=30, longest=9)
        offsets, start, end = first_fit(instance, np.arange(instance.edges))
        loose = Runs(offsets, start + 1000, end + 1000)
        compacted = compact(instance, loose)
        assert_valid(instance, compacted)
        assert compacted.finish().max() < 1000
        assert (compact(instance, compacted).finish() <= compacted.finish()).all()


@pytest.mark.parametrize("rules", ["plain", "all"])
@pytest.mark.parametrize("vertices", [3, 6, 25])
def test_the_queue_starts_the_first_edge_that_can_start(rules, vertices):
    for seed in range(8):
        instance = multigraph(seed, rules, vertices, edges=60, longest=6)
        assert colours(first_come_first_served(Model.of(instance))) == slow_queue(instance)


def test_components_are_those_of_networkx():
    instance = multigraph(1, vertices=400, edges=220)
    pairs = list(zip(instance.u.tolist(), instance.v.tolist(), strict=True))
    found = {frozenset(end for edge in edges for end in pairs[edge]) for edges in components(instance)}
    assert found == set(map(frozenset, nx.connected_components(nx.Graph(pairs))))


@pytest.mark.parametrize(
    ("pairs", "rounds"),
    [
        (list(combinations(range(12), 2)), 11),
        (list(combinations(range(13), 2)), 13),
        (list(combinations(range(6), 2)) * 3, 15),
        (list(product(range(0, 14, 2), range(1, 10, 2))), 7),
    ],
)
def test_round_robin_needs_the_fewest_rounds(pairs, rounds):
    instance = Instance.of(*np.random.default_rng(0).permutation(pairs).T, [1] * len(pairs))
    turn = round_robin(instance)
    assert_valid(instance, Runs.of([(start, start + 1)] for start in turn.tolist()))
    assert turn.max() + 1 == rounds
