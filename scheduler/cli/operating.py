"""run and serve, and the commands that steer them."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from scheduler.cli.describing import attempt_lines, run_summary, stranded_lines, unfinished_lines
from scheduler.cli.logs import LogFormat, start_logging
from scheduler.cli.options import Config, Json, open_scheduler
from scheduler.cli.progress import jobs_bar
from scheduler.cli.terminal import say, show, show_json
from scheduler.domain.errors import InputError

if TYPE_CHECKING:
    from scheduler.api import Scheduler
    from scheduler.domain.records import RunResult
    from scheduler.work.transfers.estimates import Request

log = logging.getLogger(__name__)

_EXPLAINED = 5  # Failed jobs whose last lines a run prints.
_GAVE_UP = "Gave up on what is away: %s. Its jobs stay pending for the next `bisched run`."

Ids = Annotated[list[str] | None, typer.Argument(metavar="ID...", help="As `bisched jobs` lists them.")]
Names = Annotated[list[str], typer.Argument(metavar="PROCESSOR...")]
Format = Annotated[LogFormat, typer.Option(help="The form of the log on standard error.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Log every slice and every plan.")]


def run(
    jobs: Annotated[str | None, typer.Argument(metavar="[JOBS]", help="A job file to add first.")] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait for all stored jobs, and exit with 1 unless all are done.")
    ] = False,
    verbose: Verbose = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only problems, as cron prefers.")] = False,
    log_format: Format = LogFormat.TEXT,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Add JOBS if given, plan, and dispatch until nothing is left. Exits with 0 only if JOBS are all done."""
    wait |= jobs is not None
    dispatch(jobs, wait=wait, verbose=verbose, quiet=quiet, log_format=log_format, as_json=as_json, config=config)


def dispatch(
    jobs: "str | Request | None",
    *,
    wait: bool,
    verbose: bool = False,
    quiet: bool = False,
    log_format: LogFormat = LogFormat.TEXT,
    as_json: bool,
    config: Path | None,
) -> NoReturn:
    """Runs a job file or a copy, says how it went, and exits. Unless it may `wait`, only new failures count."""
    from scheduler.domain.broadcasts import BroadcastRecord
    from scheduler.formats.broadcasts import lacking_lines, merged

    start_logging(log_format, level=logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)
    with open_scheduler(config) as scheduler:
        with jobs_bar(copies=scheduler.copies) as watch:
            if jobs is None or isinstance(jobs, str):
                result = scheduler.run(jobs, wait=wait, progress=watch)
            else:
                result = scheduler.run_copy(jobs, progress=watch)
        if not wait:
            result = replace(result, unfinished={})
        elif jobs is None and result.unfinished:
            failed = [job.id for job in scheduler.jobs(states=["failed"])]
            result = replace(result, failed=list(dict.fromkeys([*result.failed, *failed])))
        if as_json:
            fields = {name: getattr(result, name) for name in ("done", "failed", "left", "interrupted")}
            fields["done"] -= result.done_besides
            broadcasts = (each for each in merged(result.copies) if isinstance(each, BroadcastRecord))
            if lacking := {each.id: each.lacking for each in broadcasts if each.lacking}:
                fields["lacking"] = lacking
            show_json(
                fields
                | {name: value for name in ("away", "stranded", "unfinished") if (value := getattr(result, name))}
            )
        elif not quiet:
            for copy in merged(result.copies)[:_EXPLAINED]:
                show(f"{copy.id}: {copy.progress_line}")
            show(run_summary(result))
        if log_format is LogFormat.TEXT:
            _explain(scheduler, result)
        else:
            _log_what_is_left(result)
        for line in lacking_lines(result.copies or scheduler.copies()):
            log.warning("%s", line, extra={"event": "lacking"})
    troubled = result.failed or result.away or result.stranded or result.unfinished
    raise typer.Exit(130 if result.interrupted and result.left else 1 if troubled else 0)


