"""The `ptas` algorithm, as the solver calls it."""

import time
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, islice, pairwise

import networkx as nx
import numpy as np
import pytest

from scheduler.semc.bounds.split import split_bound
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.exact.finish import ExactResult
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.ptas import exhaustion, programme, scheme
from scheduler.semc.ptas.bounded_degree import AttemptContext
from scheduler.semc.ptas.construction import construct
from scheduler.semc.ptas.parameters import Parameters, ladder
from scheduler.semc.ptas.scheme import ptas
from scheduler.semc.ptas.suitability import layers_of
from scheduler.semc.request import Request, UnsuitableGraph
from scheduler.semc.runs import Runs
from scheduler.semc.solver import solve
from tests.support import ptas as support
from tests.support.instances import cycle


def grid(side=13, seed=0):
    return support.instance_of(support.triangulated_grid(side), np.random.default_rng(seed), 50)


@pytest.mark.parametrize("epsilon", [0, 0.1])
@pytest.mark.parametrize("seed", range(16))
def test_a_small_instance_ends_certified_with_a_true_bound(seed, epsilon):
    random = np.random.default_rng(seed)
    instance = support.with_real_rules(support.tiny(random, longest=2), random) if seed % 2 else support.tiny(random)
    request = Request(epsilon=epsilon, seed=seed)
    result = ptas(instance, request)
    support.assert_valid(instance, result.colouring)
    assert result.bound <= support.optimum(instance) <= instance.cost(result.colouring)
    assert request.certifies(instance.cost(result.colouring), result.bound)


@pytest.mark.parametrize(("corners", "demand"), [(3, 7), (4, 5)], ids=["triangle", "K4"])
@pytest.mark.parametrize(("scale", "epsilon"), [(1, 0), (10**6, 0.2)])
def test_a_small_clique_is_certified_at_any_scale(corners, demand, scale, epsilon):
    instance = support.instance_of(combinations(range(corners), 2), np.random.default_rng(0), *[demand * scale] * 2)
    assert ptas(instance, Request(epsilon=epsilon)).details["ended_by"] == "certificate"


@pytest.mark.parametrize("epsilon", [0, 0.05])
def test_the_programme_is_given_credit_only_where_it_ran(monkeypatch, epsilon):
    runs, claims = [], Counter()
    monkeypatch.setattr(exhaustion, "choose", lambda *given: runs.append(programme.choose(*given)) or runs[-1])
    square = Instance.of([0, 1, 2, 3], [1, 2, 3, 0], [3, 1, 2, 5])
    for instance in (square, cycle(5, 1), *(support.tiny(np.random.default_rng(seed)) for seed in range(10))):
        runs.clear()
        result = ptas(instance, Request(epsilon=epsilon))
        ran, said = any(run.exhaustive for run in runs), result.details
        assert ran or not (said["exhaustive"] or said["ended_by"] == "theorem")
        if said["ended_by"] == "theorem":
            assert instance.cost(result.colouring) > (1 + epsilon) * split_bound(Model.of(instance)).bound
        claims[said["exhaustive"]] += 1
    assert len(claims) == 2


@pytest.mark.slow
def test_the_theorem_proves_what_no_certificate_does(monkeypatch):
    monkeypatch.setattr(scheme, "solve_exactly", lambda *_: ExactResult(0, None, 0))
    instance = cycle(5, 2)
    result = ptas(instance, Request(epsilon=0, guarantee=True))
    assert (result.details["exhaustive"], result.details["ended_by"]) == (True, "theorem")
    assert result.bound == instance.cost(result.colouring) == support.optimum(instance)


