"""Ports, duplex, jobs on one processor and `after`, mixed with all else, against a search of every plan."""

import random
from dataclasses import replace
from functools import cache
from statistics import fmean

import pytest

from scheduler import check, solve
from scheduler.domain.processors import Processor
from scheduler.semc.ports.capacity import capacity_of
from scheduler.semc.ports.chains import earliest_starts
from scheduler.semc.ports.lagrangian import LagrangianBound
from scheduler.semc.ports.shares import SharedBound
from scheduler.semc.request import Request
from scheduler.semc.runs import Runs
from scheduler.semc.validator import first_fault
from scheduler.translation.problem import Problem
from scheduler.translation.solving import solve_problem
from tests.support.brute_force import random_case, slots_of

pytestmark = pytest.mark.slow


def problem_of(case):
    processors = {name: Processor(name=name, **settings) for name, settings in case.processors.items()}
    return Problem.of(case.jobs, 1, case.unavailable, processors, case.held)


@cache
def optimum(seed):
    return random_case(seed).optimum()


@pytest.mark.parametrize("algorithm", ["auto", "ptas", "greedy"])
def test_plans_are_valid_and_bounds_are_true(algorithm):
    for seed in range(60):
        case = random_case(seed)
        plan = solve_problem(problem_of(case), algorithm, Request(effort=0.01))
        assert case.allows(slots_of(plan)), seed
        assert plan.lower_bound <= optimum(seed) <= plan.cost, seed


def test_the_default_search_comes_within_a_percent_of_the_optimum():
    excess = [
        solve_problem(problem_of(random_case(seed)), "auto", Request()).cost / optimum(seed) - 1 for seed in range(30)
    ]
    assert fmean(excess) <= 0.01


@pytest.mark.parametrize("periods", [4, 40])
def test_the_rent_bound_is_true_at_every_step(periods):
    """A search may stop before this bound has risen, and so hide a fault in it."""
    met = 0
    for seed in range(60):
        problem = problem_of(random_case(seed))
        if (rules := problem.rules) is None:
            continue
        instance = problem.instance._replace(release=earliest_starts(problem.instance, rules))
        capacity = capacity_of(instance, rules)
        split = SharedBound(instance, rules, capacity)
        split.climb(20, lambda: False)
        lagrangian = LagrangianBound(
            instance, rules, capacity, split, int(instance.release.max()) + 1 + seed % 9, periods
        )
        for step in range(60):
            lagrangian.step(step / 60)
        assert max(split.bound, lagrangian.bound) * problem.unit <= optimum(seed), seed
        met += lagrangian.bound * problem.unit == optimum(seed)
    assert met > 10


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
        case = random_case(seed, jobs=40, longest=9, hosts=6)
        problem = problem_of(case)
        plan = solve_problem(problem, "auto", Request(epsilon=0, effort=0.02))
        assert case.allows(slots_of(plan)), seed
        assert plan.cost <= min(plan.first_come_cost, solve_problem(problem, "greedy", Request()).cost), seed
        assert solve_problem(problem, "greedy", Request(), plan).cost <= plan.cost, seed
        case.jobs = [job for job in case.jobs if not job.after]
        assert case.allows(slots_of(solve_problem(problem_of(case), "greedy", Request(), plan))), seed


def test_first_come_first_served_is_the_plain_queue():
    for seed in range(100):
        case = random_case(seed, jobs=14)
        plan = solve_problem(problem_of(case), "greedy", Request())
        assert case.allows(slots_of(plan)), seed
        assert plan.first_come_finishes == case.first_come(), seed


def test_the_validator_agrees_on_plans_with_a_job_moved():
    verdicts = []
    for seed in range(100):
        case, chance = random_case(seed), random.Random(seed)
        problem = problem_of(case)
        slots = slots_of(solve_problem(problem, "greedy", Request()))
        for job in case.jobs:
            shift = chance.choice([-2, -1, 1])
            moved = slots | {job.id: [slot + shift for slot in slots[job.id]]}
            colouring = Runs.of([(slot, slot + 1) for slot in own] for own in moved.values())
            verdicts.append(case.allows(moved))
            assert (first_fault(problem.instance, colouring, problem.rules) is None) == verdicts[-1], seed
    assert 50 < sum(verdicts) < len(verdicts) - 50