def _explain(scheduler: "Scheduler", result: "RunResult") -> None:
    shown = set[tuple[str | None, ...]]()
    for warning in result.warnings:
        say(warning)
    for job in scheduler.jobs(*result.failed[:_EXPLAINED]) if result.failed else ():
        for attempt in scheduler.attempts(job.id)[-1:]:
            if (ending := (attempt.error, *attempt.last_lines)) not in shown:
                shown.add(ending)
                say("\n".join(attempt_lines(job.id, attempt)))
    for line in (*stranded_lines(result.stranded), *unfinished_lines(result)):
        say(line)
    if result.failed or result.stranded:
        say("`bisched logs ID` shows all that a job printed; `bisched retry ID`, or `--failed`, gives it another go")
    if result.away:
        say(_GAVE_UP % ", ".join(result.away))
    if result.interrupted and result.left:
        say("Stopped. `bisched run` goes on from here.")


def _log_what_is_left(result: "RunResult") -> None:
    for line in stranded_lines(result.stranded):
        log.error("%s", line, extra={"event": "stranded"})
    for line in unfinished_lines(result):
        log.error("%s", line, extra={"event": "unfinished"})
    for name in result.away:
        log.error(_GAVE_UP, name, extra={"event": "gave_up", "processor": name})


def cancel(
    ids: Ids = None,
    unfinished: Annotated[bool, typer.Option("--unfinished", help="Every job that is pending or running.")] = False,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Cancel jobs. One that is running is stopped."""
    _require_choice(ids, unfinished, "--unfinished")
    with open_scheduler(config) as scheduler:
        ids = ids or [job.id for job in scheduler.jobs(states=["pending", "running"], files=False)]
        _change(scheduler, scheduler.cancel, ids, "Cancelled", "had already ended", as_json)


def retry(
    ids: Ids = None,
    failed: Annotated[bool, typer.Option("--failed", help="Every job that failed.")] = False,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Make failed or cancelled jobs pending again. Their finished slices are not repeated."""
    _require_choice(ids, failed, "--failed")
    with open_scheduler(config) as scheduler:
        ids = ids or [job.id for job in scheduler.jobs(states=["failed"], files=False)]
        _change(scheduler, scheduler.retry, ids, "Pending again:", "has not failed or been cancelled", as_json)


def drain(names: Names, config: Config = None) -> None:
    """Start nothing more on these processors. A command finishes, and a transfer pauses."""
    with open_scheduler(config) as scheduler:
        scheduler.drain(*names)
    show(f"Drained {', '.join(names)}")


def restore(names: Names, config: Config = None) -> None:
    """Put drained processors back to work."""
    with open_scheduler(config) as scheduler:
        scheduler.restore(*names)
    show(f"Restored {', '.join(names)}")


def prune(
    older_than: Annotated[str, typer.Option(metavar="TIME", help="Keep what is younger than this.")] = "30d",
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Forget old plans, and old jobs that are done or cancelled."""
    with open_scheduler(config) as scheduler:
        pruned = scheduler.prune(older_than)
    if as_json:
        show_json(pruned)
    else:
        show(f"Pruned jobs: {pruned.jobs:,}, plans: {pruned.plans:,}, campaigns: {pruned.campaigns:,}")


def _require_choice(ids: list[str] | None, everything: bool, flag: str) -> None:
    if bool(ids) == everything:
        raise InputError(f"give either the ids of some jobs or {flag}")


def _change(
    scheduler: "Scheduler", change: Callable[..., list[str]], ids: list[str], verb: str, otherwise: str, as_json: bool
) -> None:
    """For people a copy is one job, and for programs it is its files."""
    from scheduler.formats.summary import counted

    def states() -> dict[str, str]:
        return {job.id: job.state for job in scheduler.jobs(*ids, files=False)} if ids else {}

    before, changed, after = states(), change(*ids), states()
    staying = {name for name in after.keys() - changed if after[name] == before.get(name)}
    if others := set(ids) - after.keys() - set(changed):  # Files, and the copies of an earlier release.
        staying.update((job.id for job in scheduler.jobs(*others)) if changed else others)
    files = [each.removeprefix("delete ") for each in set(changed) - set(ids)]  # Their copy's own job may be as it was.
    staying = {name for name in staying if not any(each.startswith(f"{name}/") for each in files)}
    for name in sorted(staying):
        say(f"{name} {otherwise}, and stays as it is")
    if as_json:
        show_json(changed)
    else:
        show(f"{verb} {counted(len(set(ids) - staying), 'job')}")
