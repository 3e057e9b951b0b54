"""The round trip: jobs to an instance, through the solver, and back to a plan."""

from dataclasses import replace

import numpy as np

from scheduler.domain.errors import InputError
from scheduler.domain.plans import Algorithm, Plan, Watcher
from scheduler.semc.chains import order_by
from scheduler.semc.construct.fitting import fit
from scheduler.semc.construct.grouping import edge_keys
from scheduler.semc.construct.star import is_plain_star
from scheduler.semc.instance import MAX_COLOUR
from scheduler.semc.model import Model
from scheduler.semc.request import Request, UnsuitableGraph
from scheduler.semc.runs import Runs
from scheduler.semc.solver import solve
from scheduler.semc.validator import first_fault
from scheduler.translation.plans import as_given, to_plan
from scheduler.translation.problem import Problem
from scheduler.translation.slots import plain


def solve_problem(
    problem: Problem, algorithm: Algorithm, request: Request, warm: Plan | None = None, watcher: Watcher | None = None
) -> Plan:
    if warm is not None and problem.jobs:
        model = Model.of(problem.instance, problem.rules, problem.groups)
        if not (algorithm == "auto" and is_plain_star(model)):
            request = replace(request, warm=_warm_colouring(problem, model, warm))
    if watcher is not None:
        unit = problem.unit
        request = replace(
            request, progress=lambda name, cost, low: watcher(name, plain(cost * unit), plain(low * unit))
        )
    try:
        result = solve(problem.instance, algorithm, request, problem.rules, problem.groups)
    except UnsuitableGraph as error:
        raise InputError(str(error)) from error
    return to_plan(problem, result, algorithm, request.epsilon)


def _warm_colouring(problem: Problem, model: Model, plan: Plan) -> Runs:
    """The old plan itself if it still fits the jobs; else first fit in its order, with new jobs among the old."""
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
    if model.has_groups:
        finish = edge_keys(model, np.maximum.reduceat(finish[model.groups.member], model.groups.offsets[:-1]))
    return fit(model, order_by(rules, finish))
