import threading
import time
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest

import scheduler
from scheduler.semc import compilation
from scheduler.semc.construct.first_come import first_come_first_served
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.request import Request, Result
from scheduler.semc.runs import Runs
from scheduler.semc.search import parallel
from scheduler.semc.solver import solve
from tests.support.instances import RULES, cycle, multigraph, side_by_side
from tests.support.ptas import assert_valid, instance_of, optimum, triangulated_grid


def auto(instance, **options):
    result = solve(instance, "auto", Request(**options))
    assert_valid(instance, result.colouring)
    return instance.cost(result.colouring), result


def names(result):
    return [stage.name for stage in result.stages]


@pytest.fixture
def grid():
    return instance_of(triangulated_grid(9), np.random.default_rng(0), 50)


@pytest.mark.parametrize("rules", RULES)
def test_small_instances_end_optimal(rules):
    for seed in range(6):
        instance = multigraph(seed, rules)
        cost, result = auto(instance)
        assert cost == result.bound == optimum(instance)


def test_many_small_components_all_end_optimal():
    cost, result = auto(side_by_side([multigraph(seed, "all", edges=7) for seed in range(60)]), epsilon=0)
    assert cost == result.bound


def test_an_optimum_is_found_that_no_order_of_first_fit_gives():
    instance = Instance.of(
        [4, 2, 3, 2, 1],
        [1, 0, 0, 1, 2],
        [2, 2, 4, 2, 3],
        weight=[2, 2, 1, 1, 2],
        release=[2, 0, 1, 1, 0],
        unbroken=[True, False, False, False, False],
        blocked=Runs.of([[], [], [(3, 4)], [], []]),
    )
    cost, result = auto(instance)
    orders = permutations(range(instance.edges))
    assert cost == result.bound < min(instance.cost(first_fit(instance, np.array(order))) for order in orders)


@pytest.mark.parametrize("rules", RULES)
def test_larger_instances_beat_greedy_and_the_queue(rules):
    instance = multigraph(0, rules, vertices=80, edges=250, longest=30)
    cost, result = auto(instance, effort=0.05)
    greedy = solve(instance, "greedy", Request())
    assert cost < min(instance.cost(greedy.colouring), instance.cost(first_come_first_served(Model.of(instance))))
    assert cost < 1.25 * result.bound
    assert [stage.cost for stage in result.stages] == sorted((stage.cost for stage in result.stages), reverse=True)


def test_even_the_least_effort_is_no_worse_than_a_shortest_first_queue():
    instance = multigraph(0, vertices=12, edges=1500, longest=100)._replace(unbroken=np.ones(1500, bool))
    by_demand = instance.take(np.argsort(instance.demand, kind="stable"))
    cost, result = auto(instance, effort=0)
    assert cost <= by_demand.cost(first_come_first_served(Model.of(by_demand))) < result.stages[-2].cost


@pytest.mark.parametrize(("hosts", "rounds"), [(50, 49), (51, 51)])
def test_all_pairs_are_proved_without_a_search(hosts, rounds):
    u, v = np.array(list(combinations(range(hosts), 2))).T
    cost, result = auto(Instance.of(u, v, np.full(len(u), 3), unbroken=np.ones(len(u), bool)))
    assert (cost, result.colouring.end.max()) == (result.bound, 3 * rounds)
    assert "annealing" not in names(result)


def test_parallel_edges_are_proved_without_a_search():
    pair = np.arange(30_000) % 3
    cost, result = auto(Instance.of(pair, (pair + 1) % 3, 1 + np.arange(30_000) % 7))
    assert cost == result.bound
    assert "annealing" not in names(result)


def test_of_two_optima_the_one_with_fewer_runs_is_returned():
    instance = Instance.of([4, 4, 3, 1, 5], [3, 2, 1, 0, 2], [1, 1, 1, 1, 4])
    greedy = solve(instance, "greedy", Request()).colouring
    cost, result = auto(instance)
    assert cost == instance.cost(greedy)
    assert len(result.colouring.start) == 5 < len(greedy.start)


