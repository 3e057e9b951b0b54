"""The round trip: jobs to an instance, through the solver, and back to a plan."""

from dataclasses import replace

import numpy as np

from scheduler.domain.errors import InputError
from scheduler.domain.plans import Algorithm, Plan, Watcher
from scheduler.semc.instance import MAX_COLOUR
from scheduler.semc.request import Request, UnsuitableGraph
from scheduler.semc.runs import Runs
from scheduler.semc.solver import solve
from scheduler.semc.star import is_plain_star
from scheduler.semc.validator import first_fault
from scheduler.translation.plans import as_given, to_plan
from scheduler.translation.problem import Problem
from scheduler.translation.slots import plain


def solve_problem(
    problem: Problem, algorithm: Algorithm, request: Request, warm: Plan | None = None, watcher: Watcher | None = None
) -> Plan:
    instance, rules = problem.instance, problem.rules
    if warm is not None and problem.jobs and not (algorithm == "auto" and rules is None and is_plain_star(instance)):
        request = replace(request, warm=_warm_colouring(problem, warm))
    if watcher is not None:
        unit = problem.unit
        request = replace(
            request, progress=lambda name, cost, low: watcher(name, plain(cost * unit), plain(low * unit))
        )
    try:
        if rules is None:
            result = solve(instance, algorithm, request)
        else:
            from scheduler.semc.ports.solver import solve_with_rules

            result = solve_with_rules(instance, rules, algorithm, request)
    except UnsuitableGraph as error:
        raise InputError(str(error)) from error
    return to_plan(problem, result, algorithm, request.epsilon)


def _warm_colouring(problem: Problem, plan: Plan) -> Runs:
    """The old plan itself if it still fits the jobs; else first fit in its order, with new jobs among the old."""
    from scheduler.semc.first_fit import first_fit
    from scheduler.semc.ports.fitting import fit_by

    instance, rules = problem.instance, problem.rules
    planned = {job.id: job for job in plan.jobs}
    kept = [planned[job.id] for job in problem.jobs if job.id in planned]
    if len(kept) == instance.edges and all(0 < job.finish <= MAX_COLOUR for job in kept):
        colouring = as_given(kept)
        if first_fault(instance, colouring, rules) is None:
            return colouring
    scale = plan.slot_seconds / problem.slot
    finish = np.array([planned[job.id].finish * scale if job.id in planned else np.nan for job in problem.jobs])
    elapsed = np.nanmin(finish - instance.demand) if kept else 0
    finish = np.where(np.isnan(finish), instance.release + instance.demand, finish - elapsed)
    if rules is not None:
        return fit_by(instance, rules, finish)
    return first_fit(instance, np.argsort(finish, kind="stable"))
