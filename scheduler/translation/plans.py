"""A colouring as a plan, and the check of a plan against its jobs."""

import math
from fractions import Fraction

from scheduler.domain.errors import InvalidPlanError
from scheduler.domain.plans import Detail, Plan, PlannedJob, Slice, Stage, Status
from scheduler.semc.instance import MAX_COLOUR
from scheduler.semc.request import Result
from scheduler.semc.runs import Runs, ints
from scheduler.semc.validator import first_fault
from scheduler.translation.problem import Problem
from scheduler.translation.slots import exact, plain


def to_plan(problem: Problem, result: Result, algorithm: str, epsilon: float) -> Plan:
    """Raises InvalidPlanError rather than return a plan that the validator rejects."""
    colouring, first_come = result.colouring, result.first_come
    assert first_come is not None
    _require_valid(problem, colouring)
    finishes, rival = colouring.finish().tolist(), first_come.finish().tolist()
    cost, bound = problem.cost(finishes), result.bound * problem.unit
    if bound > cost:
        raise InvalidPlanError(f"the lower bound {plain(bound)} is above the cost {plain(cost)}; please report this")
    shown = plain(cost) if bound == cost else _not_above(bound)
    status: Status = "feasible"
    if bound == cost:
        status = "optimal"
    elif cost <= (1 + exact(epsilon)) * Fraction(shown):
        status = "certified"
    slices = list(map(Slice, colouring.start.tolist(), colouring.end.tolist()))
    offsets = colouring.offsets.tolist()
    return Plan.model_construct(
        cost=plain(cost),
        lower_bound=shown,
        status=status,
        epsilon=epsilon,
        algorithm=algorithm,
        makespan=max(finishes, default=0),
        slot_seconds=plain(exact(problem.slot)),
        first_come_cost=plain(problem.cost(rival)),
        first_come_finishes=rival,
        rooms=problem.rooms,
        details=_details(problem, result),
        stages=[
            Stage(name=stage.name, cost=plain(stage.cost * problem.unit), seconds=round(stage.seconds, 3))
            for stage in result.stages
        ],
        jobs=[
            PlannedJob(job.id, job.a, job.b, slices[offsets[edge] : offsets[edge + 1]], finishes[edge])
            for edge, job in enumerate(problem.jobs)
        ],
    )


def _details(problem: Problem, result: Result) -> dict[str, Detail]:
    details: dict[str, Detail] = {
        key: plain(value * problem.unit) if key.startswith("cost") and isinstance(value, int) else value
        for key, value in result.details.items()
    }
    return details | {"rounded": True} if problem.rounded else details


def check_plan(problem: Problem, plan: Plan) -> None:
    """Raises InvalidPlanError at the first rule broken. The bound is taken as stated, as its proof is not in a plan."""
    planned = {job.id: job for job in plan.jobs}
    _require(len(planned) == len(plan.jobs), "the plan lists a job twice")
    ordered = []
    for job in problem.jobs:
        if (entry := planned.pop(job.id, None)) is None:
            raise InvalidPlanError(f"job {job.id!r} is missing from the plan")
        _require({entry.a, entry.b} == {job.a, job.b}, f"job {job.id!r} is planned on the wrong processors")
        in_range = all(0 <= mark <= MAX_COLOUR for piece in entry.slices for mark in piece)
        _require(in_range, f"job {job.id!r} has a slot that is negative or past the limit")
        ordered.append(entry)
    _require(not planned, f"the plan has a job {next(iter(planned), None)!r} that is not among the jobs")

    colouring = as_given(ordered)
    _require_valid(problem, colouring)
    finishes = colouring.finish().tolist()
    for entry, finish in zip(ordered, finishes, strict=True):
        _require(entry.finish == finish, f"job {entry.id!r} finishes at {finish}, not {entry.finish}")
    makespan = max(finishes, default=0)
    stated = "makespan" in plan.model_fields_set
    _require(not stated or plan.makespan == makespan, f"the makespan is {makespan}, not {plan.makespan}")

    cost, bound = problem.cost(finishes), Fraction(plan.lower_bound)
    rounding = 0 if cost.denominator == 1 else cost / 10**9
    _require(abs(Fraction(plan.cost) - cost) <= rounding, f"the cost is {plain(cost)}, not {plan.cost}")
    _require(bound <= cost + rounding, f"the lower bound {plan.lower_bound} is above the cost {plan.cost}")
    allowed = {"optimal": bound, "certified": bound * (1 + exact(plan.epsilon)), "feasible": cost}[plan.status]
    _require(cost <= allowed + rounding, f"the lower bound does not support the status {plan.status!r}")


def as_given(jobs: list[PlannedJob]) -> Runs:
    """The jobs' slices, neither sorted nor joined, so that the validator sees their faults."""
    slices = [piece for job in jobs for piece in job.slices]
    offsets = ints([0, *(len(job.slices) for job in jobs)]).cumsum()
    return Runs(offsets, ints([start for start, _ in slices]), ints([end for _, end in slices]))


def _require_valid(problem: Problem, colouring: Runs) -> None:
    if fault := first_fault(problem.instance, colouring, problem.rules):
        other = "" if fault.other is None else f" job {problem.jobs[fault.other].id!r}"
        place = "" if fault.vertex is None else f" on processor {problem.processors[fault.vertex]!r}"
        raise InvalidPlanError(f"job {problem.jobs[fault.edge].id!r} {fault.problem}{other}{place}")


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InvalidPlanError(message)


def _not_above(bound: Fraction) -> int | float:
    shown = plain(bound)
    return shown if shown <= bound else math.nextafter(shown, 0)
