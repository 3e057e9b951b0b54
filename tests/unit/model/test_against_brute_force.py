"""Ports, duplex, jobs on one processor and `after`, mixed with all else, against a search of every plan."""

import random
from functools import cache

import pytest

from scheduler.domain.processors import Processor
from scheduler.semc.request import Request
from scheduler.semc.runs import Runs
from scheduler.semc.validator import first_fault
from scheduler.translation.problem import Problem
from scheduler.translation.solving import solve_problem
from tests.support.brute_force import random_case, slots_of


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
