"""recurring and runs."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from scheduler.cli.describing import attempt_lines
from scheduler.cli.logs import LogFormat, start_logging
from scheduler.cli.options import Config, Json, open_scheduler
from scheduler.cli.progress import jobs_bar
from scheduler.cli.terminal import local_time, say, show, show_json, table
from scheduler.domain.errors import InputError

if TYPE_CHECKING:
    from scheduler.api import Scheduler
    from scheduler.domain.recurrences import Recurrence, RunRecord

_ONE_SCREEN = 20  # Runs. With more, those of one recurrence that ended alike share a line.
_LONGEST_CAUSE = 100
_EXPLAINED = 5  # Failed jobs whose last lines are printed.


def recurring(
    pause: Annotated[str | None, typer.Option(metavar="NAME", help="Leave out its ticks from now on.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the pause ends: 7d, 'at 06:00' or 2030-01-31T09:00.")
    ] = None,
    resume: Annotated[str | None, typer.Option(metavar="NAME", help="End its pause.")] = None,
    run: Annotated[
        str | None, typer.Option(metavar="NAME", help="Run it now, and wait. Exits with 0 only if all is well.")
    ] = None,
    remove: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Remove it. Its runs stay.")] = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """List recurring work, or pause, resume, run or remove some."""
    if [pause, resume, run, remove or None].count(None) < 3:
        raise InputError("give only one of --pause, --resume, --run and --remove")
    if until is not None and pause is None:
        raise InputError("--until ends a pause; give --pause NAME too")
    with open_scheduler(config) as scheduler:
        if run is not None:
            _run_now(scheduler, run, as_json)
        if pause is not None:
            say(f"{pause} is {_standing(scheduler.pause_recurrence(pause, until))}.")
        if resume is not None:
            say(f"Resumed {scheduler.resume_recurrence(resume).id}")
        if remove:
            scheduler.remove_recurrences(*remove)
            say(f"Removed {', '.join(remove)}")
        listed = scheduler.recurrences()
    if as_json:
        show_json(listed)
        return
    rows = [(r.id, r.expression, r.next_tick and r.next_tick.isoformat(), _standing(r), r.summary) for r in listed]
    show(table(["name", "every", "next tick", "state", "work"], rows) if rows else "There is no recurring work.")


def runs(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Every run of this recurrence.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Leave out what ended earlier, as in 24h.")] = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Show how each run of recurring work went."""
    with open_scheduler(config) as scheduler:
        listed = scheduler.runs(name, since)
        known = [each for each in scheduler.recurrences() if name in (None, each.id)]
    if as_json:
        show_json(listed)
        return
    if listed:
        show(_run_table(_folded(listed) if name is None and len(listed) > _ONE_SCREEN else [[run] for run in listed]))
        show("\n" + ", ".join(f"{count:,} {state}" for state, count in Counter(run.state for run in listed).items()))
    else:
        show("There are no runs." + " `bisched add JOBS --every EXPR --name NAME` stores recurring work." * (not known))
    for each in known:
        if each.paused or each.stale:
            last = f"Its last good run ended at {local_time(each.last_done_at)}." if each.last_done_at else ""
            show(f"{each.id} is {_standing(each)}. {last}".rstrip())


def _run_now(scheduler: "Scheduler", name: str, as_json: bool) -> NoReturn:
    start_logging(LogFormat.TEXT, level=logging.WARNING)
    with jobs_bar(copies=scheduler.copies) as watch:
        run = scheduler.run_recurrence(name, progress=watch)
    if as_json:
        show_json(run)
    else:
        show(_run_table([[run]]))
    for job in scheduler.jobs_of_run(run.id, states=["failed"])[:_EXPLAINED]:
        for attempt in scheduler.attempts(job.id)[-1:]:
            say("\n".join(attempt_lines(job.id, attempt)))
    if run.state in ("running", "skipped"):
        say(f"Not done: {name} {_why_unfinished(scheduler, run)}. `bisched run` or `serve` carries its work on.")
    is_well = run.state == "done" and (run.campaign is None or scheduler.diagnosis(run.campaign).is_clean)
    raise typer.Exit(0 if is_well else 130 if scheduler.interrupted else 1)


def _why_unfinished(scheduler: "Scheduler", run: "RunRecord") -> str:
    """Work that was left out belongs to an earlier run, which knows what it waits for."""
    notes = [each.note for each in scheduler.runs(run.name, since=0) if each.state == "running" and each.note]
    if notes:
        return notes[-1]
    return "has an earlier run that has not ended" if run.state == "skipped" else "has not ended"


def _standing(recurrence: "Recurrence") -> str:
    if recurrence.paused:
        return f"paused until {local_time(recurrence.paused_until)}" if recurrence.paused_until else "paused"
    return "stale" if recurrence.stale else "active"


def _folded(listed: "Sequence[RunRecord]") -> "list[list[RunRecord]]":
    alike = defaultdict(list)
    for run in listed:
        alike[run.name, run.state].append(run)
    return sorted(alike.values(), key=lambda some: some[-1].id)


def _run_table(groups: "Sequence[Sequence[RunRecord]]") -> str:
    """A line for several runs has their sums, and the tick and the cause of the last."""
    from scheduler.domain.units import format_duration, format_size

    rows = []
    for group in groups:
        last = group[-1]
        seconds, jobs, files, size = (
            sum(getattr(run, name) or 0 for run in group) for name in ("seconds", "jobs", "files", "bytes")
        )
        state = last.state if len(group) == 1 else f"{len(group):,} {last.state}"
        cause = " ".join((last.error or last.note or "").split())
        cause = cause if len(cause) <= _LONGEST_CAUSE or len(groups) == 1 else f"{cause[: _LONGEST_CAUSE - 3]}..."
        took, moved = format_duration(seconds) if seconds else "", format_size(size) if size else ""
        rows.append((last.tick, last.name, state, took, f"{jobs:,}", f"{files:,}" if files else "", moved, cause))
    return table(["tick", "name", "result", "took", "jobs", "files", "bytes", "cause"], rows)
