"""Plans written out directly, for tests of what shows or stores them."""

from scheduler import Plan
from scheduler.domain.plans import PlannedJob, Slice


def plan_of(*jobs, **fields):
    """From tuples of (id, a, b, (start, end), ...). Unless `fields` say otherwise, it claims to be optimal."""
    planned = [PlannedJob(name, a, b, [Slice(*span) for span in spans], spans[-1][1]) for name, a, b, *spans in jobs]
    cost = sum(job.finish for job in planned)
    makespan = max((job.finish for job in planned), default=0)
    defaults = {"cost": cost, "lower_bound": cost, "status": "optimal", "epsilon": 0.05, "makespan": makespan}
    return Plan(jobs=planned, **defaults | fields)
