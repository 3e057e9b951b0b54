"""A plan in plain words, for the terminal and the page alike."""

import math
from fractions import Fraction

from scheduler.domain.plans import Plan
from scheduler.domain.units import format_duration


def summary(plan: Plan) -> list[str]:
    """Mean completion time, the gain over first-come-first-served and the distance from optimal; then the rest."""
    if not plan.jobs:
        return ["There are no jobs to plan."]
    lines = [f"Mean completion time: {format_duration(plan.mean_completion)}", gain_line(plan), gap_line(plan)]
    lines.append(rounding_line(plan))
    return [*filter(None, lines), f"{size(plan)}, all done after {length(plan)}", cost_line(plan)]


def is_weighted(plan: Plan) -> bool:
    """Whether the cost is other than the plain sum of finish times."""
    return plan.cost != sum(job.finish for job in plan.jobs)


def gain_line(plan: Plan) -> str | None:
    if plan.gain is None:
        return None
    line = f"{change(plan.gain)} {'than' if plan.gain else 'as'} first-come-first-served"
    return f"{line}, counting weights" if is_weighted(plan) else f"{line} ({first_come_mean(plan)})"


def change(gain: float) -> str:
    return f"{percent(abs(gain)).capitalize()} {'sooner' if gain > 0 else 'later'}" if gain else "The same"


def first_come_mean(plan: Plan) -> str:
    """The mean completion time under first-come-first-served, for a plan without weights."""
    return format_duration((plan.first_come_cost or 0) * plan.slot_seconds / len(plan.jobs))


def gap_line(plan: Plan) -> str:
    if plan.status == "optimal":
        return "Proved optimal for the rounded times" if plan.rounded else "Proved optimal: no plan can do better"
    if not plan.lower_bound:
        return "No bound on the optimum is known"
    times = " for the rounded times" if plan.rounded else ""
    return f"At most {gap_percent(plan)} above optimal{times} ({verdict(plan)})"


def rounding_line(plan: Plan) -> str | None:
    if not plan.rounded:
        return None
    return f"Times were rounded up to whole slots of {format_duration(plan.slot_seconds)}; a shorter slot rounds less"


def verdict(plan: Plan) -> str:
    return f"{'certified' if plan.status == 'certified' else 'not proved'} within the {plan.epsilon * 100:g}% asked for"


def size(plan: Plan) -> str:
    processors = len({job.a for job in plan.jobs} | {job.b for job in plan.jobs})
    return f"{counted(len(plan.jobs), 'job')} on {counted(processors, 'processor')}"


def length(plan: Plan) -> str:
    return format_duration(max(job.finish for job in plan.jobs) * plan.slot_seconds)


def cost_line(plan: Plan) -> str:
    terms = "weighted finish times" if is_weighted(plan) else "finish times"
    return (
        f"Cost {figure(plan.cost)}, lower bound {figure(plan.lower_bound)} "
        f"(the sum of {terms}, in slots of {format_duration(plan.slot_seconds)})"
    )


def gap_percent(plan: Plan) -> str:
    """The gap rounded up, since it is a promise."""
    gap = Fraction(str(plan.cost)) / Fraction(str(plan.lower_bound)) - 1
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
