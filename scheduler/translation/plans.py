"""A colouring as a plan, and the check of a plan against its jobs."""

import math
from fractions import Fraction

import numpy as np

from scheduler.domain.errors import InvalidPlanError
from scheduler.domain.plans import Detail, Overdue, Plan, PlannedGroup, PlannedJob, Slice, Stage, Status, Waits
from scheduler.semc.instance import MAX_COLOUR
from scheduler.semc.request import Result
from scheduler.semc.runs import NEVER, Ints, Runs, ints
from scheduler.semc.validator import first_fault
from scheduler.translation.problem import Problem
from scheduler.translation.slots import exact, plain


def to_plan(problem: Problem, result: Result, algorithm: str, epsilon: float) -> Plan:
    """Raises InvalidPlanError rather than return a plan that the validator rejects."""
    colouring, first_come = result.colouring, result.first_come
    assert first_come is not None
    _require_valid(problem, colouring)
    groups, finish, rival = problem.groups, colouring.finish(), first_come.finish()
    finishes, released = finish.tolist(), problem.cost(problem.instance.release)
    cost, bound = problem.cost(finish), result.bound * problem.unit
    if bound > cost:
        raise InvalidPlanError(f"the lower bound {plain(bound)} is above the cost {plain(cost)}; please report this")
    shown = plain(cost) if bound == cost else _not_above(bound)
    status: Status = "feasible"
    if groups.late_weight(finish) <= result.least_late:
        if bound == cost:
            status = "optimal"
        elif cost - released <= (1 + exact(epsilon)) * (Fraction(shown) - released):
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
        release_cost=plain(released),
        groups=_groups(problem, finish),
        late=_late(problem, finish),
        deadlines_infeasible=result.least_late > 0,
        waits=_waits(problem, finish),
        first_come_finishes=rival.tolist(),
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


def _groups(problem: Problem, finish: Ints) -> list[PlannedGroup]:
    groups = problem.groups
    firsts = zip(groups.member[groups.offsets[:-1]].tolist(), groups.latest(finish).tolist(), strict=True)
    return [PlannedGroup(name, latest) for edge, latest in firsts if (name := problem.jobs[edge].job_group)]


def _late(problem: Problem, finish: Ints) -> list[str]:
    groups = problem.groups
    return [problem.jobs[edge].id for edge in np.flatnonzero(finish > groups.deadline[groups.label]).tolist()]


def _waits(problem: Problem, finish: Ints) -> Waits | None:
    if not problem.jobs:
        return None
    groups, latest = problem.groups, problem.groups.latest(finish)
    late = np.flatnonzero(latest > groups.deadline)
    firsts = (problem.jobs[edge] for edge in groups.member[groups.offsets[late]].tolist())
    overdue = [
        Overdue(job.job_group or job.id, bool(job.job_group), int(latest[group]), int(groups.deadline[group]))
        for group, job in zip(late, firsts, strict=True)
    ]
    release, due = groups.latest(problem.instance.release), int((groups.deadline < NEVER).sum())
    return Waits(float(latest.mean()), float(release.mean()), due, overdue)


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
    finishes = colouring.finish()
    for entry, finish in zip(ordered, finishes.tolist(), strict=True):
        _require(entry.finish == finish, f"job {entry.id!r} finishes at {finish}, not {entry.finish}")
    _check_groups_and_deadlines(problem, plan, finishes)
    makespan = int(finishes.max(initial=0))
    stated = "makespan" in plan.model_fields_set
    _require(not stated or plan.makespan == makespan, f"the makespan is {makespan}, not {plan.makespan}")

    cost, bound = problem.cost(finishes), Fraction(plan.lower_bound)
    rounding = 0 if cost.denominator == 1 else cost / 10**9
    _require(abs(Fraction(plan.cost) - cost) <= rounding, f"the cost is {plain(cost)}, not {plan.cost}")
    _require(bound <= cost + rounding, f"the lower bound {plan.lower_bound} is above the cost {plan.cost}")
    # A plan that states no release cost makes the weaker claim, whose gap counts from the start.
    released = problem.cost(problem.instance.release) if plan.release_cost else Fraction()
    stated = abs(Fraction(plan.release_cost) - released) <= released / 10**9 * (released.denominator > 1)
    _require(stated, f"the release cost is {plain(released)}, not {plan.release_cost}")
    near = released + (bound - released) * (1 + exact(plan.epsilon))
    allowed = {"optimal": bound, "certified": near, "feasible": cost}[plan.status]
    _require(cost <= allowed + rounding, f"the lower bound does not support the status {plan.status!r}")


def _check_groups_and_deadlines(problem: Problem, plan: Plan, finish: Ints) -> None:
    """A late job is no fault, but one that the plan does not own up to is."""
    late, listed = _late(problem, finish), set(plan.late)
    for name in late:
        _require(name in listed, f"job {name!r} ends after its deadline, but `late` does not list it")
    for name in sorted(listed.difference(late)):
        raise InvalidPlanError(f"`late` lists {name!r}, but no such job ends after its deadline")
    _require(bool(late) or not plan.deadlines_infeasible, "the plan meets the deadlines that it calls infeasible")
    if "groups" in plan.model_fields_set:
        stated = {group.id: group.finish for group in plan.groups}
        _require(len(stated) == len(plan.groups), "the plan lists a group twice")
        for group in _groups(problem, finish):
            _require(group.id in stated, f"group {group.id!r} is missing from the plan")
            said = stated.pop(group.id)
            _require(said == group.finish, f"group {group.id!r} finishes at {group.finish}, not {said}")
        _require(not stated, f"the plan has a group {next(iter(stated), None)!r} that no job is in")


def as_given(jobs: list[PlannedJob]) -> Runs:
    """The jobs' slices, neither sorted nor joined, so that the validator sees their faults."""
    slices = [piece for job in jobs for piece in job.slices]
    offsets = ints([0, *(len(job.slices) for job in jobs)]).cumsum()
    return Runs(offsets, ints([start for start, _ in slices]), ints([end for _, end in slices]))


def _require_valid(problem: Problem, colouring: Runs) -> None:
    if fault := first_fault(problem.instance, colouring, problem.rules):
        other = "" if fault.other is None else f" job {problem.jobs[fault.other].id!r}"
        places = [
            *(f" on processor {name!r}" for name in problem.processors),
            *(f" on link {name!r}" for name in problem.links),
        ]
        place = "" if fault.vertex is None else places[fault.vertex]
        raise InvalidPlanError(f"job {problem.jobs[fault.edge].id!r} {fault.problem}{other}{place}")


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InvalidPlanError(message)


def _not_above(bound: Fraction) -> int | float:
    shown = plain(bound)
    return shown if shown <= bound else math.nextafter(shown, 0)