@pytest.mark.parametrize("epsilon", [0.5, 0.05, 0])
def test_the_ladder_never_repeats_and_ends_at_the_constants_of_the_proof(epsilon):
    rungs = list(islice(ladder(epsilon), 900))
    for lower, higher in pairwise(rungs):
        assert all(getattr(lower, name) < getattr(higher, name) for name in ("draws", "members", "states"))
        assert all(getattr(lower, name) <= getattr(higher, name) for name in ("blocks", "frequent", "window", "strip"))
        assert all(getattr(lower, name) >= getattr(higher, name) for name in ("growth", "zone", "rounding"))
    if epsilon:
        proof = Parameters.of_proof(Fraction(str(epsilon)))
        assert replace(rungs[-1], draws=8, members=64, states=32, sweeps=6) == proof


@pytest.mark.parametrize("algorithm", ["ptas", "auto"])
def test_a_guarantee_climbs_past_the_budget_until_it_has_the_proof(algorithm):
    instance, seen = grid(6), []
    request = Request(epsilon=0.035, effort=0.001, progress=lambda *report: seen.append(report))
    hurried, sure = solve(instance, algorithm, request), solve(instance, algorithm, replace(request, guarantee=True))
    assert not request.certifies(instance.cost(hurried.colouring), hurried.bound)
    assert request.certifies(instance.cost(sure.colouring), sure.bound)
    assert seen[-1][1:] == (instance.cost(sure.colouring), sure.bound)


@pytest.mark.parametrize("algorithm", ["ptas", "auto"])
def test_at_the_cap_on_memory_a_guarantee_stops_with_the_best_colouring(algorithm, monkeypatch):
    monkeypatch.setattr(programme, "MOST_BYTES", 18_000_000)
    instance = grid(6)
    result = solve(instance, algorithm, Request(epsilon=0, effort=0.001, guarantee=True))
    support.assert_valid(instance, result.colouring)
    assert result.details["ended_by"] == "memory"
    assert (
        result.bound < instance.cost(result.colouring) < instance.cost(solve(instance, "greedy", Request()).colouring)
    )


@pytest.mark.parametrize("seed", range(4))
def test_it_is_never_worse_than_greedy_or_its_pilot(seed):
    instance = support.instance_of(nx.complete_bipartite_graph(3, 60).edges, np.random.default_rng(seed), 40)
    pilot = first_fit(instance, np.argsort(split_bound(Model.of(instance)).finish, kind="stable"))
    rivals = pilot, solve(instance, "greedy", Request()).colouring
    assert instance.cost(ptas(instance, Request(effort=0)).colouring) <= min(map(instance.cost, rivals))


@pytest.mark.parametrize("seed", range(3))
def test_a_small_instance_whose_families_cannot_be_listed_is_certified_all_the_same(seed):
    instance = support.instance_of(combinations(range(5), 2), np.random.default_rng(seed), 2000, 1000)
    request = Request(epsilon=0.001)
    result = ptas(instance, request)
    support.assert_valid(instance, result.colouring)
    assert not result.details["exhaustive"]
    assert result.stages[-1].cost == instance.cost(result.colouring) <= result.stages[0].cost
    assert result.bound <= result.stages[-1].cost <= 1.001 * result.bound


@pytest.mark.parametrize("seed", range(5))
def test_the_constants_of_the_proof_run_on_a_tiny_instance(seed):
    instance = support.tiny(np.random.default_rng(seed))
    setting = AttemptContext(
        replace(Parameters.of_proof(Fraction(1, 100)), members=2**13, states=2**13), np.random.default_rng(0)
    )
    outcome = construct(instance, layers_of(instance), support.guide_of(instance), setting)
    assert outcome.counts["large_edges"] == instance.edges
    assert instance.cost(outcome.colouring) == support.optimum(instance)


