"""The pages of a plan and of a run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from statistics import fmean
from typing import Any, NamedTuple

from scheduler.domain.plans import Plan, PortCapacity
from scheduler.domain.records import Activity
from scheduler.domain.recurrences import RunRecord
from scheduler.domain.units import format_duration
from scheduler.formats import summary as words
from scheduler.formats.memory import gc_paused
from scheduler.formats.report.charts import Timeline, busiest, curve, earliest
from scheduler.formats.report.rendering import render

# The Gantt chart draws at most this many jobs. A notebook keeps its output in its file, so it gets fewer.
MAX_DRAWN, MAX_DRAWN_IN_NOTEBOOK = 250_000, 20_000
_BUSIEST, _COPIES_LISTED = 8, 1000


class Card(NamedTuple):
    """A headline figure at the top of a page."""

    label: str
    value: str
    note: str


def plan_html(plan: Plan) -> str:
    """The page of a plan."""
    with gc_paused():
        curves = [curve("This plan", (job.finish for job in plan.jobs), plan.slot_seconds)]
        if plan.first_come_finishes:
            curves.append(curve("First-come-first-served", plan.first_come_finishes, plan.slot_seconds))
        return render(
            "plan.html",
            **_about(plan, plan.rooms),
            cards=_plan_cards(plan) if plan.jobs else [],
            timeline=_planned(plan, plan.rooms, MAX_DRAWN).data(),
            curves=curves,
        )


def notebook_html(plan: Plan) -> str:
    """The summary, and the Gantt chart in a frame that keeps its styles and scripts apart from the notebook's."""
    chart, rows = None, 0
    if timeline := _planned(plan, plan.rooms, MAX_DRAWN_IN_NOTEBOOK).data():
        chart = render("chart.html", plan=plan, timeline=timeline, max_drawn=MAX_DRAWN_IN_NOTEBOOK)
        rows = len(timeline["processors"]) + sum(
            ports * (1 + duplex) - 1 for ports, duplex in timeline["rooms"].values()
        )
    return render("notebook.html", lines=words.summary(plan), chart=chart, rows=rows)


def activity_html(activity: Activity, panel: str = "", runs: Sequence[RunRecord] = ()) -> str:
    """The page of a run: what was planned, beside what has happened. `panel` is HTML from `render`, to go first."""
    plan = activity.plan

    def since(moment: datetime) -> float:
        return round(max(moment.timestamp() - activity.began_at.timestamp(), 0), 6)

    now = datetime.now(UTC)
    timeline = _planned(plan, activity.rooms, MAX_DRAWN, activity.plan_delay)
    lane = timeline.add_lane(1)
    for ran in sorted(activity.slices, key=lambda ran: ran.started_at)[:MAX_DRAWN]:
        ended = ran.ended_at or (now if ran.outcome == "running" else ran.started_at)
        timeline.add_slice(lane, ran.job, ran.a, ran.b, since(ran.started_at), since(max(ended, ran.started_at)))
        lane.outcome.append(ran.outcome)
    finishes = {job: since(moment) for job, moment in activity.finished.items()}
    failed = {ran.job for ran in activity.slices if ran.outcome.endswith("failed")}
    return render(
        "run.html",
        **_about(plan, activity.rooms),
        activity=activity,
        max_listed=_COPIES_LISTED,
        failed=len(failed),
        failures={job: attempts for job, attempts in activity.attempts.items() if job in failed},
        panel=panel,
        runs=runs,
        only_tests=bool(panel) and all(job.id.startswith("diag-") for job in plan.jobs),
        cards=_run_cards(activity, finishes) if plan.jobs or activity.slices else [],
        timeline=timeline.data(),
        curves=[
            curve("Actual", finishes.values()),
            curve("Planned", (activity.plan_delay + job.finish * plan.slot_seconds for job in plan.jobs)),
        ],
    )


def _planned(plan: Plan, rooms: Mapping[str, PortCapacity], limit: int, delay: float = 0) -> Timeline:
    timeline = Timeline(rooms)
    timeline.add_plan(earliest(plan, limit), plan.slot_seconds, delay)
    return timeline


def _about(plan: Plan, rooms: Mapping[str, PortCapacity]) -> dict[str, Any]:
    loads = busiest(plan, rooms, _BUSIEST)
    return {"plan": plan, "words": words, "rooms": rooms, "busiest": loads, "max_drawn": MAX_DRAWN}


def _plan_cards(plan: Plan) -> list[Card]:
    note = "A group counts once" if plan.groups else "How long the average job takes to be done"
    cards = [Card("Mean completion time", words.mean_time(plan), note)]
    if plan.late:
        missed = len(plan.waits.overdue if plan.waits else plan.late)
        cards.append(Card("Deadlines", f"{missed:,} missed", words.late_verdict(plan)))
    elif line := words.deadline_line(plan):
        cards.append(Card("Deadlines", "All met", line))
    if plan.gain is not None:
        note = (
            "Counting each job by its weight"
            if words.is_weighted(plan)
            else f"Taking jobs as they come gives {words.first_come_mean(plan)}"
        )
        cards.append(Card("Against first-come-first-served", words.change(plan.gain), note))
    if plan.status == "optimal":
        cards.append(Card("Distance from optimal", "0%", words.gap_line(plan)))
    elif plan.cost > plan.lower_bound > 0:
        note = words.verdict(plan).capitalize() + (", for the rounded times" if plan.rounded else "")
        cards.append(Card("Distance from optimal", f"At most {words.gap_percent(plan)}", note))
    return cards


def _run_cards(activity: Activity, finishes: dict[str, float]) -> list[Card]:
    plan = activity.plan
    planned = {job.id: job.finish * plan.slot_seconds for job in plan.jobs}
    everything = planned.keys() | finishes.keys() | {ran.job for ran in activity.slices}
    later = len(everything) - len(planned)
    note = f"{words.counted(later, 'job')} came after the plan" if later else "Of the jobs in the plan"
    if later and activity.plan_delay:
        note = f"{len(planned):,} of them in the latest plan"
    cards = [Card("Jobs done", f"{len(finishes):,} of {len(everything):,}", note)]
    # Only jobs that are both planned and done are compared, since the unfinished ones are the late ones.
    in_plan = {job: at - activity.plan_delay for job, at in finishes.items() if at >= activity.plan_delay}
    if both := planned.keys() & in_plan.keys():
        actual, expected = (format_duration(fmean(times[job] for job in both)) for times in (in_plan, planned))
        cards.append(Card("Mean completion time", actual, f"The plan gave {expected} for the same jobs"))
    else:
        cards.append(Card("Planned mean completion time", format_duration(plan.mean_completion), "None is done yet"))
    outcomes = Counter(ran.outcome for ran in activity.slices)
    note = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common()) or "None has started"
    cards.append(Card("Slices run", f"{len(activity.slices):,}", note))
    if suspensions := outcomes["paused"] + outcomes["suspended"]:
        note = f"{outcomes['suspended']:,} not continued yet" if outcomes["suspended"] else "Each was continued"
        cards.append(Card("Suspensions", f"{suspensions:,}", note))
    return cards