def test_it_stops_once_certified_and_else_goes_on(grid):
    assert names(auto(grid, epsilon=0.5, effort=0.05)[1]).count("annealing") == 1
    assert names(auto(grid, epsilon=0, effort=0.05)[1]).count("annealing") == 2


def test_a_guarantee_that_longer_rounds_bring_no_nearer_is_given_up():
    cost, result = auto(multigraph(0, vertices=14, edges=200, longest=99), epsilon=0, effort=0.002, guarantee=True)
    assert result.bound < cost
    assert names(result).count("annealing") > 3


def test_one_seed_gives_one_colouring_on_any_number_of_cores(grid, monkeypatch):
    def on(cores, seed):
        monkeypatch.setattr(parallel, "cores", lambda: cores)
        result = auto(grid, epsilon=0, effort=0.03, seed=seed)[1]
        return result.colouring.sets(), result.bound

    assert on(1, seed=7) == on(2, seed=7) == on(16, seed=7) != on(2, seed=-8)


def test_a_warm_start_is_never_made_worse(grid):
    cost, good = auto(grid, effort=0.1)
    assert auto(grid, effort=0)[0] > cost
    for algorithm in ("auto", "greedy"):
        assert grid.cost(solve(grid, algorithm, Request(effort=0.001, warm=good.colouring)).colouring) <= cost


def test_an_interrupt_returns_the_best_so_far(grid):
    interrupt, seen = threading.Event(), []

    def watch(stage, cost, bound):
        seen.append((cost, bound))
        if stage == "annealing" and cost < seen[0][0]:
            interrupt.set()

    cost, result = auto(grid, epsilon=0, deadline=time.monotonic() + 10**6, interrupt=interrupt, progress=watch)
    assert (cost, result.bound) == seen[-1]
    assert cost < seen[0][0]


@pytest.mark.parametrize("loading", [False, True])
def test_a_limit_that_went_on_loading_numba_still_leaves_a_search(grid, monkeypatch, loading):
    auto(grid, epsilon=0, effort=0.02)  # So that nothing is left to load in truth.
    monkeypatch.setattr(compilation, "_loaded", lambda *search: not loading)
    monkeypatch.setattr(compilation, "_MOST_OVERRUN", 10**6)
    ahead, clock = [0], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + ahead[0])

    def dawdle(*news):
        ahead[0] = 100

    _, result = auto(grid, epsilon=0, deadline=clock() + 50, progress=dawdle)
    assert ("queues" in names(result), names(result)[-1] != "queues") == (True, loading)


def test_a_deadline_is_used_up_and_one_that_has_passed_still_gives_a_plan(grid):
    deadline = time.monotonic() + 0.4
    auto(grid, epsilon=0, deadline=deadline)
    assert time.monotonic() > deadline - 0.1
    cost, late = auto(grid, deadline=deadline - 10)
    assert 0.5 * cost < late.bound
    assert "annealing" not in names(late)


def test_costs_beyond_64_bits_stay_exact():
    instance = cycle(5, 10**14)._replace(weight=np.full(5, 10**14))
    cost, result = auto(instance, effort=0.02)
    assert 0.9 * cost < result.bound <= cost == 9 * 10**28


@pytest.mark.parametrize(
    ("result", "complaint"),
    [
        (Result(Runs.of([[(0, 1)]] * 3), 0, []), "job '.' .* on processor"),
        (Result(Runs.of([(t, t + 1)] for t in range(3)), 7, []), "bound"),
    ],
)
def test_a_wrong_result_is_never_returned(monkeypatch, result, complaint):
    monkeypatch.setattr("scheduler.translation.solving.solve", lambda *_: replace(result, first_come=result.colouring))
    with pytest.raises(scheduler.InvalidPlanError, match=complaint):
        scheduler.solve([scheduler.Job(id=a, a=a, b=b, duration=1) for a, b in ("pq", "qr", "rp")])
