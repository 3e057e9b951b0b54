"""Ports, duplex, links, `after`, groups and deadlines, mixed with all else, against a search of every plan."""

import random
from collections import Counter
from dataclasses import replace
from functools import cache
from statistics import fmean

import pytest

from scheduler import check, solve
from scheduler.semc.bounds.lagrangian import LagrangianBound
from scheduler.semc.bounds.lateness import lateness
from scheduler.semc.bounds.ordering import OrderingBound
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.exact import solve_exactly
from scheduler.semc.model import Model
from scheduler.semc.relaxation import ungrouped
from scheduler.semc.request import Request
from scheduler.semc.runs import Runs
from scheduler.semc.validator import first_fault
from scheduler.translation.solving import solve_problem
from tests.support.brute_force import mixed_case, problem_of, random_case, slots_of

pytestmark = pytest.mark.slow
CASES = 60


def model_of(problem):
    return Model.of(problem.instance, problem.rules, problem.groups)


@cache
def best_score(seed):
    return mixed_case(seed).best_score()


@pytest.mark.parametrize("algorithm", ["auto", "ptas", "greedy"])
def test_plans_are_valid_and_all_that_they_claim_is_true(algorithm):
    for seed in range(CASES):
        case, (least_late, optimum) = mixed_case(seed), best_score(seed)
        plan = solve_problem(problem_of(case), algorithm, Request(effort=0.01))
        late, cost = case.score(slots_of(plan))
        assert case.allows(slots_of(plan)), seed
        assert (plan.cost, bool(plan.late)) == (cost, late > 0), seed
        assert plan.lower_bound <= optimum, seed
        assert least_late or not plan.deadlines_infeasible, seed
        assert late == least_late or plan.status == "feasible", seed


@pytest.mark.parametrize("exact", [True, False])
def test_the_default_search_misses_the_least_weight_and_comes_within_a_percent_of_the_optimum(monkeypatch, exact):
    if not exact:
        monkeypatch.setattr("scheduler.semc.exact.finish._MOST_RULED", 0)
    excess = []
    for seed in range(CASES // 2):
        case = mixed_case(seed)
        late, cost = case.score(slots_of(solve_problem(problem_of(case), "auto", Request(effort=0.02))))
        assert late == best_score(seed)[0], seed
        excess.append(cost / best_score(seed)[1] - 1)
    assert fmean(excess) <= 0.01


def test_the_exact_search_finds_the_optimum_under_all_rules():
    for seed in range(CASES):
        if not (case := mixed_case(seed)).held:
            problem = problem_of(case)
            found = solve_exactly(model_of(problem), 10**4, 10**7, int(problem.groups.weight.sum()))
            assert (found.least_late * problem.unit, found.bound * problem.unit) == best_score(seed), seed
            assert first_fault(problem.instance, found.colouring, problem.rules) is None, seed


@pytest.mark.parametrize("periods", [4, 40])
def test_each_bound_is_true_at_every_step(periods):
    """A search may stop before a bound has risen, and so hide a fault in it."""
    met = Counter()
    for seed in range(CASES):
        problem, (least_late, optimum) = problem_of(mixed_case(seed)), best_score(seed)
        split = split_bound(model := model_of(problem), 20)
        if model.has_groups:
            rising = OrderingBound(model)
        else:
            rising = LagrangianBound(model, split, int(model.instance.release.max()) + 1 + seed % 9, periods)
        for step in range(60):
            rising.step(step / 60)
        assert max(split.bound, rising.bound) * problem.unit <= optimum, seed
        late = lateness(model).least * problem.unit
        assert late <= least_late, seed
        met[type(rising)] += rising.bound * problem.unit == optimum
        met[lateness] += late == least_late > 0
    assert min(met.values()) >= 3


def test_the_optimum_without_rules_and_groups_is_a_bound():
    for seed in range(CASES):
        problem = problem_of(mixed_case(seed))
        instance, scale = ungrouped(model_of(problem))
        found = solve_exactly(Model.of(instance), 10**5, 10**7)
        assert 0 < found.bound * problem.unit <= best_score(seed)[1] * scale, seed


def test_a_bound_in_fitting_slots_holds_for_times_in_seconds():
    for seed in range(20):
        case = random_case(seed)
        case.held = []
        jobs = [replace(job, duration=job.duration * 7 / 100, release=job.release * 7 / 100) for job in case.jobs]
        windows = {name: [(a * 7 / 100, b * 7 / 100) for a, b in spans] for name, spans in case.unavailable.items()}
        options = {"processors": case.processors, "unavailable": windows}
        plan = solve(jobs, algorithm="greedy", **options)
        check(jobs, plan, **options)
        assert (plan.slot_seconds, plan.rounded) == (0.07, False), seed
        assert plan.lower_bound <= case.optimum() <= plan.cost, seed


def test_larger_plans_keep_every_rule_and_a_warm_start_is_never_made_worse():
    for seed in range(12):
        case = mixed_case(seed, jobs=40, longest=9, hosts=6)
        problem = problem_of(case)
        plan = solve_problem(problem, "auto", Request(epsilon=0, effort=0.02))
        assert case.allows(slots_of(plan)), seed
        rivals = (solve_problem(problem, "greedy", Request(), warm) for warm in (None, plan))
        greedy, warmed = (case.score(slots_of(rival)) for rival in rivals)
        queue = case.score({job.id: [end - 1] for job, end in zip(case.jobs, plan.first_come_finishes, strict=True)})
        assert warmed <= case.score(slots_of(plan)) <= min(greedy, queue), seed
        case.jobs = [job for job in case.jobs if not job.after]
        assert case.allows(slots_of(solve_problem(problem_of(case), "greedy", Request(), plan))), seed


def test_first_come_first_served_is_the_plain_queue():
    for seed in range(100):
        case = mixed_case(seed, jobs=14)
        plan = solve_problem(problem_of(case), "greedy", Request())
        assert case.allows(slots_of(plan)), seed
        assert plan.first_come_finishes == case.first_come(), seed


def test_the_validator_agrees_on_plans_with_a_job_moved():
    verdicts = []
    for seed in range(100):
        case, chance = mixed_case(seed), random.Random(seed)
        problem = problem_of(case)
        slots = slots_of(solve_problem(problem, "greedy", Request()))
        for job in case.jobs:
            shift = chance.choice([-2, -1, 1])
            moved = slots | {job.id: [slot + shift for slot in slots[job.id]]}
            colouring = Runs.of([(slot, slot + 1) for slot in own] for own in moved.values())
            verdicts.append(case.allows(moved))
            assert (first_fault(problem.instance, colouring, problem.rules) is None) == verdicts[-1], seed
    assert 50 < sum(verdicts) < len(verdicts) - 50
