"""OR-Tools CP-SAT on the interval model, which does not preempt."""

from collections import defaultdict

from scheduler.semc.instance import Instance


def cp_sat(instance: Instance, seconds: float, workers: int = 2) -> int | None:
    """The best cost within the time, which does not count building the model; or None if it found no plan."""
    from ortools.sat.python import cp_model  # Here, so that the other parts run without it.

    model, at, ends = cp_model.CpModel(), defaultdict(list), []
    horizon = int(instance.demand.sum())
    for u, v, demand in zip(instance.u.tolist(), instance.v.tolist(), instance.demand.tolist(), strict=True):
        start = model.new_int_var(0, horizon - demand, "")
        interval = model.new_fixed_size_interval_var(start, demand, "")
        at[u].append(interval)
        at[v].append(interval)
        ends.append(start + demand)
    for intervals in at.values():
        model.add_no_overlap(intervals)
    model.minimize(cp_model.LinearExpr.sum(ends))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, workers
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return round(solver.objective_value) if found else None
