"""solve, check and plan."""

import gc
import shlex
import sys
import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scheduler.cli.options import Config, JobFile, Json, open_scheduler
from scheduler.cli.progress import solver_bar
from scheduler.cli.terminal import say, show, show_json, table
from scheduler.domain.errors import InputError, InvalidPlanError

if TYPE_CHECKING:
    from scheduler.domain.plans import Plan, Watcher

_JOBS_SHOWN = 20
_SECONDS_A_LINE = 5


class AlgorithmName(StrEnum):
    """The values of --algorithm."""

    AUTO = "auto"
    PTAS = "ptas"
    GREEDY = "greedy"


Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the plan: .json, .csv or .html.")
]
Unavailable = Annotated[
    list[str] | None, typer.Option(metavar="NAME=START..END", help="A window in which a processor is unavailable.")
]


def solve(
    jobs: JobFile,
    algorithm: Annotated[AlgorithmName | None, typer.Option(help="The solver.", show_default="auto")] = None,
    epsilon: Annotated[
        float | None, typer.Option(help="Stop once proved this near optimal.", show_default="0.05")
    ] = None,
    time_limit: Annotated[str | None, typer.Option(metavar="SECONDS", help="A budget in wall time, not work.")] = None,
    seed: Annotated[int, typer.Option(help="For the random choices.")] = 0,
    slot: Annotated[
        str | None, typer.Option(metavar="TIME", help="The unit of time.", show_default="one that fits, 1ms to 1s")
    ] = None,
    unavailable: Unavailable = None,
    warm_start: Annotated[Path | None, typer.Option(metavar="PLAN.json", help="Start from an earlier plan.")] = None,
    require_guarantee: Annotated[
        bool,
        typer.Option("--require-guarantee", help="Search until proved within 1 + epsilon; exit with 3 if it is not."),
    ] = False,
    as_json: Json = False,
    output: Output = None,
    config: Config = None,
) -> None:
    """Plan the jobs in a file. Nothing is stored or run."""
    from scheduler import planning
    from scheduler.formats.configuration import load_settings
    from scheduler.formats.plans import check_output, read_plan
    from scheduler.formats.summary import gap_percent

    gc.disable()  # The process ends soon, and collecting after a million jobs takes seconds.
    settings = load_settings(config)
    if output:
        check_output(output, jobs)
    with solver_bar() as watch:
        made = planning.solve(
            jobs,
            algorithm=algorithm.value if algorithm else settings.algorithm,
            epsilon=settings.epsilon if epsilon is None else epsilon,
            time_limit=time_limit,
            require_guarantee=require_guarantee,
            seed=seed,
            slot=settings.slot if slot is None and "slot" in settings.model_fields_set else slot,
            unavailable=_windows(unavailable),
            processors=settings.processors,
            links=settings.links,
            warm_start=read_plan(warm_start) if warm_start else None,
            progress=_logged() if require_guarantee and time_limit is None and not sys.stderr.isatty() else watch,
        )
    _deliver(made, as_json, output)
    if require_guarantee and made.status == "feasible" and made.late:
        say("It is not proved that no plan misses less, or that this one is within epsilon; raise --time-limit")
        raise typer.Exit(3)
    if require_guarantee and made.status == "feasible":
        say(f"The plan is proved only within {gap_percent(made)} of optimal{_why_unproved(made, time_limit)}")
        raise typer.Exit(3)


def check(
    jobs: JobFile,
    plan: Annotated[str, typer.Argument(metavar="PLAN.json", help="A plan, as `solve --json` prints it.")],
    unavailable: Unavailable = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Check a plan against its jobs. Exits with 1 if it is invalid."""
    from scheduler import planning
    from scheduler.formats.configuration import load_settings
    from scheduler.formats.plans import read_plan
    from scheduler.formats.summary import late_line

    settings = load_settings(config)
    stated = read_plan(plan)
    try:
        planning.check(
            jobs, stated, unavailable=_windows(unavailable), processors=settings.processors, links=settings.links
        )
    except InvalidPlanError as error:
        if as_json:
            show_json({"valid": False, "error": str(error)})
        raise
    if as_json:
        show_json({"valid": True, "cost": stated.cost} | ({"late": stated.late} if stated.late else {}))
    else:
        show(f"The plan is valid, with cost {stated.cost}")
        if stated.late:
            show(late_line(stated))


def plan(
    file: Annotated[str | None, typer.Argument(hidden=True)] = None,
    as_json: Json = False,
    output: Output = None,
    config: Config = None,
) -> None:
    """Plan what is left of the stored jobs, and store the plan."""
    from scheduler.formats.plans import check_output

    if file is not None:
        raise InputError(f"`plan` plans the stored jobs and takes no file; use `bisched solve {shlex.quote(file)}`")
    if output:
        check_output(output)
    with open_scheduler(config) as scheduler, solver_bar() as watch:
        made = scheduler.plan(progress=watch)
    _deliver(made, as_json, output)


def _logged() -> "Watcher":
    """A line every few seconds, for a search that has no end in sight and no terminal to draw a bar on."""
    began = told = time.monotonic()

    def watch(stage: str, cost: float, bound: float) -> None:
        nonlocal told
        if bound and time.monotonic() - told >= _SECONDS_A_LINE:
            told = time.monotonic()
            figures = f"cost {cost:,.0f}, bound {bound:,.0f}, gap {cost / bound - 1:.2%}"
            say(f"After {told - began:.0f} s, {stage}: {figures}")

    return watch


def _why_unproved(made: "Plan", time_limit: str | None) -> str:
    if made.details.get("ended_by") == "memory":
        return ", as the search reached its cap on memory; raise --epsilon"
    more = "--epsilon" if time_limit is None or made.algorithm == "greedy" else "--time-limit or --epsilon"
    return f"; raise {more}" if made.algorithm == "auto" else f"; raise {more}, or use --algorithm auto"


def _deliver(made: "Plan", as_json: bool, output: Path | None) -> None:
    from scheduler.formats.plans import dump_plan, write_plan
    from scheduler.formats.summary import late_line, summary

    if output:
        write_plan(made, output)
    if as_json:
        dump_plan(made, sys.stdout)
        if made.late:
            say(late_line(made))
        return
    show("\n".join(summary(made)))
    shown = {name: value for name, value in made.details.items() if name not in ("rounded", "outside_theorem")}
    facts = [f"{name} {value}".replace("_", " ").lower() for name, value in shown.items()]
    if made.algorithm == "ptas" and facts:
        show(f"PTAS: {', '.join(facts)}")
    if output:
        say(f"Wrote {output}")
    elif len(made.jobs) > _JOBS_SHOWN:
        say("For the slices, add --json or --output plan.html")
    elif made.jobs:
        jobs = sorted(made.jobs, key=lambda job: job.slices[0])
        rows = [(job.id, job.a, job.b, " ".join(f"[{start}, {end})" for start, end in job.slices)) for job in jobs]
        show("\n" + table(["job", "a", "b", "slots"], rows))
        if made.groups:
            groups = sorted(made.groups, key=lambda group: group.finish)
            show("\n" + table(["group", "finish"], [(group.id, str(group.finish)) for group in groups]))


def _windows(given: list[str] | None) -> dict[str, list[tuple[str, str]]]:
    windows: dict[str, list[tuple[str, str]]] = {}
    for text in given or ():
        name, _, span = text.rpartition("=")
        start, dots, end = span.partition("..")
        if not name or not dots:
            raise InputError(f"--unavailable {text!r} cannot be read; write it like alpha=10m..1h")
        windows.setdefault(name, []).append((start, end))
    return windows