def test_the_result_reports_what_was_done():
    instance, seen = grid(), []
    result = ptas(instance, Request(effort=0.1, progress=lambda *report: seen.append(report)))
    cost, details = instance.cost(result.colouring), result.details
    support.assert_valid(instance, result.colouring)
    assert [stage[:2] for stage in result.stages] == [("ptas", details["cost_before_compaction"]), ("compaction", cost)]
    assert details["cost_constructed"] > details["cost_before_compaction"] >= details["cost_after_compaction"] == cost
    assert details["large_edges"] + details["small_edges"] + details["frequent_edges"] == instance.edges
    assert details["ended_by"] == "work"
    assert details["width"] > 1
    assert details["exhaustive"] is False
    assert cost < 0.97 * instance.cost(solve(instance, "greedy", Request()).colouring)
    assert [report[1] for report in seen] == sorted((report[1] for report in seen), reverse=True)
    assert seen[-1][:2] == (f"ptas, rung {details['rung']}", cost)


def test_the_seed_alone_decides_the_colouring():
    one, again, other = (ptas(grid(8), Request(seed=seed, effort=0.002)).colouring.sets() for seed in (1, 1, -2))
    assert one == again != other


def test_a_warm_start_is_never_made_worse():
    instance = grid(8)
    warm = ptas(instance, Request(effort=0.05)).colouring
    assert instance.cost(ptas(instance, Request(effort=0)).colouring) > instance.cost(warm)
    assert instance.cost(ptas(instance, Request(effort=0, warm=warm)).colouring) <= instance.cost(warm)


def test_an_interrupt_ends_the_climb_with_the_best_so_far():
    instance, costs = grid(), []

    def interrupt(stage, cost, bound):
        costs.append(cost)
        request.interrupt.set()

    request = Request(epsilon=0, deadline=time.monotonic() + 3600, progress=interrupt)
    assert {instance.cost(ptas(instance, request).colouring)} == set(costs)


@pytest.mark.parametrize("vertices", [50, 40_000])
def test_a_deadline_that_has_passed_still_gives_a_valid_colouring(vertices):
    instance = support.instance_of(nx.path_graph(vertices).edges, np.random.default_rng(0))
    result = ptas(instance, Request(deadline=time.monotonic()))
    support.assert_valid(instance, result.colouring)
    assert ("width" in result.details) == (vertices == 50)


def test_a_graph_that_is_neither_planar_nor_narrow_is_refused():
    with pytest.raises(UnsuitableGraph, match="auto"):
        ptas(support.instance_of(combinations(range(12), 2), np.random.default_rng(0)), Request())


@pytest.mark.parametrize("real_rules", [False, True])
@pytest.mark.parametrize("shape", ["one edge", "parallel", "star", "hubs", "wheel", "grid"])
@pytest.mark.parametrize(("shortest", "longest"), [(1, 1), (1, 10**12), (10**12, 4 * 10**12)])
def test_odd_shapes_and_sizes_give_valid_colourings(shape, shortest, longest, real_rules):
    random = np.random.default_rng(0)
    pairs = {
        "one edge": [(3, 1)],
        "parallel": [(0, 1), (1, 0), (1, 2)] * 30,
        "star": nx.star_graph(80).edges,
        "hubs": nx.complete_bipartite_graph(3, 40).edges,
        "wheel": nx.wheel_graph(60).edges,
        "grid": support.triangulated_grid(10),
    }[shape]
    instance = support.instance_of(pairs, random, longest, shortest)
    instance.demand[0] = shortest
    if real_rules:
        instance = support.with_real_rules(instance, random, scale=longest)
        instance.weight[-1] = 2**40
    result = ptas(instance, Request(effort=0.001))
    support.assert_valid(instance, result.colouring)
    assert result.bound <= instance.cost(result.colouring)


@pytest.mark.parametrize("epsilon", [0, 0.05])
def test_a_star_with_a_window_has_no_core_and_is_exhaustive(epsilon):
    instance = Instance.of([0, 0], [1, 2], [2, 3], blocked=Runs.of([[(1, 4)], [], []]))
    result = ptas(instance, Request(epsilon=epsilon))
    assert (instance.cost(result.colouring), result.bound, result.details["exhaustive"]) == (13, 13, True)
