"""Room to spare before each deadline. Left to itself, a plan ends such work just in time, and estimates err."""

from collections.abc import Callable

from scheduler.domain.plans import Plan
from scheduler.replanning.remainders import Remainder, Snapshot

_SHARE, _START_UP = 0.25, 2  # A whole margin is this share of the time left, and so many seconds.
_TRIES = (1, 0.3)  # Parts of it.


def with_margins(snapshot: Snapshot, plan_of: Callable[[Snapshot, Plan | None], Plan]) -> Plan:
    """A plan with the widest margins that make nothing late. `plan_of` takes a plan to start from, if there is one."""
    plan = plan_of(snapshot, None)
    late = _late(snapshot, plan)
    # A late member makes its whole group late.
    lost = {part.job_group for part in snapshot.remainders if part.id in late and part.job_group}
    for scale in _TRIES:
        parts = [
            part if part.id in late or part.job_group in lost else _brought_forward(part, scale)
            for part in snapshot.remainders
        ]
        tighter = snapshot._replace(remainders=parts)
        if _late(tighter, plan) == late:
            break
        if _late(tighter, safer := plan_of(tighter, plan)) <= late:
            # What was proved for the tighter deadlines need not hold for the true ones.
            proved = {
                "lower_bound": min(plan.lower_bound, safer.cost),
                "deadlines_infeasible": plan.deadlines_infeasible,
            }
            return safer.model_copy(update=proved | {"status": plan.status if safer.cost == plan.cost else "feasible"})
    return plan


def _late(snapshot: Snapshot, plan: Plan) -> set[str]:
    ends = (
        (part, round(job.finish * plan.slot_seconds, 9))
        for part, job in zip(snapshot.remainders, plan.jobs, strict=True)
    )
    return {part.id for part, end in ends if part.deadline is not None and end > part.deadline}


def _brought_forward(part: Remainder, scale: float) -> Remainder:
    """By no more than half its slack, so that one tight deadline does not cost the others their margins."""
    if part.deadline is None:
        return part
    slack = max(part.deadline - part.release - part.duration, 0)
    return part._replace(deadline=round(part.deadline - scale * min(_SHARE * part.deadline + _START_UP, slack / 2), 9))
