"""A plan in plain words, for the terminal and the page alike."""

import math
from fractions import Fraction

from scheduler.domain.plans import Overdue, Plan
from scheduler.domain.units import format_duration

_NAMED = 8  # Late ones in one line.


def summary(plan: Plan) -> list[str]:
    """Mean completion time, the gain over first-come-first-served and the distance from optimal; then the rest."""
    if not plan.jobs:
        return ["There are no jobs to plan."]
    lines = [f"Mean completion time: {mean_time(plan)}{mean_note(plan)}", gain_line(plan), deadline_line(plan)]
    lines += gap_line(plan), theorem_line(plan), rounding_line(plan)
    return [*filter(None, lines), f"{size(plan)}, all done after {length(plan)}", cost_line(plan)]


def mean_time(plan: Plan) -> str:
    return format_duration(plan.waits.mean_finish * plan.slot_seconds if plan.waits else plan.mean_completion)


def mean_note(plan: Plan) -> str:
    if not (waits := plan.waits):
        return ""
    wait = format_duration((waits.mean_finish - waits.mean_release) * plan.slot_seconds)
    return f", which is {wait} after release" * bool(waits.mean_release) + " (a group counts once)" * bool(plan.groups)


def deadline_line(plan: Plan) -> str | None:
    if plan.late:
        return late_line(plan)
    due = plan.waits.deadlines if plan.waits else 0
    return None if not due else "The deadline is met" if due == 1 else f"All {due:,} deadlines are met"


def late_line(plan: Plan) -> str:
    """Which deadlines the plan misses, and whether that is known to be unavoidable."""
    overdue = plan.waits.overdue[:_NAMED] if plan.waits else []
    names = [f"{'group ' * each.is_group}{each.name!r} by {delay(plan, each)}" for each in overdue]
    names = names or list(map(repr, plan.late[:_NAMED]))
    if more := len(plan.waits.overdue if plan.waits else plan.late) - len(names):
        names.append(f"and {more:,} more")
    return f"Late: {', '.join(names)}. {late_verdict(plan)}"


def late_verdict(plan: Plan) -> str:
    if plan.deadlines_infeasible:
        return f"No plan meets every deadline{' with the rounded times' * plan.rounded}"
    return "No way to meet every deadline was found, but one may exist"


def delay(plan: Plan, overdue: Overdue) -> str:
    return format_duration((overdue.finish - overdue.deadline) * plan.slot_seconds)


def theorem_line(plan: Plan) -> str | None:
    outside = plan.details.get("outside_theorem")
    return (
        f"The PTAS's theorem does not cover {outside}, so only the lower bound vouches for this plan"
        if outside
        else None
    )


def is_weighted(plan: Plan) -> bool:
    """Whether the cost is other than the plain sum of finish times."""
    return plan.cost != sum(job.finish for job in plan.jobs)


def gain_line(plan: Plan) -> str | None:
    if plan.gain is None:
        return None
    line = f"{change(plan.gain)} {'than' if plan.gain else 'as'} first-come-first-served"
    if plan.groups:
        return line
    return f"{line}, counting weights" if is_weighted(plan) else f"{line} ({first_come_mean(plan)})"


def change(gain: float) -> str:
    return f"{percent(abs(gain)).capitalize()} {'sooner' if gain > 0 else 'later'}" if gain else "The same"


def first_come_mean(plan: Plan) -> str:
    """The mean completion time under first-come-first-served, for a plan without weights."""
    return format_duration((plan.first_come_cost or 0) * plan.slot_seconds / len(plan.jobs))


def gap_line(plan: Plan) -> str:
    if plan.status == "optimal":
        return "Proved optimal for the rounded times" if plan.rounded else "Proved optimal: no plan can do better"
    if plan.lower_bound <= plan.release_cost:
        return "No bound on the optimum is known"
    if plan.cost == plan.lower_bound:
        return "No plan costs less, but one may miss fewer deadlines"
    times = ", counted from the releases on" * bool(plan.release_cost) + " for the rounded times" * plan.rounded
    return f"At most {gap_percent(plan)} above optimal{times} ({verdict(plan)})"


def rounding_line(plan: Plan) -> str | None:
    if not plan.rounded:
        return None
    return f"Times were rounded up to whole slots of {format_duration(plan.slot_seconds)}; a shorter slot rounds less"


def verdict(plan: Plan) -> str:
    return f"{'certified' if plan.status == 'certified' else 'not proved'} within the {plan.epsilon * 100:g}% asked for"


def size(plan: Plan) -> str:
    processors = len({job.a for job in plan.jobs} | {job.b for job in plan.jobs})
    groups = f" with {counted(len(plan.groups), 'group')}" * bool(plan.groups)
    return f"{counted(len(plan.jobs), 'job')}{groups} on {counted(processors, 'processor')}"


def length(plan: Plan) -> str:
    return format_duration(max(job.finish for job in plan.jobs) * plan.slot_seconds)


def cost_line(plan: Plan) -> str:
    terms = "weighted finish times" if is_weighted(plan) else "finish times"
    if plan.groups:
        terms = "weight × finish, once for each group"
    return (
        f"Cost {figure(plan.cost)}, lower bound {figure(plan.lower_bound)} "
        f"(the sum of {terms}, in slots of {format_duration(plan.slot_seconds)})"
    )


def gap_percent(plan: Plan) -> str:
    """The gap rounded up, since it is a promise."""
    cost, bound, released = (Fraction(str(each)) for each in (plan.cost, plan.lower_bound, plan.release_cost))
    gap = (cost - bound) / (bound - released) if bound > released else cost / bound - 1
    steps = 100 if gap < Fraction(1, 100) else 10
    return f"{max(math.ceil(gap * 100 * steps), 1) / steps:g}%"


def percent(fraction: float) -> str:
    if 0 < fraction < 0.001:
        return "under 0.1%"
    if 0.999 < fraction < 1:
        return "over 99.9%"
    return f"{fraction * 100:.1f}".removesuffix(".0") + "%"


def figure(number: float) -> str:
    return f"{number:,}" if isinstance(number, int) else f"{number:,.6f}".rstrip("0").removesuffix(".")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
