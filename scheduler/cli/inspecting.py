"""Commands that only look."""

import sys
import time
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scheduler.cli.describing import attempt_lines, attempt_title, copy_table, job_table, status_text
from scheduler.cli.options import Config, Json, Timezone, open_scheduler
from scheduler.cli.terminal import escape_controls, say, show, show_json, table
from scheduler.domain.errors import InputError, StoreError

if TYPE_CHECKING:
    from scheduler.api import Scheduler
    from scheduler.domain.records import JobRecord, Overview

_EVER = datetime.fromtimestamp(0, UTC)


def status(
    watch: Annotated[bool, typer.Option("--watch", help="Show it again every second, until Ctrl-C.")] = False,
    every: Annotated[bool, typer.Option("--all", help="List the expected end of every unfinished job.")] = False,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Show how many jobs are in each state, what is running, what failed, and when the rest will end."""
    if watch and as_json:
        raise InputError("--json prints one value, so it cannot go with --watch; leave one out")
    with open_scheduler(config) as scheduler:

        def state() -> "Overview":
            return replace(scheduler.status(), forecast=scheduler.forecast()) if every else scheduler.status()

        if as_json:
            show_json(state())
            return
        show(status_text(state()))
        with suppress(KeyboardInterrupt):
            while watch:
                sys.stdout.flush()
                time.sleep(1)
                try:
                    text = status_text(state())
                except StoreError as error:
                    text = str(error)
                print("\x1b[H\x1b[J" if sys.stdout.isatty() else "\n", end="")
                show(text)


def jobs(
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID...]", help="Only these jobs.")] = None,
    state: Annotated[list[str] | None, typer.Option(help="Only jobs in this state.")] = None,
    files: Annotated[bool, typer.Option("--files", help="A line for each file of a copy, as --json has.")] = False,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """List the stored jobs. With ids, also their attempts and the last lines that those printed."""
    with open_scheduler(config) as scheduler:
        if files or as_json:
            listed = scheduler.jobs(*ids or (), states=state or ())
        else:
            listed = _with_whole_copies(scheduler, ids or [], state or [])
        if as_json:
            show_json(listed)
            return
        show(job_table(listed) if listed else "There are no such jobs." if ids or state else "There are no jobs.")
        for job in listed if ids else ():
            for attempt in scheduler.attempts(job.id):
                show("\n".join(["", *attempt_lines(job.id, attempt)]))


def _with_whole_copies(scheduler: "Scheduler", ids: list[str], states: list[str]) -> "list[JobRecord]":
    """A copy is one job, however many files and hosts it has, unless those are asked for."""
    from scheduler.domain.broadcasts import HostRecord
    from scheduler.formats.broadcasts import merged_jobs

    parents = {run.id: run.parent for run in scheduler.copies(_EVER) if isinstance(run, HostRecord)}
    if not ids:
        return merged_jobs(scheduler.jobs(states=states, files=False), parents)
    ids = [own for name in ids for own in [host for host, parent in parents.items() if parent == name] or [name]]
    listed = scheduler.jobs(*ids, states=states, files=False)
    others = set(ids) - {job.id for job in listed}
    return listed + (scheduler.jobs(*others, states=states) if others else [])


def copies(
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Leave out what ended earlier, as in 24h.")] = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """List each run of each copy, finished ones too."""
    with open_scheduler(config) as scheduler:
        listed = scheduler.copies(_EVER if since is None else since)
    if as_json:
        show_json([asdict(copy) | {"bytes": copy.bytes} for copy in listed])
    else:
        show(copy_table(listed) if listed else "There are no copies.")


def logs(
    job: Annotated[str, typer.Argument(metavar="ID", help="As `bisched jobs` lists it.")],
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until the job has ended.")] = False,
    attempt: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only this attempt.")] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Do not escape control characters, such as colours.")] = False,
    config: Config = None,
) -> None:
    """Print what a job's attempts have printed."""
    shown, line_open = None, False
    with open_scheduler(config) as scheduler, suppress(KeyboardInterrupt):
        for number, text in scheduler.logs(job, follow=follow):
            if attempt not in (None, number):
                continue
            if number != shown:
                print(end="\n" * line_open, flush=True)
                titles = {each.number: attempt_title(job, each) for each in scheduler.attempts(job)}
                say(titles.get(shown := number, job))
            print(text if raw else escape_controls(text, sparing="\t\r"), end="", flush=True)
            line_open = not text.endswith("\n")
        if shown is None:
            which = f"Attempt {attempt} of {job}" if attempt else job
            ran = any(each.number >= (attempt or 1) for each in scheduler.attempts(job))
            say(f"{which} has left no output." if ran else f"{which} has not run yet.")


def slices(
    job: Annotated[str | None, typer.Argument(metavar="[ID]", help="Only this job's slices.")] = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """List the slices that have run, in order of start."""
    from scheduler.domain.units import format_duration

    with open_scheduler(config) as scheduler:
        listed = scheduler.slices(job)
    if as_json:
        show_json(listed)
        return
    rows = []
    for each in listed:
        took = each.ended_at and format_duration((each.ended_at - each.started_at).total_seconds())
        rows.append((each.started_at, each.job, each.a, each.b, f"[{each.start}, {each.end})", took, each.outcome))
    show(table(["started", "job", "a", "b", "part", "took", "outcome"], rows) if rows else "No slice has run.")


def plans(
    count: Annotated[int, typer.Option(min=1, max=10**9, help="How many of the latest.")] = 20,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """List the plans that were made, each with its cause, cost and bound."""
    with open_scheduler(config) as scheduler:
        listed = scheduler.plans(count)
    if as_json:
        show_json(listed)
        return
    rows = [(p.number, p.made_at, p.cause, p.jobs, f"{p.cost:,.0f}", f"{p.lower_bound:,.0f}", p.status) for p in listed]
    show(table(["plan", "made", "cause", "jobs", "cost", "bound", "status"], rows) if rows else "There are no plans.")


def report(
    file: Annotated[Path, typer.Argument(metavar="FILE.html")],
    since: Annotated[str, typer.Option(metavar="TIME", help="How far back to go: an age or a date.")] = "24h",
    config: Config = None,
) -> None:
    """Write a page that shows what has run lately, beside the latest plan."""
    with open_scheduler(config) as scheduler:
        scheduler.report(file, since)
    say(f"Wrote {file}")


def cron(
    expression: Annotated[str, typer.Argument(metavar="EXPR", help="A cron expression, in quotes.")],
    timezone: Timezone = None,
    after: Annotated[str | None, typer.Option(metavar="ISO", help="Start after this time.", show_default="now")] = None,
    count: Annotated[int, typer.Option(min=0, max=1_000_000, help="How many ticks.")] = 5,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Show the next ticks of a cron expression."""
    from scheduler.domain.cron import Cron
    from scheduler.formats.configuration import load_settings

    schedule = Cron(expression, timezone or load_settings(config).timezone)
    try:
        tick = datetime.now(UTC) if after is None else datetime.fromisoformat(after)
    except ValueError:
        raise InputError(f"--after {after!r} is not an ISO time; write it like 2030-01-31T09:00:00+01:00") from None
    ticks = [(tick := schedule.after(tick)).isoformat() for _ in range(count)]
    if as_json:
        show_json(ticks)
    elif ticks:
        show("\n".join(ticks))
