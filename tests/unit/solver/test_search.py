import numpy as np
import pytest

from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.incumbent import Incumbent
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.runs import Runs, ints
from scheduler.semc.search.annealing import Annealer, TooFragmented
from scheduler.semc.search.regions import Region, sweep
from tests.support.instances import RULES, multigraph
from tests.support.ptas import instance_of, triangulated_grid


def anneal(instance, heat, work, halted=False, room=10**6):
    edges = np.arange(instance.edges)
    annealer = Annealer(instance, np.random.default_rng(0), np.array([halted]), room)
    return annealer.run(edges.astype(float), Region.unfenced(instance, edges), heat, work)


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("vertices", [4, 12, 60])
def test_the_running_cost_is_that_of_first_fit_in_the_order_reached(rules, vertices):
    instance = multigraph(vertices, rules, vertices, edges=90, longest=20)
    key, cost = anneal(instance, 0.2, 10**6)
    colouring = first_fit(instance, np.argsort(key))
    assert cost == instance.cost(colouring) + len(colouring.start) / 512
    assert cost < instance.cost(first_fit(instance, np.arange(instance.edges)))


def test_the_gains_of_fenced_regions_add_up():
    random = np.random.default_rng(0)
    instance = instance_of(triangulated_grid(12), random, 30)
    annealer, key = Annealer(instance, random, np.array([False]), 10**6), np.arange(instance.edges, dtype=float)
    combined, before, gains = key.copy(), anneal(instance, 0.0, 0)[1], []
    for edges in np.array_split(sweep(instance, np.zeros(instance.edges, int), random), 3):
        moved, cost = annealer.run(key, Region.fenced(instance, edges), 0.1, 10**5)
        combined[edges] = moved[edges]
        gains.append(before - cost)
    colouring = first_fit(instance, np.argsort(combined))
    assert min(gains) > 0
    assert instance.cost(colouring) + len(colouring.start) / 512 == before - sum(gains)


def test_a_halted_run_moves_nothing():
    key, _ = anneal(multigraph(0, vertices=9, edges=40), 1.0, 10**15, halted=True)
    assert key.tolist() == list(range(40))


def test_memory_grows_with_fragments_up_to_a_limit():
    comb = [(3 * tooth, 3 * tooth + 1) for tooth in range(500)]
    instance = Instance.of([0] * 40, range(1, 41), range(40, 0, -1), blocked=Runs.of([comb] + [[]] * 40))
    key, _ = anneal(instance, 0.0, 10**7)
    assert np.argmin(key) > 30
    with pytest.raises(TooFragmented):
        anneal(instance, 0.0, 10**7, room=5000)


def test_the_incumbent_takes_the_better_of_each_component():
    instance = Instance.of([0, 0, 2, 2], [1, 1, 3, 3], [1, 2, 1, 2])
    best = Incumbent(Model.of(instance), np.array([0.0, 1, 3, 2]))
    best.offer_order(best.whole, np.array([1.0, 0, 2, 3]))
    assert best.colouring.finish().tolist() == [1, 3, 1, 3]
    assert best.cost == instance.cost(first_fit(instance, np.argsort(best.key))) == 8


def test_among_equal_costs_fewer_runs_win():
    instance = Instance.of([0, 1, 2], [1, 2, 3], [1, 2, 1], release=[1, 0, 2])
    best = Incumbent(Model.of(instance), np.array([0.0, 2, 1]))
    for colouring in ([[(1, 2)], [(0, 1), (3, 4)], [(2, 3)]], [[(2, 3)], [(0, 2)], [(3, 4)]]):
        best.offer(best.part(ints([0])), Runs.of(colouring))
    assert (best.cost, len(best.colouring.start)) == (9, 3)
